package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

// Printer writes events, one line each. It is safe for concurrent use, and once
// bound it never waits for a reader: see [Streams].
type Printer struct {
	// Stdout and Stderr take whole lines. A long result, such as a listing, goes to
	// the command's own OutOrStdout instead, which waits and drops nothing.
	Stdout, Stderr io.Writer
	JSON           bool
	// All includes the routine events: neighbors, and a router that repeats itself.
	All bool

	// narrator, if set, gets the events in place of stdout.
	narrator stack.Tracer
	streams  *Streams

	mu      sync.Mutex
	routers map[netip.Addr]nd.RouterEvent
}

// Bind makes p write where cmd does, through the queues of [WithStreams]. From now
// on SIGHUP does not end the process: see [Reloads].
func (p *Printer) Bind(cmd *cobra.Command) {
	ctx := cmd.Context()
	streams, ok := ctx.Value(streamsKey{}).(*Streams)
	if !ok {
		_, streams = WithStreams(ctx, cmd.OutOrStdout(), cmd.ErrOrStderr())
	}
	streams.stdout.tellLossWith(lossEvent(p.JSON))
	p.streams, p.Stdout, p.Stderr = streams, streams.stdout, streams.stderr
	surviveHangups(ctx, func() {
		fmt.Fprintf(p.Stderr, "%s: nothing to reload on SIGHUP; SIGTERM stops it\n", cmd.CommandPath())
	})
}

// Register adds --trace, with what it means for this command, and --json.
func (p *Printer) Register(f *pflag.FlagSet, traceHelp string) {
	f.BoolVar(&p.All, "trace", false, traceHelp)
	p.registerJSON(f)
}

func (p *Printer) registerJSON(f *pflag.FlagSet) {
	f.BoolVar(&p.JSON, "json", false, "print events as JSON Lines")
}

func (p *Printer) print(e stack.Event) {
	if warning, ok := e.Detail.(client.WarningEvent); ok {
		fmt.Fprintln(p.Stderr, "warning:", warning.Message)
	}
	narrated := p.narrator != nil
	leftOut := !p.All && p.routine(e.Detail)
	if !narrated && !leftOut {
		_, _ = p.Stdout.Write(eventLine(e, p.JSON)) // The work goes on without a reader.
	}
}

func eventLine(e stack.Event, asJSON bool) []byte {
	if !asJSON {
		return fmt.Appendln(nil, e.Time.Format("15:04:05.000"), e)
	}
	line, err := json.Marshal(e)
	if err != nil {
		return nil
	}
	return append(line, '\n')
}

// Note prints an event of the command's own.
func (p *Printer) Note(iface, kind, format string, args ...any) {
	p.Event(iface, note{kind, fmt.Sprintf(format, args...)})
}

// Event is like Note, for details that scripts read.
func (p *Printer) Event(iface string, d stack.Detail) {
	e := stack.Event{Time: time.Now(), Interface: iface, Detail: d}
	if p.narrator != nil {
		p.narrator.Event(e)
	}
	p.print(e)
}

// Result is like Event, for what a run that ends by itself is there to print, as
// with --once. It is kept even if the queue is full, so there must be few.
func (p *Printer) Result(iface string, d stack.Detail) {
	if p.streams == nil {
		p.Event(iface, d)
		return
	}
	p.streams.stdout.keep(eventLine(stack.Event{Time: time.Now(), Interface: iface, Detail: d}, p.JSON))
}

func (p *Printer) routine(d stack.Detail) bool {
	const maxRouters = 64
	switch e := d.(type) {
	case nd.NeighborEvent, stack.ConfigEvent:
		return true
	case nd.RouterEvent:
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.routers[e.Router] == e {
			return true
		}
		if p.routers == nil || len(p.routers) == maxRouters {
			p.routers = make(map[netip.Addr]nd.RouterEvent)
		}
		p.routers[e.Router] = e
	}
	return false
}

type note struct{ kind, text string }

func (n note) Kind() string   { return n.kind }
func (n note) String() string { return n.text }

// Logger returns a logger that prints debug records as events, with --trace.
func (p *Printer) Logger(role string) *slog.Logger {
	if !p.All {
		return nil
	}
	return slog.New(traceHandler{slog.DiscardHandler, p, role})
}

type traceHandler struct {
	slog.Handler
	out  *Printer
	role string
}

func (traceHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level == slog.LevelDebug
}

func (h traceHandler) Handle(_ context.Context, r slog.Record) error {
	words := []string{strings.TrimPrefix(r.Message, "dhcpv6 "+h.role+": ")}
	r.Attrs(func(a slog.Attr) bool {
		words = append(words, a.Key+" "+a.Value.String())
		return true
	})
	h.out.Note(h.role, "trace", "%s", strings.Join(words, ", "))
	return nil
}
