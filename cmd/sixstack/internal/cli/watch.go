package cli

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"sync"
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

// Follow returns when the user ends a host, and renews its leases for each of
// reloads. It calls [NotifyReady] at once, since a host may wait for its network for ever.
func (w *Watcher) Follow(ctx context.Context, host *sixstack.Host, name string, reloads <-chan os.Signal) error {
	defer WatchClock(host.Client())()
	NotifyReady()
	var announcing sync.WaitGroup
	defer announcing.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	announcing.Go(func() { w.announceReady(ctx, host, name) })
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-host.Done():
			return host.Err()
		case <-reloads:
			Renew(host.Client())
			w.Note(name, "reloaded", "nothing to reload; renewing any leases")
		}
	}
}

// announceReady says when the host is ready, and meanwhile what it waits for.
func (w *Watcher) announceReady(ctx context.Context, host *sixstack.Host, name string) {
	const patience = 10 * time.Second
	for said := ""; ; {
		wait, cancel := context.WithTimeout(ctx, patience)
		err := host.WaitReady(wait)
		cancel()
		if link := host.Interface(name); err == nil && link != nil {
			w.Event(name, hostReady{link.Addrs()})
		} else if err == nil && ctx.Err() == nil { // A host with no interface waits for nothing.
			time.Sleep(time.Second)
			continue
		}
		notReady, waiting := errors.AsType[*stack.NotReadyError](err)
		if !waiting || ctx.Err() != nil {
			return
		}
		if notReady.Missing != said {
			said = notReady.Missing
			w.Note(name, "waiting", "not ready yet: %s", strings.TrimPrefix(said, name+": "))
		}
	}
}

type hostReady struct {
	Addresses []netip.Addr `json:"addresses"`
}

func (hostReady) Kind() string     { return "ready" }
func (e hostReady) String() string { return fmt.Sprintf("ready with %v", e.Addresses) }
