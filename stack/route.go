package stack

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
)

var errRejected = fmt.Errorf("a route rejects the destination: %w", syscall.ENETUNREACH)

// route is path for the transports, which must not get a nil that is not nil.
func (s *Stack) route(flow ipv6.Flow) (ipv6.Path, error) {
	p, err := s.path(flow)
	if err != nil {
		return nil, err
	}
	return p, nil
}

// path returns the path for a flow: from the cache without a lock if it can.
func (s *Stack) path(flow ipv6.Flow) (*path, error) {
	hash := hashFlow(flow)
	if p := s.paths.Load().find(flow, hash); p != nil && p.Current() {
		return p, nil
	}
	now := s.beginUpdate()
	defer s.commitUpdate()
	p := &path{stack: s, flow: flow, hash: hash, epoch: s.epoch.Load()}
	if err := s.findPath(now, p); err != nil {
		return nil, err
	}
	s.paths.Store(s.paths.Load().with(p))
	return p, nil
}

// findPath fills in p from its flow.
func (s *Stack) findPath(now time.Time, p *path) error {
	if s.err != nil {
		return s.err
	}
	src, dst := socket.Map(p.flow.Src), socket.Map(p.flow.Dst)
	if err := s.checkEnds(src, dst); err != nil {
		return err
	}
	only, err := s.requiredInterface(p.flow)
	if err != nil {
		return err
	}
	if only != nil {
		p.zone = only.Name()
	}
	p.src, p.dst = ipv6.Zoned(src, p.zone), ipv6.Zoned(dst, p.zone)
	if src.IsValid() && !p.flow.Foreign && !s.isLocal(p.src) {
		return errNotOurs(src)
	}
	if !dst.IsMulticast() && s.isLocal(p.dst) {
		p.src = cmp.Or(p.src, p.dst)
		p.mtu, p.hopLimit = loopbackMTU, loopbackHopLimit
		return nil
	}
	if src.IsLoopback() {
		return fmt.Errorf("the loopback address cannot reach %v: %w", dst.Unmap(), syscall.ENETUNREACH)
	}
	if dst.Is4In6() {
		return s.findOutboundPath4(p, only)
	}
	return s.findOutboundPath(now, p, only)
}

// checkEnds refuses addresses that no packet can go between. src may be the zero Addr.
func (s *Stack) checkEnds(src, dst netip.Addr) error {
	if err := cmp.Or(s.checkFamily(src), s.checkFamily(dst)); err != nil {
		return err
	}
	switch {
	case socket.IsWildcard(dst):
		return fmt.Errorf("no destination address: %w", syscall.EDESTADDRREQ)
	case src.IsValid() && src.Is4In6() != dst.Is4In6():
		return fmt.Errorf("%v cannot reach %v, which is of the other family: %w", src.Unmap(), dst.Unmap(), syscall.EAFNOSUPPORT)
	case !dst.Is4In6() && dst.IsMulticast() && hasReservedScope(dst):
		return fmt.Errorf("%v has the reserved scope 0: %w", dst, syscall.EINVAL)
	}
	return nil
}

// requiredInterface returns the interface that a flow is tied to by its zones,
// or nil if it may use any.
func (s *Stack) requiredInterface(f ipv6.Flow) (*Interface, error) {
	zone := cmp.Or(f.Zone, f.Dst.Zone(), f.Src.Zone())
	if cmp.Or(f.Dst.Zone(), zone) != zone || cmp.Or(f.Src.Zone(), zone) != zone {
		return nil, fmt.Errorf("%v is not on interface %q: %w", f.Dst, cmp.Or(f.Src.Zone(), zone), syscall.ENETUNREACH)
	}
	if zone == "" && !ipv6.NeedsZone(f.Dst) && !ipv6.NeedsZone(f.Src) {
		return nil, nil
	}
	return s.interfaceFor(zone)
}

