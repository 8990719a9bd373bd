package trace

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"sync"
	"time"

	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/trace/internal/dissect"
	"github.com/sixstack/sixstack/trace/internal/page"
)

// Recorder follows any number of nodes, and tells one story of them all. A frame
// from one of its nodes to another appears once, and on the page it is marked
// lost if it never arrives.
//
// A recorder is safe for concurrent use, and no packet ever waits for a writer.
// If one falls 64 MiB behind it misses what follows until it has caught up, and
// Close says how much. Under testing/synctest, make it inside the bubble.
type Recorder struct {
	pageOut io.Writer

	mu          sync.Mutex
	closed      bool
	packets     int
	lines       *spool
	narrator    *narrator // each of these three is nil if not wanted
	capture     *capture
	page        *page.Page
	kept        map[*page.Row]keptLine // nil unless the page is live
	connections connections
	flights     flights
	nodes       map[string]*Node
	byMAC       map[nd.MAC]*port
	byAddr      map[netip.Addr]*port // for links that have no MAC addresses
}

// New returns a recorder whose clock starts now.
func New(cfg Config) (*Recorder, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	start := time.Now()
	r := &Recorder{
		pageOut: cfg.Page, connections: newConnections(), flights: newFlights(),
		nodes: map[string]*Node{}, byMAC: map[nd.MAC]*port{}, byAddr: map[netip.Addr]*port{},
	}
	if cfg.Narration != nil {
		r.lines = &spool{out: cfg.Narration}
		r.narrator = newNarrator(r.lines, cfg, start)
	}
	if cfg.Pcapng != nil {
		r.capture = newCapture(cfg.Pcapng)
	}
	if cfg.Page != nil || cfg.Live {
		r.page = page.New(cfg.Title, cfg.Protocols...)
		r.page.Start(start)
	}
	if cfg.Live {
		r.kept = map[*page.Row]keptLine{}
		r.page.GoLive(func(row *page.Row) { delete(r.kept, row) })
	}
	return r, nil
}

// Node returns the node with a name, which it adds if that is new. On the page
// the lanes are in the order in which their nodes were added.
func (r *Recorder) Node(name string) *Node {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.nodes[name] == nil {
		n := &Node{recorder: r, name: name, ports: map[string]*port{}}
		if r.page != nil && !r.closed {
			n.lane = r.page.Lane(name)
		}
		r.nodes[name] = n
	}
	return r.nodes[name]
}

// Note adds a caption of your own, such as "the server is switched off". On the
// page it runs across all lanes.
func (r *Recorder) Note(text string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.closed {
		r.tell(nil, line{Time: time.Now(), Kind: kindNote, Message: text}, page.Event{Title: text})
	}
}

// tell gives every output something other than a packet.
func (r *Recorder) tell(n *Node, l line, row page.Event) {
	if n != nil {
		l.Node, l.who, row.Lane = n.name, n.label(l.Interface), n.lane
	}
	r.narrate(l)
	if r.capture != nil {
		r.capture.remember(l)
	}
	if r.page != nil {
		row.Time, row.Protocol, row.Via = l.Time, l.Protocol, l.Interface
		r.keep(r.page.AddEvent(row), keptLine{line: line{who: l.who, Message: l.Message}})
	}
}

func (r *Recorder) narrate(l line) {
	if r.narrator == nil || !r.narrator.wants(l.Protocol) {
		return
	}
	ok, missed := r.lines.admit()
	if missed > 0 {
		r.narrator.say(line{Time: l.Time, Kind: kindNote, Message: "the reader fell behind, and missed " + dissect.Count(missed, "line")})
	}
	if ok {
		r.narrator.say(l)
	}
}

// Flush waits until the narration and the capture so far are written, however long
// their readers pause. It suits output that is a program's result, as for a pager.
func (r *Recorder) Flush() {
	if r.narrator != nil {
		r.lines.flush()
	}
	if r.capture != nil {
		r.capture.spool.flush()
	}
}

// Close writes the page and waits for the writers, giving up on one that takes
// nothing for five seconds. Close the nodes' stacks first, since whatever they
// do later is not recorded. An error says which output is incomplete.
func (r *Recorder) Close() error {
	r.mu.Lock()
	again := r.closed
	r.closed = true
	r.mu.Unlock()
	if again {
		return nil
	}
	// The writers are awaited together, so that several stuck ones take no longer than one.
	var errs [3]error
	var all sync.WaitGroup
	finish := func(result *error, what string, wait func() error) {
		all.Go(func() {
			if err := wait(); err != nil {
				*result = fmt.Errorf("the %s is incomplete: %w", what, err)
			}
		})
	}
	if r.pageOut != nil {
		finish(&errs[0], "page", r.writePage)
	}
	if r.narrator != nil {
		finish(&errs[1], "narration", func() error { return r.lines.close("line") })
	}
	if r.capture != nil {
		finish(&errs[2], "capture", func() error { return r.capture.spool.close("packet") })
	}
	all.Wait()
	return errors.Join(errs[:]...)
}

func (r *Recorder) writePage() error {
	out := &spool{out: r.pageOut}
	r.mu.Lock() // a live page may still be asked for
	err := r.page.Write(out, time.Now(), page.Remarks{})
	r.mu.Unlock()
	return errors.Join(err, out.close("page"))
}
