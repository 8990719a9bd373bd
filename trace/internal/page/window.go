package page

import (
	"container/list"
	"fmt"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/sixstack/sixstack/internal/fifo"
	"github.com/sixstack/sixstack/trace/internal/dissect"
)

// class says which rows compete for room on a live page, so that a download does
// not push out the lease or the caption that came before it.
type class int

const (
	captions class = iota
	control        // ND, MLD, DHCPv6, and the state of links
	traffic        // all else
	classes
)

// What a live page keeps of each class.
const (
	maxCaptions    = 1000
	maxClassRows   = 6000
	maxClassWeight = 12 << 20
	maxLiveSamples = 10_000
)

func classOf(protocol dissect.Protocol) class {
	switch protocol {
	case dissect.ND, dissect.MLD, dissect.DHCPv6, dissect.Other:
		return control
	}
	return traffic
}

func (e Event) class() class {
	if e.Lane == nil {
		return captions
	}
	return classOf(e.Protocol)
}

// kept is the part of a row that only a live page uses.
type kept struct {
	// Index orders the rows, from one.
	Index int   `json:"index,omitzero"`
	Class class `json:"class,omitzero"`

	window   *window       // nil once the row is dropped
	place    *list.Element // in window.byRevision
	revision int
	settled  bool // Ends is up to date
	charged  int  // to the weight of its class
	frame    []byte
	bare     bool
}

// Frame returns the whole frame of a packet that a live page keeps. It never changes.
func (r *Row) Frame() []byte { return r.frame }

// window is the recent past. Each change to it has a number, its revision, by
// which a reader says how much it has seen. So readers cost nothing while they
// are away, and one that returns pays only for what is new.
type window struct {
	revision   int
	lastIndex  int
	classes    [classes]classRows
	byRevision list.List // of *Row, the last to change at the back
	travelling map[*Row]bool
	samples    fifo.Queue[sample]
	dropped    struct{ packets, events int }
	onDrop     func(*Row)

	conversations *simplelru.LRU[conversation, *allowance]
}

type classRows struct {
	rows      fifo.Queue[*Row]
	weight    int
	oldest    int // rows with a lower index have been dropped
	allowance allowance
}

type sample struct {
	revision int
	flow     *flow
	values   [4]float64
}

// GoLive makes an empty page keep the recent past. It calls onDrop for each row
// that it gives up.
func (p *Page) GoLive(onDrop func(*Row)) {
	conversations, _ := simplelru.NewLRU[conversation, *allowance](maxConversations, nil) // fails only for a size below one
	p.onlySenders = true
	p.window = &window{travelling: map[*Row]bool{}, onDrop: onDrop, conversations: conversations}
}

// next returns the revision of a new change.
func (w *window) next() int {
	w.revision++
	return w.revision
}

func (w *window) add(r *Row, c class) {
	w.lastIndex++
	r.Index, r.Class, r.window, r.place, r.charged = w.lastIndex, c, w, w.byRevision.PushBack(r), r.weight()
	w.revise(r)
	of, most := &w.classes[c], maxClassRows
	if c == captions {
		most = maxCaptions
	}
	of.rows.Push(r)
	of.weight += r.charged
	if of.rows.Len() <= most && of.weight <= maxClassWeight {
		return
	}
	// A quarter goes at once, so that the script seldom has to lay out all the rest anew.
	crowded := func() bool { return of.rows.Len() > most*3/4 || of.weight > maxClassWeight*3/4 }
	for of.rows.Len() > 1 && crowded() {
		old := of.rows.Pop()
		of.oldest = old.Index + 1
		w.drop(old)
	}
}

// revise notes that readers need a row again.
func (w *window) revise(r *Row) {
	r.revision, r.settled = w.next(), false
	w.byRevision.MoveToBack(r.place)
}

func (w *window) drop(r *Row) {
	switch r.Kind {
	case "packet":
		w.dropped.packets++
	case "event", "note":
		w.dropped.events++
	}
	w.classes[r.Class].weight -= r.charged
	w.byRevision.Remove(r.place)
	delete(w.travelling, r)
	w.onDrop(r)
	*r = Row{route: r.route} // the recorder holds on to it while it may arrive
}

func (w *window) dropLane(lane int) {
	for c := range w.classes {
		rows := &w.classes[c].rows
		for range rows.Len() {
			r := rows.Pop()
			if inLane := r.Kind == "packet" || r.Kind == "event"; inLane && r.Lane == lane {
				w.drop(r)
			} else {
				rows.Push(r)
			}
		}
	}
}

func (w *window) addSample(f *flow, values [4]float64) {
	if w.samples.Len() == maxLiveSamples {
		w.samples.Pop()
	}
	w.samples.Push(sample{w.next(), f, values})
}

// Losses says what a live page no longer has, and what it never had.
func (p *Page) Losses() (notices []string) {
	count := func(packets, events int) string {
		if events == 0 {
			return dissect.Count(packets, "packet")
		}
		return dissect.Count(packets, "packet") + " and " + dissect.Count(events, "event")
	}
	if old := p.window.dropped; old.packets+old.events > 0 {
		notices = append(notices, fmt.Sprintf("Only the recent past is kept. Dropped: %s.", count(old.packets, old.events)))
	}
	if left := p.leftOut; left.packets+left.events > 0 {
		notices = append(notices, fmt.Sprintf("Floods are cut short. Left out: %s.", count(left.packets, left.events)))
	}
	return notices
}
