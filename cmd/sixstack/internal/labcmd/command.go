// Package labcmd is "sixstack lab".
//
// On Linux it is two processes. The one that the user started stays outside
// (outside_linux.go): it opens the page's port, starts the program again in new
// user, mount, network, PID and UTS namespaces, and waits. That copy is process 1
// there (init_linux.go): it runs the network and the page, and then the shell or
// the command. When process 1 ends, however it does, the kernel kills every other
// process of the lab, and with the last of them the namespaces go.
//
// Without namespaces, the first process runs the network and the page itself.
package labcmd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/lab"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/labpage"
	"github.com/sixstack/sixstack/trace"
)

// Exit is an error that chooses the exit code.
type Exit struct {
	Code int
	// Cause is nil if the code is that of the user's command, which has spoken for itself.
	Cause error
}

func (e Exit) Error() string {
	if e.Cause == nil {
		return fmt.Sprint("exit status ", e.Code)
	}
	return e.Cause.Error()
}

// noShellError says why there can be no Linux machine, and what would allow one.
type noShellError struct{ error }

// options holds the command line.
type options struct {
	listen   string
	lifetime time.Duration
	noShell  bool
	command  []string
}

// New returns the command.
func New() *cobra.Command {
	var o options
	cmd := &cobra.Command{
		Use:   "lab [flags] [-- COMMAND...]",
		Short: "Keep a home network running, with a live page and your shell on its LAN",
		Long: "Run the home network of the demo, and serve a page on which to watch and change it.\n" +
			"On Linux, open your shell as one more machine on its LAN, or run COMMAND there and\n" +
			"exit with its code. It needs no root, and its packets reach nothing outside.",
		Example: "  sixstack lab\n  sixstack lab -- ping -c1 nas\n  sixstack lab -- curl http://www.example.net/",
		RunE: func(cmd *cobra.Command, args []string) error {
			o.command = args
			return o.run(cmd.Context(), cmd.OutOrStdout(), cmd.ErrOrStderr())
		},
	}
	f := cmd.Flags()
	f.SetInterspersed(false) // flags after the command are its own
	f.StringVar(&o.listen, "listen", "", "the page's loopback `ADDR` and port (default: any free port of 127.0.0.1)")
	f.DurationVar(&o.lifetime, "lifetime", lab.MaxLifetime, "how long the home router's leases and prefixes are valid, from 1m")
	f.BoolVar(&o.noShell, "no-shell", false, "run only the network and the page")
	return cmd
}

func (o options) run(ctx context.Context, stdout, stderr io.Writer) error {
	if err := lab.CheckLifetime(o.lifetime); err != nil {
		return cli.Usagef("--lifetime %v: %w", o.lifetime, err)
	}
	if o.noShell && len(o.command) > 0 {
		return cli.Usagef("--no-shell leaves no machine to run %q on; leave out one of the two", o.command[0])
	}
	listener, err := labpage.Listen(o.listen)
	if err != nil {
		return err
	}
	defer listener.Close()
	if !o.noShell {
		err := o.runInNamespaces(ctx, listener)
		if _, refused := errors.AsType[noShellError](err); !refused {
			return err
		}
		if len(o.command) > 0 {
			return fmt.Errorf("%q was not run: %w", o.command[0], err)
		}
		fmt.Fprintf(stderr, "sixstack lab: running without a shell: %v\n", err)
	}
	return o.runAlone(ctx, listener, stdout)
}

func (o options) runAlone(ctx context.Context, listener net.Listener, stdout io.Writer) error {
	// An attempt at namespaces has taken the signals away from main.
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	s, err := open(listener, lab.Config{Lifetime: o.lifetime})
	if err != nil {
		return err
	}
	fmt.Fprintf(stdout, "%s\nCtrl-C ends the lab.\n", s.greeting())
	<-ctx.Done()
	stop() // a second signal ends the program at once
	return errors.Join(s.page.Close(), s.network.Close(), s.recorder.Close())
}

// session is a network and its page.
type session struct {
	recorder *trace.Recorder
	network  *lab.Lab
	page     *labpage.Server
}

func open(listener net.Listener, cfg lab.Config) (s session, err error) {
	if s.recorder, err = trace.New(trace.Config{Live: true, Title: "The lab: a provider, a home router and its hosts"}); err != nil {
		return s, err
	}
	if s.network, err = lab.New(s.recorder, cfg); err != nil {
		return s, errors.Join(err, s.recorder.Close())
	}
	if s.page, err = labpage.Serve(listener, s.recorder, s.network); err != nil {
		return s, errors.Join(err, s.network.Close(), s.recorder.Close())
	}
	return s, nil
}

func (s session) greeting() string { return "The lab's page is at " + s.page.URL }
