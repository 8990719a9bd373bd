package stack

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/internal/timers"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
)

// delegation is a host's state under the P flag, by which routers ask each host
// to lease a whole prefix and form its address from that (RFC 9762).
type delegation struct {
	wanted     bool      // routers set the flag
	unreported bool      // the requester has not heard of the last change
	everWanted bool      // so delegated prefixes are for our own use
	fallbackAt time.Time // when SLAAC takes over, if no prefix has come
}

// followsPFlag reports whether an interface with these settings obeys the flag.
func (s *Stack) followsPFlag(cfg InterfaceConfig) bool {
	_, able := s.cfg.Requester.(common.PrefixRequester)
	autoconfigures := !s.cfg.Forward && !cfg.NoSLAAC
	mayLease := cfg.DHCP == DHCPAuto || cfg.DHCP == DHCPStateful
	return able && autoconfigures && mayLease
}

func (i *Interface) delegationChanged(e nd.DelegationEvent) {
	d := &i.delegation
	d.wanted = len(e.Prefixes) > 0
	d.unreported = true
	d.everWanted = d.everWanted || d.wanted
	if !d.wanted {
		d.fallbackAt = time.Time{}
	} else if d.fallbackAt.IsZero() {
		d.fallbackAt = i.stack.now.Add(dhcpTimeout)
	}
}

// notifyDelegation comes before a first request, so that it is the right one.
func (i *Interface) notifyDelegation() {
	if i.delegation.unreported && i.usable {
		wanted := i.delegation.wanted // the call runs later, without the lock
		i.delegation.unreported = false
		i.callRequester(func() { i.stack.cfg.Requester.(common.PrefixRequester).PreferPrefix(i.Name(), wanted) })
	}
}

// advanceDelegation falls back on SLAAC if no prefix has come in time.
func (i *Interface) advanceDelegation(now time.Time) {
	if !timers.Due(i.delegation.fallbackAt, now) {
		return
	}
	i.delegation.fallbackAt = time.Time{}
	if !slices.ContainsFunc(i.dhcp.config.Prefixes, fitsSLAAC) {
		i.nd.IgnoreDelegation(now)
	}
}

func fitsSLAAC(p common.Prefix) bool { return firstSubnet(p).IsValid() }

// firstSubnet returns the lowest /64 of a prefix that is all ours, if there is one.
func firstSubnet(p common.Prefix) (first netip.Prefix) {
	for _, part := range ownParts(p) {
		lower := !first.IsValid() || part.Addr().Less(first.Addr())
		if part.Bits() <= 64 && lower {
			first = netip.PrefixFrom(part.Addr(), 64)
		}
	}
	return first
}

// ownParts returns the fewest prefixes that cover p but for its exclusion
// (RFC 6603 §6.1): at each length, the half that the exclusion is not in.
func ownParts(p common.Prefix) (parts []netip.Prefix) {
	if !p.Excluded.IsValid() || !p.Prefix.Overlaps(p.Excluded) {
		return []netip.Prefix{p.Prefix}
	}
	for bit := p.Prefix.Bits(); bit < p.Excluded.Bits(); bit++ {
		other := p.Excluded.Addr().As16()
		other[bit/8] ^= 0x80 >> (bit % 8)
		parts = append(parts, netip.PrefixFrom(netip.AddrFrom16(other), bit+1).Masked())
	}
	return parts
}

// usePrefixes forms an address in each delegated prefix. The rest of the prefix
// is ours too, so sending there would only loop (RFC 9762 §7.2).
func (i *Interface) usePrefixes(now time.Time, old, prefixes []common.Prefix) (addrs []nd.Address) {
	if !i.delegation.everWanted {
		return nil
	}
	for _, p := range old {
		same := func(kept common.Prefix) bool { return kept.Prefix == p.Prefix && kept.Excluded == p.Excluded }
		if !slices.ContainsFunc(prefixes, same) {
			for _, part := range ownParts(p) {
				i.nd.RemoveRoute(ipv6.Route{Prefix: part})
			}
		}
	}
	for _, p := range prefixes {
		if fitsSLAAC(p) {
			for _, part := range ownParts(p) {
				i.nd.AddRoute(now, ipv6.Route{Prefix: part, Reject: true})
			}
			addrs = append(addrs, nd.Address{
				Addr:   i.nd.AddressIn(firstSubnet(p)),
				Origin: nd.Delegated, PreferredUntil: p.PreferredUntil, ValidUntil: p.ValidUntil,
			})
		}
	}
	if i.delegation.wanted && len(addrs) == 0 && i.delegation.fallbackAt.IsZero() {
		i.delegation.fallbackAt = now.Add(dhcpTimeout)
	}
	return addrs
}
