package page

import (
	"fmt"
	"net/netip"
	"time"
)

const maxSamples = 100_000

// Stream places a TCP segment in its connection. Both ends count from their SYN.
type Stream struct {
	Seq, Ack int64
	// Again is set if the segment begins before the furthest one so far.
	Again bool
}

// flow is one direction of a connection.
type flow struct {
	Name string `json:"name"`
	Lane int    `json:"lane"`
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
}

type flows struct {
	flows     []*flow
	flowIndex map[[2]netip.AddrPort]int
	samples   int
}

func newFlows() flows { return flows{flowIndex: map[[2]netip.AddrPort]int{}} }

func (f *flows) flow(from, to netip.AddrPort) int {
	key := [2]netip.AddrPort{from, to}
	for i, end := range key {
		key[i] = netip.AddrPortFrom(end.Addr().WithZone(""), end.Port())
	}
	i, known := f.flowIndex[key]
	if !known {
		i = len(f.flows)
		f.flowIndex[key], f.flows = i, append(f.flows, &flow{Name: fmt.Sprintf("%v → %v", key[0], key[1]), Lane: -1})
	}
	return i
}

// segment places a packet in the plot, as it leaves the first lane that sends
// its flow: a router's copy is not a second segment.
func (f *flows) segment(k Packet, from *Lane) *segment {
	s := k.TCP
	if s == nil {
		return nil
	}
	i := f.flow(s.From, s.To)
	if f.flows[i].Lane < 0 {
		f.flows[i].Lane = from.index
	}
	if f.flows[i].Lane != from.index {
		return nil
	}
	return &segment{i, f.flow(s.To, s.From), k.Stream.Seq, s.Len, k.Stream.Ack, k.Stream.Again}
}

// Window notes a sender's congestion window and slow-start threshold, in bytes, and
// its pacing rate, in bytes a second or zero for none.
func (p *Page) Window(at time.Time, from, to netip.AddrPort, window, threshold int, rate int64) {
	if window == 0 || p.Full() || p.samples == maxSamples {
		return
	}
	p.samples++
	f := p.flows.flows[p.flow(from, to)]
	f.Window = append(f.Window, [4]float64{p.since(at), float64(window), float64(threshold), float64(rate)})
}
