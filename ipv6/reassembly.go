package ipv6

import (
	"container/list"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/tun"
)

const (
	reassemblyTimeout = 60 * time.Second // RFC 8200 §4.5

	// When held fragments pass maxReassemblyBytes, the oldest packet goes. Each
	// is charged fragmentOverhead on top, which also bounds their number.
	maxReassemblyBytes = 4 << 20
	fragmentOverhead   = 256
	maxFragments       = 256 // of one packet; 54 carry 64 KiB over any link

	ecnCongestion = 3 << 4 // the ECN field's CE mark, in the header's second byte
)

// Reassembler puts fragments back together (RFC 8200 §4.5).
type Reassembler struct {
	// Abandoned is told of each packet given up for lack of room or time. After
	// a time-out, first is its first fragment if that came; otherwise it is nil.
	Abandoned func(reason error, first *Packet)

	partials map[partialKey]*list.Element
	byAge    list.List // of *partial
	bytes    int
}

type partialKey struct {
	src, dst netip.Addr
	id       uint32
}

// partial is a packet that still lacks fragments.
type partial struct {
	key      partialKey
	deadline time.Time
	pieces   []piece // by offset, never overlapping
	received int
	total    int // the payload's length; zero until the last fragment comes
	charged  int
	marked   bool // some fragment met congestion

	// From the first fragment: all headers up to and including the fragment's.
	headers       []byte
	protocolAt    int
	zone          string
	linkMulticast bool
}

type piece struct {
	offset int
	data   []byte
}

func (p piece) end() int { return p.offset + len(p.data) }

// Add takes a packet that [Packet.Walk] left at its fragment header. It returns
// the whole packet once it is complete, and nil until then.
func (r *Reassembler) Add(now time.Time, p *Packet) (*tun.Frame, error) {
	h, data := fragmentHeader(p.Payload), p.Payload[fragmentHeaderLen:]
	if err := checkFragment(p, h, data); err != nil {
		return nil, err
	}
	w := r.find(now, partialKey{p.Src, p.Dst, h.id()})
	if err := w.insert(piece{h.offset(), data}, !h.more()); err != nil {
		if !errors.Is(err, drop.FragmentDuplicate) {
			r.remove(w)
		}
		return nil, err
	}
	w.marked = w.marked || p.Header()[1]&ecnCongestion == ecnCongestion
	if h.offset() == 0 {
		w.headers = slices.Clone(p.Header()[:p.offset()+fragmentHeaderLen])
		w.protocolAt, w.zone, w.linkMulticast = p.protocolAt, p.Zone, p.LinkMulticast
	}
	if w.received == w.total {
		r.remove(w)
		return w.assemble()
	}
	r.charge(w, len(p.Header())+fragmentOverhead)
	return nil, nil
}

func checkFragment(p *Packet, h fragmentHeader, data []byte) error {
	switch {
	case h.more() && len(data)%8 != 0:
		return &Problem{Code: problemField, Pointer: payloadLenAt, reason: drop.BadFragment}
	case p.offset()-HeaderLen+h.offset()+len(data) > MaxPayload:
		return &Problem{Code: problemField, Pointer: p.offset() + 2, reason: drop.BadFragment}
	case h.offset() == 0 && !holdsHeaderChain(Protocol(h[0]), data):
		return &Problem{Code: problemChain, reason: drop.BadFragment}
	case len(data) == 0:
		return drop.BadFragment
	}
	return nil
}

// holdsHeaderChain reports whether a first fragment has every header up to the
// upper layer's, so that nothing can be hidden from a filter (RFC 7112 §5).
func holdsHeaderChain(next Protocol, data []byte) bool {
	protocol, rest, ok := upperLayer(next, data)
	switch protocol {
	case ProtoTCP:
		return len(rest) >= 20
	case ProtoUDP, ProtoICMP:
		return len(rest) >= 8
	}
	return ok
}

func (r *Reassembler) find(now time.Time, key partialKey) *partial {
	if e, ok := r.partials[key]; ok {
		return e.Value.(*partial)
	}
	if r.partials == nil {
		r.partials = make(map[partialKey]*list.Element)
	}
	w := &partial{key: key, deadline: now.Add(reassemblyTimeout)}
	r.partials[key] = r.byAge.PushBack(w)
	return w
}

func (r *Reassembler) oldest() *partial { return r.byAge.Front().Value.(*partial) }

func (r *Reassembler) remove(w *partial) {
	r.byAge.Remove(r.partials[w.key])
	delete(r.partials, w.key)
	r.bytes -= w.charged
}

func (r *Reassembler) charge(w *partial, n int) {
	w.charged += n
	r.bytes += n
	for r.bytes > maxReassemblyBytes {
		r.remove(r.oldest())
		r.Abandoned(drop.FragmentLimit, nil)
	}
}

// Deadline returns when Advance is next needed, or the zero time.
func (r *Reassembler) Deadline() time.Time {
	if r.byAge.Len() == 0 {
		return time.Time{}
	}
	return r.oldest().deadline
}

// Advance gives up the packets whose time has run out.
func (r *Reassembler) Advance(now time.Time) {
	for r.byAge.Len() > 0 && !r.oldest().deadline.After(now) {
		w := r.oldest()
		r.remove(w)
		r.Abandoned(drop.FragmentTimeout, w.firstFragment())
	}
}

func (w *partial) firstFragment() *Packet {
	if w.headers == nil {
		return nil
	}
	p, _ := Parse(tun.FrameOf(slices.Concat(w.headers, w.pieces[0].data)), w.zone) // it parsed before
	p.LinkMulticast = w.linkMulticast
	return &p
}

func (w *partial) insert(p piece, last bool) error {
	i, same := slices.BinarySearchFunc(w.pieces, p.offset, func(q piece, offset int) int { return q.offset - offset })
	switch {
	case same && len(w.pieces[i].data) == len(p.data):
		return drop.FragmentDuplicate
	case i > 0 && w.pieces[i-1].end() > p.offset, i < len(w.pieces) && w.pieces[i].offset < p.end():
		return drop.FragmentOverlap
	case last && (w.total != 0 || i < len(w.pieces)), w.total != 0 && p.end() > w.total:
		return drop.BadFragment // the fragments disagree on where the packet ends
	case len(w.pieces) == maxFragments:
		return drop.FragmentLimit
	}
	if last {
		w.total = p.end()
	}
	w.pieces = slices.Insert(w.pieces, i, piece{p.offset, slices.Clone(p.data)})
	w.received += len(p.data)
	return nil
}

// assemble builds the original packet, which has no fragment header.
func (w *partial) assemble() (*tun.Frame, error) {
	kept := len(w.headers) - fragmentHeaderLen
	if kept-HeaderLen+w.total > MaxPayload {
		return nil, drop.BadFragment
	}
	f := tun.NewFrame(kept + w.total)
	h := Header(f.Bytes())
	copy(h, w.headers[:kept])
	h[w.protocolAt] = w.headers[kept]
	h.SetPayloadLen(len(h) - HeaderLen)
	if w.marked && h[1]&ecnCongestion != 0 {
		h[1] |= ecnCongestion // RFC 3168 §5.3
	}
	for _, p := range w.pieces {
		copy(h[kept+p.offset:], p.data)
	}
	return f, nil
}
