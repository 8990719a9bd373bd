package cli

import (
	"context"
	"os"
	"os/signal"
	"syscall"
)

// UntilInterrupted returns a context that SIGINT or SIGTERM ends. It is for main,
// since it decides how the whole process takes signals.
func UntilInterrupted() context.Context {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the program at once
	// A reader that leaves, as head does, must not cost the leases their Release.
	signal.Ignore(syscall.SIGPIPE)
	return ctx
}

// Reloads delivers SIGHUP, until stop is called.
func Reloads() (signals <-chan os.Signal, stop func()) {
	c := make(chan os.Signal, 1)
	signal.Notify(c, syscall.SIGHUP)
	return c, func() { signal.Stop(c) }
}
