package page

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/sixstack/sixstack/trace/internal/dissect"
)

const (
	maxSamples = 100_000
	maxFlows   = 8192 // that are followed at once
)

// Stream places a TCP segment in its connection. Both ends count from their SYN.
type Stream struct {
	Seq, Ack int64
	// Again is set if the segment begins before the furthest one so far.
	Again bool
}

// flow is one direction of a connection.
type flow struct {
	Index int    `json:"index"`
	Name  string `json:"name"`
	Lane  int    `json:"lane"`
	// Window holds a time, the congestion window, the slow-start threshold and the
	// pacing rate.
	Window [][4]float64 `json:"window,omitzero"`
}

type segment struct {
	Flow  int   `json:"flow"`
	Back  int   `json:"back"` // the flow that Ack is about
	Seq   int64 `json:"seq"`
	Len   int   `json:"len"`
	Ack   int64 `json:"ack,omitzero"`
	Again bool  `json:"again,omitzero"`

	flow, back *flow
}

type flows struct {
	flows     []*flow // a live page finds them through its rows
	flowIndex *simplelru.LRU[[2]netip.AddrPort, *flow]
	nextFlow  int
	samples   int
}

func newFlows() flows {
	index, _ := simplelru.NewLRU[[2]netip.AddrPort, *flow](maxFlows, nil) // fails only for a size below one
	return flows{flowIndex: index}
}

func withoutZone(end netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(end.Addr().WithZone(""), end.Port())
}

func (p *Page) flow(from, to netip.AddrPort) *flow {
	key := [2]netip.AddrPort{withoutZone(from), withoutZone(to)}
	f, known := p.flowIndex.Get(key)
	if known {
		return f
	}
	f = &flow{Index: p.nextFlow, Name: fmt.Sprintf("%v → %v", key[0], key[1]), Lane: -1}
	p.nextFlow++
	p.flowIndex.Add(key, f)
	if p.window == nil {
		p.flows.flows = append(p.flows.flows, f)
	}
	return f
}

// segment places a packet in the plot, as it leaves the first lane that sends
// its flow: a router's copy is not a second segment.
func (p *Page) segment(k Packet, from *Lane) *segment {
	s := k.TCP
	if s == nil {
		return nil
	}
	f := p.flow(s.From, s.To)
	if f.Lane < 0 {
		f.Lane = from.index
	}
	if f.Lane != from.index {
		return nil
	}
	back := p.flow(s.To, s.From)
	return &segment{f.Index, back.Index, k.Stream.Seq, s.Len, k.Stream.Ack, k.Stream.Again, f, back}
}

// Window notes a sender's congestion window and slow-start threshold, in bytes, and
// its pacing rate, in bytes a second or zero for none.
func (p *Page) Window(at time.Time, from, to netip.AddrPort, window, threshold int, rate int64) {
	values := [4]float64{p.since(at), float64(window), float64(threshold), float64(rate)}
	switch {
	case window == 0 || p.Full() || p.samples == maxSamples:
	case p.window == nil:
		f := p.flow(from, to)
		f.Window, p.samples = append(f.Window, values), p.samples+1
	case !p.window.floods(between(dissect.TCP, from, to)):
		p.window.addSample(p.flow(from, to), values)
	}
}
