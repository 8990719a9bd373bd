package nd

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/nat64"
	"github.com/sixstack/sixstack/ipv6"
)

// Defaults and bounds of RFC 4861 §6.2.1.
const (
	defaultMaxInterval = 600 * time.Second
	defaultValid       = 30 * 24 * time.Hour
	defaultPreferred   = 7 * 24 * time.Hour
	maxRouterLifetime  = 9000 * time.Second
)

// Advertisement is what a router tells the hosts of a link. The zero value
// offers a default route and nothing else.
type Advertisement struct {
	// Managed sends hosts to DHCPv6 for addresses, and Other for options.
	Managed, Other bool
	// RouterLifetime is how long the default route lasts. It defaults to three
	// times MaxInterval. NotDefault offers no default route.
	RouterLifetime time.Duration
	NotDefault     bool
	Preference     ipv6.Preference
	// The time between unsolicited advertisements is drawn from this range.
	// They default to ten minutes and a third of MaxInterval.
	MinInterval, MaxInterval time.Duration

	// These tune the hosts and the router itself. Zero leaves them alone.
	HopLimit                    uint8
	MTU                         int
	ReachableTime, RetransTimer time.Duration

	Prefixes []AdvertisedPrefix
	Routes   []AdvertisedRoute
	// DNS and Search are name servers and search domains (RFC 8106).
	DNS    []netip.Addr
	Search []string
	// DNSLifetime defaults to three times MaxInterval.
	DNSLifetime Lifetime
	// NAT64 lists the prefixes behind which hosts reach IPv4 (PREF64, RFC 8781).
	NAT64 []AdvertisedNAT64
}

// AdvertisedPrefix is a prefix of the link. The router needs an address or a
// route of its own in it, to deliver there.
type AdvertisedPrefix struct {
	Prefix netip.Prefix
	// OffLink clears the L flag: neighbors talk through the router.
	OffLink bool
	// NoSLAAC clears the A flag: hosts form no address from the prefix.
	NoSLAAC bool
	// PreferDelegation sets the P flag: hosts should ask DHCPv6 for a prefix
	// of their own instead (RFC 9762).
	PreferDelegation bool
	// Valid defaults to 30 days, and Preferred to 7, within Valid.
	Valid, Preferred Lifetime
}

// AdvertisedRoute is a prefix that the router leads to (RFC 4191 §2.3).
type AdvertisedRoute struct {
	Prefix     netip.Prefix
	Preference ipv6.Preference
	// Lifetime defaults to three times MaxInterval.
	Lifetime Lifetime
}

// Lifetime is how long hosts may rely on something that was advertised.
type Lifetime struct {
	// For counts from each advertisement. Zero takes the default.
	For time.Duration
	// Until, if set, is a moment that no advertisement reaches beyond. One in
	// the past withdraws the thing.
	Until time.Time
}

// Forever is a [Lifetime.For] that does not end.
const Forever = time.Duration(forever) * time.Second

func (l Lifetime) seconds(now time.Time, byDefault time.Duration) uint32 {
	d := min(cmp.Or(l.For, byDefault), Forever)
	if !l.Until.IsZero() {
		d = min(d, l.Until.Sub(now))
	}
	return uint32(max(d, 0) / time.Second)
}

// withDefaults returns a copy that shares nothing with a and has every default.
func (a Advertisement) withDefaults() Advertisement {
	a.Prefixes = slices.Clone(a.Prefixes)
	a.Routes = slices.Clone(a.Routes)
	a.DNS = slices.Clone(a.DNS)
	a.Search = slices.Clone(a.Search)
	a.NAT64 = slices.Clone(a.NAT64)
	a.MaxInterval = cmp.Or(a.MaxInterval, defaultMaxInterval)
	a.MinInterval = cmp.Or(a.MinInterval, max(a.MaxInterval/3, minAdvertDelay))
	a.RouterLifetime = cmp.Or(a.RouterLifetime, 3*a.MaxInterval)
	return a
}

func (a Advertisement) check(linkMTU int) error {
	mtuInRange := ipv6.MinMTU <= a.MTU && a.MTU <= linkMTU
	switch {
	case a.MaxInterval < 4*time.Second || a.MaxInterval > 1800*time.Second:
		return fmt.Errorf("MaxInterval is %v; use 4s to 30m", a.MaxInterval)
	case a.MinInterval < minAdvertDelay || a.MinInterval > a.MaxInterval*3/4:
		return fmt.Errorf("MinInterval is %v; use 3s to three quarters of MaxInterval", a.MinInterval)
	case a.RouterLifetime < a.MaxInterval || a.RouterLifetime > maxRouterLifetime:
		return fmt.Errorf("RouterLifetime is %v; use MaxInterval to 2h30m, or set NotDefault", a.RouterLifetime)
	case a.MTU != 0 && !mtuInRange:
		return fmt.Errorf("MTU is %d; use %d to the device's %d", a.MTU, ipv6.MinMTU, linkMTU)
	case min(a.ReachableTime, a.RetransTimer) < 0 || a.ReachableTime > maxReachable || a.RetransTimer.Milliseconds() > math.MaxUint32:
		return errors.New("ReachableTime or RetransTimer is out of range; use 0 to 1h")
	}
	return a.checkLists()
}

