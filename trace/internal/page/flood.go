package page

import (
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/trace/internal/dissect"
)

// Nobody can read a flood, and its beginning says the most. So a live page takes
// a burst of rows from each conversation, and from then on a run now and again.
// Many conversations together get classShare times as much.
const (
	burstRows        = 2000
	rowsPerSecond    = 40
	runRows          = 120
	classShare       = 2
	maxConversations = 1024
)

// conversation tells one flood from what goes on beside it.
type conversation struct {
	protocol dissect.Protocol
	ends     [2]netip.AddrPort // in order, so that both directions are one
	lane     *Lane             // for events
	// rare is set for what opens or closes a connection, and for events other than drops.
	rare bool
}

func between(protocol dissect.Protocol, a, b netip.AddrPort) conversation {
	if a, b = withoutZone(a), withoutZone(b); a.Compare(b) > 0 {
		a, b = b, a
	}
	return conversation{protocol: protocol, ends: [2]netip.AddrPort{a, b}}
}

func (k Packet) conversation() conversation {
	s := k.TCP
	if s == nil {
		return between(k.Protocol, netip.AddrPortFrom(k.Src, 0), netip.AddrPortFrom(k.Dst, 0))
	}
	c := between(dissect.TCP, s.From, s.To)
	c.rare = s.SYN || s.FIN || s.RST
	return c
}

func (e Event) conversation() conversation {
	return conversation{protocol: e.Protocol, lane: e.Lane, rare: e.Tone != "bad"}
}

// allowance is a token bucket. The zero value is full.
type allowance struct {
	spent float64
	at    time.Time
	// While it refuses rows, gap is the row that says how many.
	refused int
	gap     *Row
}

func (a *allowance) take(now time.Time, share float64) bool {
	if now.After(a.at) {
		a.spent, a.at = max(a.spent-now.Sub(a.at).Seconds()*rowsPerSecond*share, 0), now
	}
	needs := 1.0
	if a.refused > 0 {
		needs = runRows
	}
	if a.spent+needs > burstRows*share {
		a.refused++
		return false
	}
	a.spent, a.refused, a.gap = a.spent+1, 0, nil
	return true
}

// floods reports whether rows of a conversation are being left out.
func (w *window) floods(c conversation) bool {
	a, known := w.conversations.Peek(c)
	return known && a.refused > 0
}

// admit reports whether a row may be added, and if not, counts it in a gap.
func (p *Page) admit(now time.Time, c class, talk conversation) bool {
	w := p.window
	if w == nil || c == captions {
		return true
	}
	a, known := w.conversations.Get(talk)
	if !known {
		a = &allowance{}
		w.conversations.Add(talk, a)
	}
	if a.take(now, 1) {
		if a = &w.classes[c].allowance; a.take(now, classShare) {
			return true
		}
	}
	if a.gap == nil || a.gap.window == nil {
		a.gap = &Row{Kind: "gap", Title: "Too many to show"}
		p.add(now, a.gap, c)
	}
	a.gap.Size = a.refused
	w.revise(a.gap)
	return false
}
