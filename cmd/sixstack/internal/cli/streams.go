package cli

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/sixstack/sixstack/stack"
)

// flushWait is how long a command that was stopped waits for each stream's reader.
const flushWait = time.Second

// Streams are the queues before standard output and standard error. Each has its
// own, so that one without a reader does not silence the other.
type Streams struct{ stdout, stderr *stream }

type streamsKey struct{}

// WithStreams returns a context in which [Printer.Bind] finds queues for the two
// writers. It is for main, which calls [Streams.Close] in the end.
func WithStreams(ctx context.Context, stdout, stderr io.Writer) (context.Context, *Streams) {
	s := &Streams{
		stdout: &stream{out: stdout, tellLoss: lossEvent(false)},
		stderr: &stream{out: stderr, tellLoss: func(n uint64) []byte { return fmt.Appendln(nil, "sixstack:", linesDropped{n}) }},
	}
	return context.WithValue(ctx, streamsKey{}, s), s
}

// Close writes what is queued, and then failure, if the command ended in one.
//
// What a command printed is its result if it succeeded by itself, as with --check
// or --once. Then Close waits for the reader until ctx ends; else only briefly.
func (s *Streams) Close(ctx context.Context, failure string) {
	if failure == "" {
		s.stdout.flush(ctx.Done())
	} else {
		s.stderr.keep([]byte(failure))
	}
	s.stdout.flushBriefly()
	if n := s.stdout.unseen(); n > 0 {
		s.stderr.keep(fmt.Appendf(nil, "sixstack: standard output did not take the last %s\n", Count(n, "line")))
	}
	s.stderr.flushBriefly()
}

func (s *stream) flushBriefly() {
	ctx, cancel := context.WithTimeout(context.Background(), flushWait)
	defer cancel()
	s.flush(ctx.Done())
}

type linesDropped struct {
	Lines uint64 `json:"lines"`
}

func (linesDropped) Kind() string { return "lines-dropped" }

func (e linesDropped) String() string {
	return "dropped " + Count(e.Lines, "line") + " that the reader did not take in time"
}

func lossEvent(asJSON bool) func(lines uint64) []byte {
	return func(lines uint64) []byte {
		return eventLine(stack.Event{Time: time.Now(), Interface: "sixstack", Detail: linesDropped{lines}}, asJSON)
	}
}

// Count returns a number with its noun, as in "2 leases".
func Count[N int | uint64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}