func (a Advertisement) checkLists() error {
	for _, p := range a.Prefixes {
		if !p.Prefix.IsValid() || !isUnicast(p.Prefix.Addr()) || p.Prefix.Addr().IsLinkLocalUnicast() {
			return fmt.Errorf("%v cannot be advertised; use a global or unique local prefix, such as 2001:db8::/64", p.Prefix)
		}
	}
	for _, r := range a.Routes {
		if !r.Prefix.IsValid() || !r.Prefix.Addr().Is6() {
			return fmt.Errorf("route to %v: use an IPv6 prefix", r.Prefix)
		}
	}
	for _, server := range a.DNS {
		if !isUnicast(server) {
			return fmt.Errorf("name server %v: use a unicast IPv6 address", server)
		}
	}
	for _, domain := range a.Search {
		if !IsSearchDomain(domain) {
			return fmt.Errorf("search domain %q: use letters, digits and hyphens, as in home.arpa", domain)
		}
	}
	for _, p := range a.NAT64 {
		if err := nat64.Check(p.Prefix); err != nil {
			return err
		}
	}
	return nil
}

// IsSearchDomain reports whether an advertisement can carry the name.
func IsSearchDomain(domain string) bool {
	name, rest, ok := parseName(appendName(nil, domain))
	return ok && len(rest) == 0 && name != "" && name == strings.TrimSuffix(domain, ".")
}

func appendName(b []byte, name string) []byte {
	for label := range strings.SplitSeq(strings.TrimSuffix(name, "."), ".") {
		b = append(append(b, uint8(len(label))), label...)
	}
	return append(b, 0)
}

// messages returns as many advertisements as the options need to fit the MTU
// (RFC 4861 §6.2.3). They may not be fragmented.
func (a Advertisement) messages(now time.Time, mac MAC, mtu int) []icmpv6.Message {
	header := appendMAC(a.header(), optSourceMAC, mac)
	all := []icmpv6.Message{slices.Clone(header)}
	for _, option := range a.options(now) {
		if ipv6.HeaderLen+len(all[len(all)-1])+len(option) > mtu {
			all = append(all, slices.Clone(header))
		}
		all[len(all)-1] = append(all[len(all)-1], option...)
	}
	return all
}

func (a Advertisement) header() icmpv6.Message {
	flags := flagIf(a.Managed, flagManaged) | flagIf(a.Other, flagOther)
	var seconds uint32
	if !a.NotDefault { // without a route there is no preference (RFC 4191 §2.2)
		flags |= preferenceBits(a.Preference)
		seconds = uint32(a.RouterLifetime / time.Second)
	}
	word := uint32(cmp.Or(a.HopLimit, defaultHopLimit))<<24 | uint32(flags)<<16 | seconds
	return icmpv6.New(icmpv6.RouterAdvertisement, 0, word,
		appendWords(nil, uint32(a.ReachableTime.Milliseconds()), uint32(a.RetransTimer.Milliseconds())))
}

func (a Advertisement) options(now time.Time) (all [][]byte) {
	// Each begins with two bytes of its own, then 32-bit words, then the rest.
	add := func(kind, first, second uint8, rest []byte, words ...uint32) {
		all = append(all, appendOption(nil, kind, append(appendWords([]byte{first, second}, words...), rest...)))
	}
	if a.MTU != 0 {
		add(optMTU, 0, 0, nil, uint32(a.MTU))
	}
	for _, p := range a.Prefixes {
		flags := flagIf(!p.OffLink, flagOnLink) | flagIf(!p.NoSLAAC, flagAutonomous) | flagIf(p.PreferDelegation, flagDelegation)
		valid := p.Valid.seconds(now, defaultValid)
		preferred := min(p.Preferred.seconds(now, defaultPreferred), valid)
		add(optPrefix, uint8(p.Prefix.Bits()), flags, p.Prefix.Masked().Addr().AsSlice(), valid, preferred, 0)
	}
	for _, r := range a.Routes {
		needed := (r.Prefix.Bits() + 63) / 64 * 8
		add(optRoute, uint8(r.Prefix.Bits()), preferenceBits(r.Preference), r.Prefix.Masked().Addr().AsSlice()[:needed],
			r.Lifetime.seconds(now, 3*a.MaxInterval))
	}
	dnsSeconds := a.DNSLifetime.seconds(now, 3*a.MaxInterval)
	for servers := range slices.Chunk(a.DNS, maxDNSEntries) {
		var list []byte
		for _, server := range servers {
			list = append(list, server.AsSlice()...)
		}
		add(optRDNSS, 0, 0, list, dnsSeconds)
	}
	for domains := range slices.Chunk(a.Search, 4) { // four of the longest fit any link
		var list []byte
		for _, domain := range domains {
			list = appendName(list, domain)
		}
		add(optDNSSL, 0, 0, list, dnsSeconds)
	}
	for _, p := range a.NAT64 {
		all = append(all, p.option(now, 3*a.MaxInterval))
	}
	return all
}

// final returns the final advertisement, which withdraws all that needs this
// router (RFC 4861 §6.2.5, RFC 4191 §4). The link keeps its prefixes.
func (a Advertisement) final(now time.Time) Advertisement {
	a = a.withDefaults()
	a.NotDefault = true
	a.DNSLifetime.Until = now
	for i := range a.Routes {
		a.Routes[i].Lifetime.Until = now
	}
	for i := range a.NAT64 {
		a.NAT64[i].Lifetime.Until = now
	}
	return a
}

func flagIf(set bool, flag uint8) uint8 {
	if set {
		return flag
	}
	return 0
}

func preferenceBits(p ipv6.Preference) uint8 { return uint8(cmp.Compare(p, 0)) & 3 << 3 }

func appendWords(b []byte, words ...uint32) []byte {
	for _, word := range words {
		b = binary.BigEndian.AppendUint32(b, word)
	}
	return b
}
