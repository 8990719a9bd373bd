package diagnose

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/trace/internal/dissect"
)

// twoHours is the least to which an advertisement can cut an address's valid
// lifetime (RFC 4862 §5.5.3).
const twoHours = 2 * time.Hour

// slaacBits is what an interface identifier leaves for a prefix (RFC 4291 §2.5.1).
const slaacBits = 64

// prefix is what is known of one that was advertised or leased. A leased
// address is a /128.
type prefix struct {
	prefix netip.Prefix
	link   link
	// holder is the client of a lease. leased tells a lease from an advertised prefix.
	holder dhcpv6.DUID
	leased bool
	// packet is the last that gave it a lifetime.
	packet int
	// invalid is the latest at which a host that obeys the rules gives it up.
	invalid time.Time
	// retired is the packet that deprecated or withdrew it, and withdrawn the one
	// that gave it a valid lifetime of zero. Nothing new should start after closed.
	retired, withdrawn int
	closed             time.Time
	use                use
}

// use is the first packet that should not have come from a prefix.
type use struct {
	packet  int
	at      time.Time
	by      netip.Addr
	expired bool
}

// prefixes finds those that are used after they were withdrawn.
type prefixes struct {
	known *table[netip.Prefix, prefix]
	// lengths are those of the known prefixes, so that an address can be looked up.
	lengths    []int
	anyRetired bool
}

func newPrefixes() prefixes { return prefixes{known: newTable[netip.Prefix, prefix](tableSize)} }

func (t *prefixes) entry(key netip.Prefix) *prefix {
	if !slices.Contains(t.lengths, key.Bits()) {
		t.lengths = append(t.lengths, key.Bits())
	}
	p, _ := t.known.entry(key)
	p.prefix = key
	return p
}

// retire notes the first packet that deprecates p, and the first that withdraws it.
func (t *prefixes) retire(p *prefix, s Sighting, withdrawn bool, grace time.Duration) {
	if t.anyRetired = true; p.retired == 0 {
		p.retired, p.link = s.Number, s.link()
	}
	switch {
	case !withdrawn:
		p.withdrawn = 0
	case p.withdrawn == 0:
		p.withdrawn, p.closed = s.Number, s.Time.Add(grace)
	}
}

func (t *prefixes) seeAdvert(s Sighting) {
	for _, option := range s.ICMP.Advert.Prefixes {
		// RFC 4862 §5.5.3: hosts form no address from these.
		if !option.Autonomous || option.Prefix.Bits() != slaacBits || option.Preferred > option.Valid || option.Prefix.Addr().IsLinkLocalUnicast() {
			continue
		}
		p := t.entry(option.Prefix)
		invalid := validUntil(p.invalid, s.Time, option.Valid)
		if option.Preferred > 0 {
			*p = prefix{prefix: p.prefix, packet: s.Number}
		} else {
			t.retire(p, s, option.Valid == 0, time.Second)
		}
		p.invalid = invalid
	}
}

// validUntil applies the two-hour rule. What was advertised before the capture
// began may have been valid for ever.
func validUntil(before, now time.Time, valid time.Duration) time.Time {
	advertised, floor := now.Add(valid), now.Add(twoHours)
	if !before.IsZero() && before.Before(floor) {
		floor = before
	}
	if advertised.After(floor) {
		return advertised
	}
	return floor
}

// seeLease takes in one lease of a Reply. extending is set if the client had
// asked to extend its leases, and did not just hint at one.
func (t *prefixes) seeLease(s Sighting, l dissect.Lease, extending bool) {
	key, client := l.Prefix.Masked(), s.DHCP.Client
	if l.Valid > 0 {
		*t.entry(key) = prefix{prefix: key, holder: client, leased: true, packet: s.Number, invalid: s.Time.Add(l.Valid)}
		return
	}
	held := extending
	if p, known := t.known.peek(key); known && p.leased {
		held = p.holder == client
	}
	if !held || key.Addr().IsUnspecified() {
		return
	}
	p := t.entry(key)
	if p.withdrawn != 0 {
		return
	}
	// An address goes at once. A prefix must first be withdrawn from other links' hosts.
	p.holder, p.leased, p.invalid = client, true, s.Time
	if !key.IsSingleIP() {
		p.invalid = s.Time.Add(twoHours)
	}
	t.retire(p, s, true, patience)
}

