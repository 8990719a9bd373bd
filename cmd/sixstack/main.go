// Command sixstack runs the stack and its DHCPv6 components from a shell.
//
// Events go to standard output, one line each; errors go to standard error. It
// exits with 2 for wrong usage and 1 for any other failure; "lab" passes on the code
// of what it ran.
//
// A command that fits in one file is here. The server and the client have packages
// under internal, and so has what commands share: cli (flags, output, state and
// signals), configfile, leases and links.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/clientcmd"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/labcmd"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/servercmd"
)

func main() {
	if code, wasInit := labcmd.Init(); wasInit {
		os.Exit(code)
	}
	os.Exit(run(cli.UntilInterrupted(), os.Args[1:], os.Stdout, os.Stderr))
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:           "sixstack",
		Short:         "A userspace IPv6 stack with DHCPv6 built in",
		Version:       version(debug.ReadBuildInfo()),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("sixstack {{.Version}}\n")
	root.SetFlagErrorFunc(flagErrorWithoutURL)
	root.AddCommand(
		newDemoCommand(), newHostCommand(), servercmd.New(), newRelayCommand(),
		clientcmd.New(), newRouterCommand(), newLeasesCommand(), labcmd.New(), newExplainCommand(),
	)
	return root
}

// run returns the exit code.
func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	ctx, streams := cli.WithStreams(ctx, stdout, stderr)
	code, failure := execute(ctx, args, stdout, stderr)
	streams.Close(ctx, failure)
	return code
}

// execute returns the exit code, and what to say if it is not 0.
func execute(ctx context.Context, args []string, stdout, stderr io.Writer) (code int, failure string) {
	root := newRoot()
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	// Whatever fails before a command starts is wrong usage.
	started := false
	noteStart(root, &started)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0, ""
	}
	failure = fmt.Sprintf("%s: %v\n", cmd.CommandPath(), err)
	if exit, passedOn := errors.AsType[labcmd.Exit](err); passedOn {
		if exit.Cause == nil {
			failure = ""
		}
		return exit.Code, failure
	}
	if _, usage := errors.AsType[cli.UsageError](err); usage || !started {
		return 2, failure + fmt.Sprintf("Run '%s --help' for usage.\n", cmd.CommandPath())
	}
	return 1, failure
}

// noteStart has cmd, and each command below it, set started when it begins its work.
func noteStart(cmd *cobra.Command, started *bool) {
	for _, sub := range cmd.Commands() {
		noteStart(sub, started)
	}
	if body := cmd.RunE; body != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return body(cmd, args)
		}
	}
}
