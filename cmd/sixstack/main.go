// Command sixstack runs the stack and its DHCPv6 components from a shell.
//
// Events go to standard output, one line each; errors go to standard error. It
// exits with 2 for wrong usage and 1 for any other failure.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the program at once
	// A reader that leaves, as head does, must not cost the leases their Release.
	signal.Ignore(syscall.SIGPIPE)
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:           "sixstack",
		Short:         "A userspace IPv6 stack with DHCPv6 built in",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(newDemoCommand(), newHostCommand(), newServerCommand(), newRelayCommand(), newClientCommand(), newRouterCommand(), newLeasesCommand(), newExplainCommand())
	return root
}

// usageError is a mistake in the command line that a command found by itself.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// run returns the exit code.
func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root := newRoot()
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	// Whatever fails before a command starts is wrong usage.
	started := false
	for _, sub := range root.Commands() {
		body := sub.RunE
		if body == nil {
			continue
		}
		sub.RunE = func(cmd *cobra.Command, args []string) error {
			started = true
			return body(cmd, args)
		}
	}
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	fmt.Fprintf(stderr, "%s: %v\n", cmd.CommandPath(), err)
	if _, usage := errors.AsType[usageError](err); usage || !started {
		fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
		return 2
	}
	return 1
}
