package leases

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/sixstack/sixstack/dhcpv6"
)

// Filter chooses the rows that agree with one value of each list that has any.
type Filter struct {
	// Addresses find each lease that overlaps them, so also the prefix around an address.
	Addresses []netip.Prefix
	DUIDs     []dhcpv6.DUID
	// Names ignore case and a final dot. A single label is found in every domain.
	Names    []string
	Networks []string
}

// Apply returns show, for the chosen rows only.
func (f Filter) Apply(show func(Row) error) func(Row) error {
	return func(r Row) error {
		leased := r.Prefix
		if !leased.IsValid() {
			leased = netip.PrefixFrom(r.Address, r.Address.BitLen())
		}
		chosen := allows(f.Addresses, leased.Overlaps) && allows(f.Names, r.isNamed) &&
			allows(f.DUIDs, func(d dhcpv6.DUID) bool { return d == r.DUID }) &&
			allows(f.Networks, func(n string) bool { return n == r.Network })
		if !chosen {
			return nil
		}
		return show(r)
	}
}

func allows[T any](wanted []T, matches func(T) bool) bool {
	return len(wanted) == 0 || slices.ContainsFunc(wanted, matches)
}

func (r Row) isNamed(name string) bool {
	host, _, _ := strings.Cut(r.Name, ".")
	return strings.EqualFold(strings.TrimSuffix(name, "."), r.Name) || strings.EqualFold(name, host)
}

// ParseLease reads a prefix, or an address as a /128.
func ParseLease(text string) (netip.Prefix, error) {
	text = strings.Trim(strings.TrimSpace(text), "[]")
	lease, err := netip.ParsePrefix(text)
	if addr, notAddr := netip.ParseAddr(text); notAddr == nil {
		lease, err = netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	if err != nil || !lease.Addr().Is6() {
		return lease, fmt.Errorf("%q is not an IPv6 address or prefix; write one such as 2001:db8::5 or 2001:db8:100::/56", text)
	}
	return lease, nil
}
