package server

import (
	"cmp"
	"math/bits"
	"net/netip"
	"slices"

	"github.com/sixstack/sixstack/dhcpv6"
)

// This file has what only prefix delegation needs: pools with gaps, and Prefix
// Exclude (RFC 6603).

func (p *plan) addDelegations(at string, n *network) {
	var gaps []span
	for i, prefix := range n.Undelegated {
		if p.checkPrefix(item(at+".Undelegated", i), prefix) {
			gaps = append(gaps, blockOf(prefix).span())
		}
	}
	slices.SortFunc(gaps, func(a, b span) int { return a.first.addr().Compare(b.first.addr()) })
	for i, d := range n.Delegations {
		p.addDelegation(item(at+".Delegations", i), n, d, gaps)
	}
}

func (p *plan) addDelegation(at string, n *network, c Delegation, gaps []span) {
	if !p.checkPrefix(at+".Prefix", c.Prefix) {
		return
	}
	if c.Bits < c.Prefix.Bits() || c.Bits > addrBits {
		p.fail(at+".Bits", "a /%d cannot be cut from %v; give a length from %d to 128, such as %d",
			c.Bits, c.Prefix, c.Prefix.Bits(), min(c.Prefix.Bits()+8, addrBits))
		return
	}
	p.checkExclusion(at+".Exclude", c)
	s := &source{network: n, prefix: c.Prefix, delegates: true, bits: uint8(c.Bits), until: c.Until, exclusion: c.Exclude}
	s.lifetimes = p.checkAndFillLifetimes(at+".Lifetimes", c.Lifetimes, n.Lifetimes)
	n.delegations = append(n.delegations, s)
	for _, extent := range s.slotsAround(gaps) {
		p.addPool(at+".Prefix", s, extent)
	}
}

// slotsAround returns the runs of slots that touch none of the gaps, which are
// in the order of their first addresses.
func (s *source) slotsAround(gaps []span) (runs []span) {
	one := u128{lo: 1}
	slotAt := func(a u128) span { return blockOf(netip.PrefixFrom(a.addr(), int(s.bits))).span() }
	rest := s.span()
	for _, gap := range gaps {
		gap = span{slotAt(gap.first).first, slotAt(gap.last).last}
		if !gap.overlaps(rest) {
			continue
		}
		if rest.first.less(gap.first) {
			runs = append(runs, span{rest.first, gap.first.sub(one)})
		}
		if !gap.last.less(rest.last) {
			return runs
		}
		rest.first = gap.last.add(one)
	}
	return append(runs, rest)
}

func (p *plan) checkExclusion(at string, d Delegation) {
	switch e := d.Exclude; {
	case e == Exclusion{}:
	case e.Bits <= d.Bits || e.Bits > addrBits:
		p.fail(at+".Bits", "a /%d is no part of a delegated /%d; give a longer prefix, up to /128", e.Bits, d.Bits)
	case bits.Len64(e.SubnetID) > e.Bits-d.Bits:
		p.fail(at+".SubnetID", "a /%d has no /%d with the number %d; give 0 to %d",
			d.Bits, e.Bits, e.SubnetID, uint64(1)<<(e.Bits-d.Bits)-1)
	}
}

// of returns what is excluded from b, or the zero prefix.
func (e Exclusion) of(b block) netip.Prefix {
	if e.Bits > addrBits {
		return netip.Prefix{}
	}
	excluded := block{b.first.add(u128{lo: e.SubnetID}.shiftLeft(uint8(addrBits - e.Bits))), uint8(e.Bits)}.prefix()
	if !isPartOf(excluded, b.prefix()) {
		return netip.Prefix{}
	}
	return excluded
}

// isPartOf reports whether part is inside whole, and smaller.
func isPartOf(part, whole netip.Prefix) bool {
	return part.Bits() > whole.Bits() && whole.Contains(part.Addr())
}

func (p *plan) checkDelegations(at string, n *network) {
	for i, d := range n.delegations {
		for _, pool := range d.pools {
			for subnet := range p.subnets.overlapping(pool.extent) {
				slot := blockOf(netip.PrefixFrom(subnet.prefix.Addr(), int(d.bits)))
				p.checkOffLink(item(at+".Delegations", i)+".Prefix", d.prefix, d.exclusion.of(slot), subnet)
			}
		}
	}
}

