package server

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unique"

	"github.com/sixstack/sixstack/dhcpv6"
)

const (
	defaultPreferred       = time.Hour
	defaultQuarantine      = 24 * time.Hour
	defaultLeasesPerClient = 16
	maxLeasesPerClient     = 128
	defaultMaxLeases       = 2_000_000
)

// plan is a Config that has been checked, filled in and indexed.
type plan struct {
	Config
	networks      []*network
	byName        map[string]*network
	byLink        map[string]*network
	byInterfaceID map[string]*network
	subnets       spanSet[*source]
	pools         spanSet[*pool]
	reserved      spanSet[block]
	hostNames     map[string]hostKey // which no other client may take
	reservedNames map[string]bool    // which no client may take

	err error // the first mistake
}

type network struct {
	Network
	name         unique.Handle[string]
	subnets      []*source
	delegations  []*source
	staticSource *source // the lifetimes of a static prefix that is in no delegation
	hosts        matcher
	allow, deny  matcher
	usesMACs     bool
}

func compile(c Config) (*plan, error) {
	p := &plan{
		Config: c, byName: map[string]*network{}, byLink: map[string]*network{}, byInterfaceID: map[string]*network{},
		subnets: newSpanSet[*source](), pools: newSpanSet[*pool](), reserved: newSpanSet[block](),
		hostNames: map[string]hostKey{},
	}
	p.Quarantine = cmp.Or(c.Quarantine, defaultQuarantine)
	p.LeasesPerClient = cmp.Or(c.LeasesPerClient, defaultLeasesPerClient)
	p.MaxLeases = cmp.Or(c.MaxLeases, defaultMaxLeases)
	switch {
	case c.DUID != "" && !c.DUID.Valid():
		p.fail("DUID", "a DUID has 3 to 130 bytes; leave it out to have one made")
	case p.Quarantine < time.Second:
		p.fail("Quarantine", "%v is too short; give a second or more", p.Quarantine)
	case p.LeasesPerClient < 0 || p.LeasesPerClient > maxLeasesPerClient:
		p.fail("LeasesPerClient", "%d is out of range; give 1 to %d", p.LeasesPerClient, maxLeasesPerClient)
	case p.MaxLeases < 0:
		p.fail("MaxLeases", "%d is negative; give 1 or more", p.MaxLeases)
	}
	p.Lifetimes = p.checkAndFillLifetimes("Lifetimes", c.Lifetimes, Lifetimes{Preferred: defaultPreferred, Valid: 2 * defaultPreferred})
	p.Options = p.checkAndEncodeOptions("Options", c.Options)
	p.checkSubscribers()
	for i, n := range c.Networks {
		p.addNetwork(item("Networks", i), n)
	}
	// These need every subnet and pool to be known.
	for i, n := range p.networks {
		p.checkDelegations(item("Networks", i), n)
		p.addHosts(item("Networks", i), n)
	}
	p.reserveNames()
	return p, p.err
}

func (p *plan) fail(field, format string, args ...any) {
	if p.err == nil {
		p.err = &ConfigError{field, fmt.Sprintf(format, args...)}
	}
}

func item(list string, i int) string { return fmt.Sprintf("%s[%d]", list, i) }

func (p *plan) addNetwork(at string, c Network) {
	n := &network{Network: c}
	p.networks = append(p.networks, n)
	p.placeNetwork(at, n)
	n.Lifetimes = p.checkAndFillLifetimes(at+".Lifetimes", c.Lifetimes, p.Lifetimes)
	n.staticSource = &source{network: n, delegates: true, lifetimes: n.Lifetimes}
	n.Domain = strings.ToLower(strings.TrimSuffix(c.Domain, "."))
	p.checkName(at+".Domain", c.Domain)
	n.Options = override(p.Options, p.checkAndEncodeOptions(at+".Options", c.Options))
	if c.Unicast.IsValid() && !routable(c.Unicast) {
		p.fail(at+".Unicast", "%v cannot be reached by clients; give a global address of this server", c.Unicast)
	}
	for i, s := range c.Subnets {
		p.addSubnet(item(at+".Subnets", i), n, s)
	}
	p.addDelegations(at, n)
	n.allow = p.compileMatcher(at+".Allow", n, c.Allow)
	n.deny = p.compileMatcher(at+".Deny", n, c.Deny)
	n.Classes = slices.Clone(c.Classes)
	for i, class := range c.Classes {
		p.checkMatchAndNoteMAC(item(at+".Classes", i), n, class.Match)
		n.Classes[i].Options = p.checkAndEncodeOptions(item(at+".Classes", i)+".Options", class.Options)
	}
	for i, key := range c.Keys {
		if len(key.Secret) == 0 {
			p.fail(item(at+".Keys", i), "the key has no secret; give the one that its clients have")
		}
		found, _ := n.authKey(key.ID)
		zeroAfterFirst := key.ID == 0 && i > 0 // Zero stands for the first key.
		if zeroAfterFirst || found != &n.Keys[i] {
			p.fail(item(at+".Keys", i), "the key ID %d does not tell this key from the others; give each its own, above zero", key.ID)
		}
	}
}

