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

// Printer writes events, one line each. It is safe for concurrent use.
type Printer struct {
	Stdout, Stderr io.Writer
	JSON           bool
	// All includes the routine events: neighbors, and a router that repeats itself.
	All bool

	// narrator, if set, gets the events in place of stdout.
	narrator stack.Tracer

	mu      sync.Mutex
	routers map[netip.Addr]nd.RouterEvent
}

// Bind makes p write where cmd does.
func (p *Printer) Bind(cmd *cobra.Command) { p.Stdout, p.Stderr = cmd.OutOrStdout(), cmd.ErrOrStderr() }

// Register adds --trace, with what it means for this command, and --json.
func (p *Printer) Register(f *pflag.FlagSet, traceHelp string) {
	f.BoolVar(&p.All, "trace", false, traceHelp)
	p.registerJSON(f)
}

func (p *Printer) registerJSON(f *pflag.FlagSet) {
	f.BoolVar(&p.JSON, "json", false, "print events as JSON Lines")
}

func (p *Printer) print(e stack.Event) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if warning, ok := e.Detail.(client.WarningEvent); ok {
		fmt.Fprintln(p.Stderr, "warning:", warning.Message)
	}
	switch {
	case p.narrator != nil: // it has seen the event already
	case !p.All && p.routine(e.Detail):
	case p.JSON:
		_ = json.NewEncoder(p.Stdout).Encode(e) // the work goes on without a reader
	default:
		fmt.Fprintln(p.Stdout, e.Time.Format("15:04:05.000"), e)
	}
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

func (p *Printer) routine(d stack.Detail) bool {
	const maxRouters = 64
	switch e := d.(type) {
	case nd.NeighborEvent, stack.ConfigEvent:
		return true
	case nd.RouterEvent:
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
