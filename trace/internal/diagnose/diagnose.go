// Package diagnose watches the packets of a capture go by, and at the end names
// the faults that are plain from them.
//
// A capture can end at any moment, so one question without an answer proves
// nothing. Silence counts once the question was repeated, or the capture went
// on for long enough to have held the answer.
package diagnose

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/trace/internal/dissect"
)

const (
	// tableSize bounds each table, which forgets its oldest entry.
	tableSize = 4096
	// maxPerKind keeps a flood of one fault from hiding the others.
	maxPerKind = 10
	// patience is longer than a router or a server needs to answer.
	patience = 4 * time.Second
)

// Finding is one fault.
type Finding struct {
	// Fault is a stable name, such as "no-router".
	Fault string `json:"fault"`
	// Packet is the number of the first packet that shows it.
	Packet int    `json:"packet"`
	Text   string `json:"text"`
	Advice string `json:"advice"`
}

// question is a message that waits for an answer.
type question struct {
	packet, times int
	at            time.Time
}

func (q question) again(packet int, at time.Time) question {
	if q.times == 0 {
		return question{packet, 1, at}
	}
	q.times++
	return q
}

// ignored goes by silence alone only if an answer would be in sight. On a
// switch, those to other nodes are not.
func (q question) ignored(now time.Time, inSight bool) bool {
	return q.times > 1 || q.times == 1 && inSight && now.Sub(q.at) >= patience
}

// probe is a test of an address for duplicates.
type probe struct {
	question
	from nd.MAC
}

// Doctor collects the evidence, in bounded memory.
type Doctor struct {
	now                      time.Time
	managed, other           bool     // as any router has advertised
	routerWanted             question // since the last advertisement
	asker                    nd.MAC   // of routerWanted
	heardRouter, heardServer bool
	probes                   *simplelru.LRU[netip.Addr, probe]
	duplicates               *simplelru.LRU[netip.Addr, Finding]
	clients                  *simplelru.LRU[dhcpv6.DUID, *client]
}

// New returns a Doctor that has seen nothing.
func New() *Doctor {
	return &Doctor{probes: table[netip.Addr, probe](), duplicates: table[netip.Addr, Finding](), clients: table[dhcpv6.DUID, *client]()}
}

func table[K comparable, V any]() *simplelru.LRU[K, V] {
	t, _ := simplelru.NewLRU[K, V](tableSize, nil) // fails only for a size below one
	return t
}

// See takes in the next packet, which need not be IPv6.
func (d *Doctor) See(number int, at time.Time, p *dissect.Packet) {
	d.now = at
	switch {
	case p.DHCP != nil:
		d.seeDHCP(number, p) // even if cut short: a part of an answer is an answer
	case p.ICMP == nil:
	case p.ICMP.Type == dissect.RouterSolicit:
		if d.heardRouter && p.SrcMAC != d.asker {
			d.routerWanted = question{} // the last may have had its answer by unicast
		}
		d.routerWanted, d.asker = d.routerWanted.again(number, at), p.SrcMAC
	case p.ICMP.Type == dissect.RouterAdvert:
		d.routerWanted, d.heardRouter = question{}, true
		d.managed, d.other = d.managed || p.ICMP.Managed, d.other || p.ICMP.Other
	case p.Problem == "":
		d.seeNeighbor(number, p)
	}
}

// seeNeighbor finds an answer to a probe, or two probes at once (RFC 4862 §5.4).
func (d *Doctor) seeNeighbor(number int, p *dissect.Packet) {
	const tentative = time.Second // RETRANS_TIMER
	target, probing := p.Probe()
	if p.ICMP.Type == dissect.NeighborAdvert {
		target = p.ICMP.Target
	} else if !probing {
		return
	}
	if first, ok := d.probes.Get(target); ok && first.from != p.SrcMAC && d.now.Sub(first.at) <= tentative {
		how := "answered that it has it"
		if probing {
			how = "probed for it too"
		}
		d.duplicate(target, first.packet, fmt.Sprintf("%v probed for it, and %v %s (RFC 4862 §5.4)", first.from, p.SrcMAC, how))
	}
	if probing {
		d.probes.Add(target, probe{question{number, 1, d.now}, p.SrcMAC})
	}
}

func (d *Doctor) duplicate(addr netip.Addr, packet int, evidence string) {
	if !d.duplicates.Contains(addr) {
		d.duplicates.Add(addr, Finding{
			"duplicate-address", packet, fmt.Sprintf("The address %v is a duplicate: %s.", addr, evidence),
			"Give one of the nodes another address, and keep static addresses out of DHCPv6 pools.",
		})
	}
}

// Findings returns the faults in the order of their packets.
func (d *Doctor) Findings() []Finding {
	all := append(d.duplicates.Values(), d.dhcpFindings()...)
	if q := d.routerWanted; q.ignored(d.now, !d.heardRouter) {
		all = append(all, Finding{
			"no-router", q.packet,
			fmt.Sprintf("No router answered: no advertisement follows %s (RFC 4861 §6.3.7).", dissect.Count(q.times, "Router Solicitation")),
			"Check that a router on this link sends advertisements, and that no switch or firewall drops them.",
		})
	}
	slices.SortStableFunc(all, func(a, b Finding) int { return cmp.Compare(a.Packet, b.Packet) })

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