// placeNetwork records the ways in which a message can belong to n.
func (p *plan) placeNetwork(at string, n *network) {
	register := func(index map[string]*network, field, value string) {
		if other := index[value]; other != nil {
			p.fail(at+field, "%q already belongs to the network %q; merge the two, or change one", value, other.Name)
		}
		index[value] = n
	}
	switch {
	case n.Link != "":
		n.Name = cmp.Or(n.Name, n.Link)
		register(p.byLink, ".Link", n.Link)
	case len(n.InterfaceIDs) > 0:
		n.Name = cmp.Or(n.Name, n.InterfaceIDs[0])
	case len(n.Subnets) > 0:
		n.Name = cmp.Or(n.Name, n.Subnets[0].Prefix.String())
	default:
		p.fail(at, "no message can belong to this network; give it an interface, a subnet or an Interface-Id")
	}
	for i, id := range n.InterfaceIDs {
		register(p.byInterfaceID, item(".InterfaceIDs", i), id)
	}
	register(p.byName, ".Name", n.Name)
	n.name = unique.Make(n.Name)
}

func (p *plan) addSubnet(at string, n *network, c Subnet) {
	if !p.checkPrefix(at+".Prefix", c.Prefix) {
		return
	}
	s := &source{network: n, prefix: c.Prefix, bits: addrBits, until: c.Until}
	s.lifetimes = p.checkAndFillLifetimes(at+".Lifetimes", c.Lifetimes, n.Lifetimes)
	if other, ok := p.subnets.find(s.span()); ok {
		p.fail(at+".Prefix", "%v overlaps the subnet %v; remove or shrink one", c.Prefix, other.prefix)
		return
	}
	p.subnets.add(s.span().first, s)
	n.subnets = append(n.subnets, s)

	switch {
	case c.StaticOnly && len(c.Pools) > 0:
		p.fail(at+".StaticOnly", "a subnet for static addresses only cannot have pools; remove one or the other")
	case !c.StaticOnly && len(c.Pools) == 0:
		p.addPool(at+".Prefix", s, block{s.span().first, max(64, uint8(c.Prefix.Bits()))}.span())
	}
	for i, r := range c.Pools {
		switch at := item(at+".Pools", i); {
		case !c.Prefix.Contains(r.First) || !c.Prefix.Contains(r.Last):
			p.fail(at, "the pool %v-%v is not inside the subnet %v; correct one of them", r.First, r.Last, c.Prefix)
		case r.Last.Less(r.First):
			p.fail(at, "the pool %v-%v ends before it begins; put the lower address first", r.First, r.Last)
		default:
			p.addPool(at, s, span{u128Of(r.First), u128Of(r.Last)})
		}
	}
}

func (p *plan) addPool(at string, s *source, extent span) {
	pool, ok := newPool(s, extent)
	if !ok {
		p.fail(at, "the pool %v has more than 2^64 leases; make it smaller", extent)
	} else if other, ok := p.pools.find(extent); ok {
		p.fail(at, "the pool %v overlaps the pool %v; remove or shrink one", extent, other.extent)
	} else {
		p.pools.add(pool.extent.first, pool)
		s.pools = append(s.pools, pool)
	}
}

