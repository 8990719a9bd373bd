package cli

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// stopWait is how long a command may take to stop, whatever hangs.
const stopWait = 10 * time.Second

// reloaders counts the receivers of [Reloads]. Like signals, it is the whole process's.
var reloaders atomic.Int32

type signalsKey struct{}

// UntilInterrupted returns a context that SIGINT or SIGTERM ends. If the process
// has not exited ten seconds later, it does so with 1. It is for main, since it
// decides how the whole process takes signals.
func UntilInterrupted() context.Context {
	signalled, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	ctx, cancel := context.WithCancel(context.Background())
	context.AfterFunc(signalled, func() {
		stop() // A second signal ends the program at once.
		notify(stoppingNotice)
		cancel()
		time.AfterFunc(stopWait, giveUp)
	})
	// A reader that leaves, as head does, must not cost the leases their Release. The
	// signal is caught and not ignored, which hooks would inherit.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	return context.WithValue(ctx, signalsKey{}, true)
}

func giveUp() {
	exit := func() { os.Exit(1) }
	time.AfterFunc(100*time.Millisecond, exit) // Standard error may be what hangs.
	fmt.Fprintf(os.Stderr, "sixstack: still busy %v after the signal to stop; exiting anyway\n", stopWait)
	exit()
}

// Reloads delivers SIGHUP, until stop is called. The receiver answers each with
// [NotifyReloading], and then with [NotifyReady] whether it could reload or not.
func Reloads() (signals <-chan os.Signal, stop func()) {
	c := make(chan os.Signal, 1)
	signal.Notify(c, syscall.SIGHUP)
	reloaders.Add(1)
	return c, sync.OnceFunc(func() {
		reloaders.Add(-1)
		signal.Stop(c)
	})
}

// surviveHangups keeps SIGHUP from ending the process, if ctx is from
// [UntilInterrupted], and calls say for each that no command receives.
func surviveHangups(ctx context.Context, say func()) {
	if ctx.Value(signalsKey{}) == nil {
		return
	}
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	go func() {
		for range hangups {
			if reloaders.Load() == 0 && ctx.Err() == nil {
				say()
			}
		}
	}()
}