// seeUse looks at a packet's source. A deprecated address may be used for
// anything until it is invalid (RFC 4862 §5.5.4). So may a withdrawn one, but
// then it is a fault to begin something with it.
func (t *prefixes) seeUse(s Sighting, knowsSYN func(*dissect.Segment) bool) {
	if !t.anyRetired {
		return
	}
	for _, bits := range t.lengths {
		key, _ := s.Src.Prefix(bits) // the zero Prefix is not known
		p, known := t.known.peek(key)
		if !known || p.retired == 0 || p.use.packet != 0 || p.link != s.link() {
			continue
		}
		expired := s.Time.Sub(p.invalid) >= patience
		closed := p.withdrawn != 0 && !s.Time.Before(p.closed)
		beginsTooLate := closed && begins(s, knowsSYN)
		misused := expired || beginsTooLate
		if misused && !t.leasedAnyway(s, p) {
			p.use = use{s.Number, s.Time, s.Src, expired}
			t.known.entry(key) // it is now worth keeping
		}
	}
}

// begins reports whether a packet is plainly the first of an exchange.
func begins(s Sighting, knowsSYN func(*dissect.Segment) bool) bool {
	switch {
	case s.TCP != nil:
		return s.TCP.SYN && !s.TCP.ACK && !knowsSYN(s.TCP)
	case s.ICMP != nil:
		return s.ICMP.Type == dissect.EchoRequest && s.ICMP.Sequence <= 1
	}
	return s.Query
}

// leasedAnyway reports whether the source has a lease of its own, or lies in one
// that has replaced the retired lease.
func (t *prefixes) leasedAnyway(s Sighting, retired *prefix) bool {
	return slices.ContainsFunc(t.lengths, func(bits int) bool {
		key, _ := s.Src.Prefix(bits)
		p, known := t.known.peek(key)
		if !known || !p.leased || p.retired != 0 || s.Time.After(p.invalid) {
			return false
		}
		replaces := retired.leased && p.packet > retired.retired
		return key.IsSingleIP() || replaces
	})
}

func (t *prefixes) findings(routers routers) (all []Finding) {
	for _, p := range t.known.values() {
		if p.use.packet == 0 {
			continue
		}
		// If another router still offers it, the routers are at fault.
		if p.leased || !routers.prefer(p.prefix, p.use.at) {
			all = append(all, p.finding())
		}
	}
	return all
}

func (p *prefix) finding() Finding {
	const fault, start = "withdrawn-prefix", "A withdrawn %s is still used: packet %d %s %v, and %v %s."
	const overdue = "Check that the withdrawal reaches that node, and that the address is not set by hand."
	say := func(thing string, packet int, what, use string) string {
		return fmt.Sprintf(start, thing, packet, what, dissect.Lease{Prefix: p.prefix}, p.use.by, use)
	}
	switch {
	case p.leased && p.prefix.IsSingleIP():
		return finding(fault, say("address", p.withdrawn, "ends the lease of", "goes on sending (RFC 9915 §18.2.10.1)"), overdue, p.withdrawn, p.use.packet)
	case p.leased:
		return finding(fault, say("prefix", p.withdrawn, "ends the delegation of", "goes on using it (RFC 9915 §18.2.10.1)"),
			"Have the router that held it advertise it to its own links with lifetimes of zero, beside the new prefix (RFC 9096 §3.5).", p.withdrawn, p.use.packet)
	case p.use.expired:
		return finding(fault, say("prefix", p.retired, "retires", "sends after its lifetime, even by the two-hour rule (RFC 4862 §5.5.3, §5.5.4)"),
			overdue, p.retired, p.use.packet)
	}
	return finding(fault, say("prefix", p.retired, "retires", "begins something new with it (RFC 4862 §5.5.4)"),
		"A host keeps such an address for up to two hours, and uses it if it has no other. Advertise a new prefix beside the withdrawal, "+
			"check that both reach the host, and restart any program that is bound to the old address.", p.retired, p.withdrawn, p.use.packet)
}
