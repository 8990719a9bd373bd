// Package diagnose watches the packets of a capture go by, and at the end names
// the faults that are plain from them.
//
// A capture can end at any moment, and may see only one direction, or only
// multicast. So one question without an answer proves nothing. Silence counts
// once the question was repeated, or the capture would have held the answer and
// went on for long enough. Where the packets allow a harmless reading, there is
// no finding.
package diagnose

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/trace/internal/dissect"
)

const (
	// maxPerKind keeps a flood of one fault from hiding the others.
	maxPerKind = 10
	// patience is longer than a router or a server needs to answer.
	patience = 4 * time.Second
	// copyWindow is shorter than any retransmission timer. What comes again
	// within it is the same packet, from a bridge, a mirror or a radio's retry.
	copyWindow = 100 * time.Millisecond
)

// Finding is one fault.
type Finding struct {
	// Fault is a stable name, such as "no-router".
	Fault string `json:"fault"`
	// Packet is the number of the first packet that shows it.
	Packet int    `json:"packet"`
	Text   string `json:"text"`
	Advice string `json:"advice"`
	// Evidence lists the packets to look at, in order.
	Evidence []int `json:"evidence"`
}

// finding ignores the evidence that is zero.
func finding(fault, text, advice string, evidence ...int) Finding {
	evidence = slices.Compact(slices.Sorted(slices.Values(evidence)))
	evidence = slices.DeleteFunc(evidence, func(n int) bool { return n == 0 })
	return Finding{fault, evidence[0], text, advice, evidence}
}

// Sighting is a packet in a capture.
type Sighting struct {
	*dissect.Packet
	// Number counts from one.
	Number    int
	Time      time.Time
	Interface int
	// Recorded is set if sixstack's own nodes wrote the capture. It then holds
	// whatever they sent and received, and its interfaces are not links.
	Recorded bool
}

// link is as much as a capture tells of where a packet was.
type link struct {
	iface int
	id    string
	// several is set if this may be more than one link.
	several bool
}

func (s Sighting) link() link {
	if s.Recorded {
		return link{id: s.LinkID, several: true}
	}
	return link{s.Interface, s.LinkID, s.AnyLink}
}

// onLink is an address on one link. Link-local ones recur on others.
type onLink struct {
	link link
	addr netip.Addr
}

// whole reports whether all of the packet was read.
func (s Sighting) whole() bool { return s.Problem == "" && s.Unread == "" }

// validND applies the check that all of Neighbor Discovery shares (RFC 4861 §6.1, §7.1).
func (s Sighting) validND() bool { return s.whole() && s.HopLimit == 255 }

// fromRouterOnLink applies a host's check of an advertisement's header (RFC 4861 §6.1.2).
func (s Sighting) fromRouterOnLink() bool { return s.HopLimit == 255 && s.Src.IsLinkLocalUnicast() }

// question is a message that waits for an answer.
type question struct {
	packet, lastPacket, times int
	at, last                  time.Time
}

func (q question) again(s Sighting) question {
	switch {
	case q.times == 0:
		return question{s.Number, s.Number, 1, s.Time, s.Time}
	case s.Time.Sub(q.last).Abs() >= copyWindow:
		q.times, q.lastPacket, q.last = q.times+1, s.Number, s.Time
	}
	return q
}

// ignored goes by silence alone only if an answer would be in sight. On a
// switch, those to other nodes are not.
func (q question) ignored(now time.Time, inSight bool) bool {
	return q.times > 1 || q.overdue(now, inSight)
}

func (q question) overdue(now time.Time, inSight bool) bool {
	return q.times > 0 && inSight && now.Sub(q.at) >= patience
}

// within holds in either order, since clocks are set back and files are joined.
func within(d time.Duration, a, b time.Time) bool { return a.Sub(b).Abs() <= d }

// Doctor collects the evidence, in bounded memory.
type Doctor struct {
	now            time.Time
	managed, other bool // as any router has advertised
	heardServer    bool
	clients        *table[dhcpv6.DUID, client]

	discovery  discovery
	duplicates duplicates
	routers    routers
	neighbors  neighbors
	prefixes   prefixes
	blackHoles blackHoles
}

// New returns a Doctor that has seen nothing.
func New() *Doctor {
	return &Doctor{
		clients: newTable[dhcpv6.DUID, client](tableSize), discovery: newDiscovery(), duplicates: newDuplicates(),
		routers: newRouters(), neighbors: newNeighbors(), prefixes: newPrefixes(), blackHoles: newBlackHoles(),
	}
}

// See takes in the next packet, which need not be IPv6.
func (d *Doctor) See(s Sighting) {
	if d.now = s.Time; !s.Src.IsValid() {
		return
	}
	d.neighbors.see(s)
	d.prefixes.seeUse(s, d.blackHoles.knowsSYN)
	d.blackHoles.see(s)
	switch {
	case s.DHCP != nil:
		d.seeDHCP(s) // even if cut short: a part of an answer is an answer
	case s.ICMP == nil:
	case s.ICMP.Type == dissect.RouterSolicit:
		d.discovery.seeSolicit(s)
	case s.ICMP.Type == dissect.RouterAdvert:
		d.seeAdvert(s)
	case s.Problem == "":
		d.duplicates.see(s)
	}
}

func (d *Doctor) seeAdvert(s Sighting) {
	d.discovery.seeAdvert(s)
	d.managed, d.other = d.managed || s.ICMP.Managed, d.other || s.ICMP.Other
	if s.whole() && s.fromRouterOnLink() {
		d.routers.see(s)
		d.prefixes.seeAdvert(s)
	}
}

// Findings returns the faults in the order of their packets.
func (d *Doctor) Findings() []Finding {
	all := slices.Concat(
		d.duplicates.findings(), d.dhcpFindings(), d.routers.findings(), d.neighbors.findings(d.now),
		d.prefixes.findings(d.routers), d.blackHoles.findings(d.now), d.discovery.findings(d.now),
	)
	slices.SortStableFunc(all, func(a, b Finding) int { return cmp.Compare(a.Packet, b.Packet) })
	return firstOfEachKind(all)
}

func firstOfEachKind(all []Finding) []Finding {
	var kept []Finding
	count, last := map[string]int{}, map[string]int{}
	for _, f := range all {
		if count[f.Fault]++; count[f.Fault] <= maxPerKind {
			last[f.Fault], kept = len(kept), append(kept, f)
		}
	}
	for kind, n := range count {
		if n > maxPerKind {
			kept[last[kind]].Text += fmt.Sprintf(" At least %d more like it are not listed.", n-maxPerKind)
		}
	}
	return kept
}
