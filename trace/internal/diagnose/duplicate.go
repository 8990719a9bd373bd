package diagnose

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/trace/internal/dissect"
)

// retransTimer is the default of RFC 4861 §10.
const retransTimer = time.Second

// probe is a test of an address for duplicates.
type probe struct {
	packet int
	at     time.Time
	from   nd.MAC
}

// duplicates finds addresses that two nodes claim.
type duplicates struct {
	probes *table[onLink, probe]
	found  *table[netip.Addr, Finding]
}

func newDuplicates() duplicates {
	return duplicates{newTable[onLink, probe](tableSize), newTable[netip.Addr, Finding](tableSize)}
}

// see finds an answer to a probe, or two probes at once (RFC 4862 §5.4).
func (d duplicates) see(s Sighting) {
	target, probing := s.Probe()
	if s.ICMP.Type == dissect.NeighborAdvert {
		target = s.ICMP.Target
	} else if !probing {
		return
	}
	key := onLink{s.link(), target}
	if first, ok := d.probes.peek(key); ok && first.from != s.SrcMAC && within(retransTimer, s.Time, first.at) {
		how := "answered that it has it"
		if probing {
			how = "probed for it too"
		}
		d.add(target, fmt.Sprintf("%v probed for it, and %v %s (RFC 4862 §5.4)", first.from, s.SrcMAC, how), first.packet, s.Number)
	}
	if probing {
		d.probes.set(key, &probe{s.Number, s.Time, s.SrcMAC})
	}
}

func (d duplicates) add(addr netip.Addr, how string, evidence ...int) {
	if !d.found.has(addr) {
		d.found.set(addr, new(finding("duplicate-address", fmt.Sprintf("The address %v is a duplicate: %s.", addr, how),
			"Give one of the nodes another address, and keep static addresses out of DHCPv6 pools.", evidence...)))
	}
}

func (d duplicates) findings() (all []Finding) {
	for _, f := range d.found.values() {
		all = append(all, *f)
	}
	return all
}