func (s *Stack) findOutboundPath(now time.Time, p *path, only *Interface) error {
	src, dst := p.src.WithZone(""), p.dst.WithZone("")
	out, hop, err := s.nextHop(only, src, dst)
	if p.flow.MaybeNeighbor && only != nil && errors.Is(err, syscall.ENETUNREACH) {
		out, hop = only, nd.Hop{Addr: dst}
		err = nil
	}
	if err != nil {
		return err
	}
	if !src.IsValid() {
		source, err := s.selectSource(out, hop, dst)
		if err != nil {
			return err
		}
		// The choice of source may call for another router (RFC 8028 §3.2).
		src = source.Addr
		if better, ok := out.nd.NextHop(src, dst); ok {
			hop = better
		}
	}
	out.nd.ProbeBetterRouters(now, src, dst)

	p.out = out.link.Load()
	p.zone = out.Name()
	p.hop = hop.Addr
	p.src = ipv6.Zoned(src, p.zone)
	p.mac, p.resolved = out.nd.Lookup(hop.Addr)
	p.mtu = s.pathMTUs.Get(p.dst, out.nd.MTU())
	p.hopLimit = out.nd.HopLimit()
	p.linkMTU = out.nd.MTU()
	if dst.IsMulticast() {
		p.hopLimit = 1 // RFC 3493 §5.2
		p.alsoLocal = s.accepts(dst, p.zone)
	}
	return nil
}

// nextHop finds the best hop over all interfaces, or on only one.
func (s *Stack) nextHop(only *Interface, src, dst netip.Addr) (out *Interface, best nd.Hop, err error) {
	if only != nil && !only.nd.Running() {
		return nil, best, fmt.Errorf("interface %q: %w", only.Name(), syscall.ENETDOWN)
	}
	for _, i := range s.interfaces {
		allowed := only == nil || i == only
		if !allowed || !i.nd.Running() {
			continue
		}
		hop, ok := i.nd.NextHop(src, dst)
		if !ok {
			continue
		}
		if out == nil || hop.Compare(best) < 0 {
			out, best = i, hop
		}
	}
	if out == nil {
		return nil, best, syscall.ENETUNREACH
	}
	if best.Rejected() {
		return nil, best, errRejected
	}
	return out, best, nil
}

// selectSource gathers the candidates of RFC 6724 §4.
func (s *Stack) selectSource(out *Interface, hop nd.Hop, dst netip.Addr) (ipv6.Source, error) {
	var candidates []ipv6.Source
	for _, i := range s.interfaces {
		if i != out && !dst.IsGlobalUnicast() {
			continue // only a global destination may take another interface's address
		}
		dstOnLink := i == out && hop.Addr == dst && !out.leadsBeyondLink(dst)
		for _, a := range i.nd.Addresses() {
			// No router passes on a link-local source, so it is better to fail now.
			reaches := !a.Addr.IsLinkLocalUnicast() || dstOnLink
			if a.Usable() && reaches {
				candidates = append(candidates, ipv6.Source{
					Addr: a.Addr, Deprecated: a.State == nd.Deprecated, Temporary: a.Temporary,
					Outgoing: i == out, FromNextHop: out.nd.Advertised(hop.Addr, a.Addr),
				})
			}
		}
	}
	source, ok := ipv6.SelectSource(candidates, dst)
	if !ok {
		return source, fmt.Errorf("this host has no address yet that reaches %v: %w", dst, syscall.EADDRNOTAVAIL)
	}
	return source, nil
}

// leadsBeyondLink reports whether dst is taken to lie behind the other end of a tunnel
// that the program has numbered, although a tunnel's routes name no router.
func (i *Interface) leadsBeyondLink(dst netip.Addr) bool {
	numbered := i.static || len(i.ipv4.addresses) > 0
	return numbered && i.link.Load().info.Bare && dst.IsGlobalUnicast()
}

// SortDestinations puts addresses in the order in which to try them
// (RFC 6724 §6).
func (s *Stack) SortDestinations(addrs []netip.Addr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	plain := make(map[netip.Addr]netip.Addr, len(addrs))
	for at, a := range addrs { // the rules know IPv4 in its mapped form (RFC 6724 §3.2)
		addrs[at] = socket.Map(a)
		plain[addrs[at]] = a
	}
	ipv6.SortDestinations(addrs, s.likelySource)
	for at, a := range addrs {
		addrs[at] = plain[a]
	}
}

// likelySource returns the address that a new flow to dst would come from, if any.
func (s *Stack) likelySource(dst netip.Addr) (ipv6.Source, bool) {
	if s.isLocal(dst) {
		return ipv6.Source{Addr: dst}, true
	}
	if dst.Is4In6() {
		p := &path{dst: dst}
		err := s.findOutboundPath4(p, nil)
		return ipv6.Source{Addr: p.src}, err == nil
	}
	dst = dst.WithZone("")
	out, hop, err := s.nextHop(nil, netip.Addr{}, dst)
	if err != nil {
		return ipv6.Source{}, false
	}
	source, err := s.selectSource(out, hop, dst)
	return source, err == nil
}