func (p *plan) addHosts(at string, n *network) {
	n.Hosts = slices.Clone(n.Hosts)
	for i := range n.Hosts {
		at := item(at+".Hosts", i)
		h := &n.Hosts[i]
		if (h.DUID == "") == (h.HardwareAddr == nil) {
			p.fail(at, "give a host either a DUID or a link-layer address, and not both")
		}
		match := Match{DUID: h.DUID, HardwareAddr: h.HardwareAddr}
		p.checkMatchAndNoteMAC(at, n, match)
		if !n.hosts.add(match, i) {
			p.fail(at, "this client is listed twice; merge its entries")
		}
		if h.Addr.IsValid() {
			p.reserveAddr(at+".Addr", n, h.Addr)
		}
		for j, addr := range h.OtherAddrs {
			p.reserveAddr(item(at+".OtherAddrs", j), n, addr)
		}
		p.reservePrefix(at, h.Reservation)
		if _, ok := n.authKey(h.KeyID); !ok && h.KeyID != 0 {
			p.fail(at+".KeyID", "this network has no key %d; add it, or name another", h.KeyID)
		}
		p.checkName(at+".Name", h.Name)
		if name := n.qualify(h.Name, fromReservation); name != "" {
			p.hostNames[strings.TrimSuffix(name, ".")] = hostKey{h.DUID, string(h.HardwareAddr)}
		}
		h.Options = p.checkAndEncodeOptions(at+".Options", h.Options)
	}
}

// reserveNames begins with the names by which hosts find a proxy, a tunnel's
// router (RFC 5214 §8.3.2) and themselves (RFC 6761 §6.3).
func (p *plan) reserveNames() {
	p.reservedNames = map[string]bool{"wpad": true, "isatap": true, "localhost": true}
	for i, name := range p.ReservedNames {
		p.checkName(item("ReservedNames", i), name)
		p.reservedNames[strings.ToLower(strings.TrimSuffix(name, "."))] = true
	}
}

func (p *plan) reserveAddr(at string, n *network, addr netip.Addr) {
	if s := n.subnetOf(addr); s == nil || !s.assignable(addrBlock(addr)) {
		p.fail(at, "%v is not an address for a host in a subnet of this network; correct it, or add its subnet", addr)
		return
	}
	p.reserve(at, addrBlock(addr))
}

func (p *plan) reserve(at string, b block) {
	if other, ok := p.reserved.find(b.span()); ok {
		p.fail(at, "%v is already reserved for another host; give each its own", other.span())
		return
	}
	p.reserved.add(b.first, b)
}

func (p *plan) readsMACs() bool {
	return p.Policy != nil || slices.ContainsFunc(p.networks, func(n *network) bool { return n.usesMACs })
}

// poolOf returns the pool that has b as a slot for any client, or nil.
func (p *plan) poolOf(b block, delegated bool) *pool {
	pool, ok := p.pools.find(b.span())
	if !ok || pool.source.delegates != delegated || pool.source.bits != b.bits || !p.unreserved(pool, b) {
		return nil
	}
	return pool
}

func (p *plan) unreserved(pool *pool, slot block) bool {
	_, reserved := p.reserved.find(slot.span())
	return !reserved && pool.source.assignable(slot)
}

// assignable excludes anycast addresses: a subnet's first is one (RFC 4291 §2.6.1).
func (s *source) assignable(b block) bool {
	if s.delegates {
		return true
	}
	subnetRouterAnycast := s.prefix.Bits() < 127 && b.first == u128Of(s.prefix.Addr())
	return !isReservedIID(b.first) && !subnetRouterAnycast
}

func (n *network) subnetOf(addr netip.Addr) *source { return sourceOf(n.subnets, addr) }

func sourceOf(sources []*source, addr netip.Addr) *source {
	for _, s := range sources {
		if s.prefix.Contains(addr) {
			return s
		}
	}
	return nil
}

// authKey returns the key with an ID, or the first for zero.
func (n *network) authKey(id uint32) (*dhcpv6.DelayedKey, bool) {
	for i := range n.Keys {
		if id == 0 || n.Keys[i].ID == id {
			return &n.Keys[i], true
		}
	}
	return nil, false
}
