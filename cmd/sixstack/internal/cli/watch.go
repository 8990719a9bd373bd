package cli

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/trace"
)

// Watcher is all that a host or a router shows of itself: its events, or with
// --trace a narration, and the files of --pcap and --html.
type Watcher struct {
	Printer
	TraceFlags
	narrate bool
}

// Register adds --trace, --json and the flags for files.
func (w *Watcher) Register(f *pflag.FlagSet) {
	f.BoolVar(&w.narrate, "trace", false, "narrate every packet and decision, with the section of the RFC")
	w.TraceFlags.Register(f)
	w.registerJSON(f)
}

// Attach makes a node report here. stop must come after the node is closed.
func (w *Watcher) Attach(cfg *sixstack.Config, name string) (stop func() error, err error) {
	cfg.OnEvent = w.print
	w.narrate = w.narrate || w.Protocols != nil
	if !w.narrate && !w.wanted() {
		return func() error { return nil }, nil
	}
	recording := trace.Config{JSON: w.JSON, TimeOfDay: true, Title: "sixstack " + name}
	if w.narrate {
		recording.Narration = w.Stdout
		if w.streams != nil { // A recorder has a queue of its own, and colours for a terminal.
			recording.Narration = w.streams.stdout.out
		}
	}
	w.service = true
	recorder, stop, err := w.Start(recording)
	if err != nil {
		return nil, err
	}
	cfg.Tracer = recorder.Node(name)
	if w.narrate {
		w.narrator = cfg.Tracer
	}
	return stop, nil
}

// Follow returns when the user ends the node, or any of its devices fails. It
// calls [NotifyReady] at once, since a node may wait for its network for ever.
func (w *Watcher) Follow(ctx context.Context, node *sixstack.Host) error {
	working, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	defer node.Subscribe(func(e stack.Event) {
		if link, ok := e.Detail.(stack.LinkEvent); ok && link.Error != "" {
			fail(fmt.Errorf("interface %q failed: %s", e.Interface, link.Error))
		}
	})()
	NotifyReady()
	w.announceReady(working, node)
	select {
	case <-node.Done():
		return node.Err()
	case <-working.Done():
		if ctx.Err() != nil {
			return nil
		}
		return context.Cause(working)
	}
}

// announceReady says when the node is ready, and meanwhile what it waits for.
func (w *Watcher) announceReady(ctx context.Context, node *sixstack.Host) {
	const patience = 10 * time.Second
	links, only := node.Snapshot(), ""
	if len(links) == 1 {
		only = links[0].Name
	}
	for said := ""; ; {
		wait, cancel := context.WithTimeout(ctx, patience)
		err := node.WaitReady(wait)
		cancel()
		if err == nil {
			for _, link := range links {
				w.Event(link.Name, hostReady{node.Interface(link.Name).Addrs()})
			}
		}
		notReady, waiting := errors.AsType[*stack.NotReadyError](err)
		if !waiting || ctx.Err() != nil {
			return
		}
		if notReady.Missing != said {
			said = notReady.Missing
			w.Note(only, "waiting", "not ready yet: %s", strings.TrimPrefix(said, only+": "))
		}
	}
}

type hostReady struct {
	Addresses []netip.Addr `json:"addresses"`
}

func (hostReady) Kind() string     { return "ready" }
func (e hostReady) String() string { return fmt.Sprintf("ready with %v", e.Addresses) }