// reservePrefix checks and reserves a host's prefix, if it has one.
func (p *plan) reservePrefix(at string, r Reservation) {
	hasExclusion := r.Exclude != netip.Prefix{}
	if hasExclusion && p.checkPrefix(at+".Exclude", r.Exclude) && !isPartOf(r.Exclude, r.Prefix) {
		p.fail(at+".Exclude", "%v is no part of the host's prefix; give the host a prefix, and exclude a longer one inside it", r.Exclude)
	}
	if r.Prefix == (netip.Prefix{}) || !p.checkPrefix(at+".Prefix", r.Prefix) {
		return
	}
	for subnet := range p.subnets.overlapping(blockOf(r.Prefix).span()) {
		p.checkOffLink(at+".Prefix", r.Prefix, r.Exclude, subnet)
	}
	p.reserve(at+".Prefix", blockOf(r.Prefix))
}

// checkOffLink judges a subnet that overlaps what is delegated. It may be the
// excluded prefix (RFC 6603 §3), but no lease can lie inside another.
func (p *plan) checkOffLink(at string, delegated, excluded netip.Prefix, subnet *source) {
	switch {
	case subnet.prefix != excluded && !isPartOf(subnet.prefix, excluded):
		p.fail(at, "%v overlaps the subnet %v; delegate only what is on no link", delegated, subnet.prefix)
	case len(subnet.pools) > 0:
		p.fail(at, "%v holds the subnet %v, whose addresses cannot be leased as well; make that subnet static only", delegated, subnet.prefix)
	}
}

// excludedFrom returns the part of a delegated prefix that the client is told
// not to use. One that does not ask is told nothing (RFC 6603 §5.2).
func (q *request) excludedFrom(c choice) netip.Prefix {
	if !q.requestsOption(dhcpv6.CodePrefixExclude) {
		return netip.Prefix{}
	}
	if c.prefix() == q.reserved.Prefix && isPartOf(q.reserved.Exclude, c.prefix()) {
		return q.reserved.Exclude.Masked()
	}
	return c.source.exclusion.of(c.block)
}

// prefixOption returns the IA Prefix option for a lease.
func (q *request) prefixOption(c choice, t leaseTimes) dhcpv6.IAPrefix {
	o := dhcpv6.IAPrefix{Prefix: c.prefix(), Preferred: t.preferred, Valid: t.valid}
	if excluded := q.excludedFrom(c); excluded.IsValid() {
		exclude, _ := dhcpv6.NewPrefixExclude(o.Prefix, excluded) // It is a part of the prefix.
		o.Options = dhcpv6.Options{exclude}
	}
	return o
}

// releasesNewExclusion reports whether a Release excludes from one of the IA's
// prefixes what the server did not (RFC 6603 §6.2).
func (m *machine) releasesNewExclusion(q *request, ia dhcpv6.IA) bool {
	if q.Message.Type != dhcpv6.Release {
		return false
	}
	for o := range dhcpv6.All[dhcpv6.IAPrefix](ia.Options) {
		exclude, ok := dhcpv6.Get[dhcpv6.PrefixExclude](o.Options)
		if !ok {
			continue
		}
		excluded, err := exclude.Prefix(o.Prefix)
		r, known := m.table.all.find(blockOf(o.Prefix).span())
		held := known && r.state != ended && r.client == q.Client && r.belongsTo(ia)
		asGranted := held && err == nil && r.route().excluded == excluded
		if held && !asGranted {
			return true
		}
	}
	return false
}

// sortByDelegation puts an IA's prefixes in the order of the configuration,
// since some clients use only the first (RFC 9818, LPD-9). Deprecated ones go last.
func (s *search) sortByDelegation() {
	rank := func(c choice) int {
		if c.source.deprecated(s.q.now) {
			return len(s.sources)
		}
		return slices.Index(s.q.network.delegations, c.source)
	}
	slices.SortStableFunc(s.chosen, func(a, b choice) int { return cmp.Compare(rank(a), rank(b)) })
}

// delegationDetails returns what a lease keeps about a delegated prefix.
func (q *request) delegationDetails(c choice) *details {
	return &details{route: &route{router: q.From, link: q.path.link, relay: q.path.relay(), excluded: q.excludedFrom(c)}}
}

// relay returns the address of the relay nearest to the server, if there is one.
func (r returnPath) relay() netip.Addr {
	if len(r.layers) == 0 {
		return netip.Addr{}
	}
	return r.to.Addr().WithZone("")
}

// completeRoute migrates a prefix that was stored in format 1, which kept no
// link. What neither the contact nor the network tells, the next renewal does.
func (m *machine) completeRoute(r *leaseRecord) {
	if known := r.route(); !known.router.IsValid() || known.link != "" {
		return
	}
	route, network := r.details.route, r.network.Value()
	if c := m.contacts.byClient[r.client]; c != nil && c.network == network {
		route.link, route.relay = c.path.link, c.path.relay()
	} else if n := m.plan.byName[network]; n != nil {
		route.link = n.Link
	}
}
