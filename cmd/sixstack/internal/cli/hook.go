package cli

import (
	"cmp"
	"context"
	"fmt"
	"os/exec"
	"sync"
	"time"
)

// HookConfig describes the user's program.
type HookConfig struct {
	// Program is run without a shell or arguments.
	Program string
	// Limit is how long one run may take. The default is 30 seconds.
	Limit time.Duration
	// Queue is how many runs may wait. Beyond it the oldest is skipped, so the latest
	// news always arrives. The default is 10,000.
	Queue int
	// LatestOnly is for runs that each get the whole state. Only the latest waits, and
	// one that it overtakes is no loss.
	LatestOnly bool
	// InheritStderr lets the program write straight to standard error, where it may
	// have to wait, and not through the queue. It is for a command that exits while
	// what the program started in the background goes on, as with --once.
	InheritStderr bool
	// OnError hears of each run that failed, and of those that were skipped.
	OnError func(error)
}

// HookCounters count the runs of a hook by their outcome.
type HookCounters struct{ Succeeded, Failed, Skipped uint64 }

// Hook runs the user's program: one run at a time, in order, and without delaying
// whoever asks. What the program prints goes to standard error.
type Hook struct {
	config HookConfig
	output *hookOutput
	ctx    context.Context
	kill   context.CancelFunc

	mu       sync.Mutex
	waiting  []hookRun
	idle     chan struct{} // closed when the goroutine ends; nil if none runs
	closed   bool
	untold   uint64 // runs skipped that OnError has not heard of
	counters HookCounters
}

type hookRun struct {
	variables func() []string
	done      func(error)
}

// FindHook returns a [UsageError] if --hook names something that cannot be run.
func FindHook(program string) error {
	if program == "" {
		return nil
	}
	if _, err := exec.LookPath(program); err != nil {
		return Usagef("--hook must name a program, without arguments: %v", err)
	}
	return nil
}

// NewHook returns a hook that must be closed.
func (p *Printer) NewHook(config HookConfig) (*Hook, error) {
	config.Limit, config.Queue = cmp.Or(config.Limit, 30*time.Second), cmp.Or(config.Queue, 10_000)
	stderr := p.Stderr
	if config.InheritStderr && p.streams != nil {
		stderr = p.streams.stderr.out
	}
	output, err := newHookOutput(stderr)
	if err != nil {
		return nil, fmt.Errorf("cannot prepare the hook: %w", err)
	}
	ctx, kill := context.WithCancel(context.Background())
	return &Hook{config: config, output: output, ctx: ctx, kill: kill}, nil
}

// Run queues a run. When its turn comes, variables gives its "NAME=value" pairs, so
// that a time left is right then. done, which may be nil, gets its outcome. Neither
// is called for a run that is skipped.
func (h *Hook) Run(variables func() []string, done func(error)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		return
	}
	if h.config.LatestOnly {
		h.waiting = nil
	} else if len(h.waiting) == h.config.Queue {
		h.skip(1)
	}
	h.waiting = append(h.waiting, hookRun{variables, done})
	if h.idle == nil {
		h.idle = make(chan struct{})
		go h.drain()
	}
}

func (h *Hook) skip(runs int) {
	h.waiting = h.waiting[runs:]
	h.untold += uint64(runs)
	h.counters.Skipped += uint64(runs)
}

func (h *Hook) drain() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for len(h.waiting) > 0 {
		next, skipped := h.waiting[0], h.untold
		h.waiting, h.untold = h.waiting[1:], 0
		h.mu.Unlock()
		if skipped > 0 {
			h.report(fmt.Errorf("the hook %s fell behind, and missed %s; make it faster", h.config.Program, Count(skipped, "change")))
		}
		h.finish(next, h.execute(next.variables()))
		h.mu.Lock()
	}
	close(h.idle)
	h.waiting, h.idle = nil, nil
}

func (h *Hook) finish(run hookRun, err error) {
	h.mu.Lock()
	if err == nil {
		h.counters.Succeeded++
	} else {
		h.counters.Failed++
	}
	h.mu.Unlock()
	h.report(err)
	if run.done != nil {
		run.done(err)
	}
}

func (h *Hook) report(err error) {
	if err != nil && h.config.OnError != nil {
		h.config.OnError(err)
	}
}

// Counters returns the outcomes so far.
func (h *Hook) Counters() HookCounters {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.counters
}

// Close waits for the runs that are queued. When ctx ends it kills the one under
// way, and skips the rest. After a signal a command has ten seconds in all.
func (h *Hook) Close(ctx context.Context) {
	defer h.output.close()
	defer h.kill()
	h.mu.Lock()
	h.closed = true
	idle := h.idle
	h.mu.Unlock()
	if idle == nil {
		return
	}
	select {
	case <-idle:
		return
	case <-ctx.Done():
	}
	h.mu.Lock()
	h.skip(len(h.waiting))
	skipped := h.untold
	h.mu.Unlock()
	h.kill()
	<-idle
	if skipped > 0 {
		h.report(fmt.Errorf("stopping, so the hook %s misses %s", h.config.Program, Count(skipped, "change")))
	}
}
