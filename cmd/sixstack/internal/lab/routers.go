package lab

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/stack"
)

// The bounds of the valid lifetime that the home router gives.
const (
	minLifetime = time.Minute
	MaxLifetime = 90 * time.Minute
)

// oldPrefixLifetime is how long the provider still routes a prefix that it has left.
const oldPrefixLifetime = 2 * time.Minute

// settings are what the student has made of the home router.
type settings struct {
	flags      *sixstack.Flags // nil while the router chooses
	dhcpServer bool
	lifetime   time.Duration
}

func (l *Lab) providerConfig() sixstack.RouterConfig {
	cfg := l.home.Provider
	cfg.LANs = slices.Clone(cfg.LANs)
	cfg.NAT64 = nat64Prefix()
	if l.access.MTU != ethernetMTU {
		cfg.LANs[0].MTU = l.access.MTU
	}
	return cfg
}

func (l *Lab) routerConfig() sixstack.RouterConfig {
	cfg := l.home.Router
	cfg.Lifetimes = server.Lifetimes{Preferred: (l.settings.lifetime / 2).Truncate(time.Second), Valid: l.settings.lifetime}
	cfg.LANs = slices.Clone(cfg.LANs)
	lan := &cfg.LANs[0]
	// Left to itself the router would pass a narrow WAN's MTU on to its hosts,
	// and the student would never see a Packet Too Big.
	lan.MTU, lan.Flags = l.lan.MTU, l.settings.flags
	if !l.settings.dhcpServer {
		lan.DHCP, lan.Flags = stack.DHCPOff, new(l.flags())
	}
	return cfg
}

func (l *Lab) reloadRouter() error { return l.router.router.Reload(l.routerConfig()) }

func (l *Lab) flags() sixstack.Flags {
	if l.settings.flags == nil {
		return sixstack.Flags{Managed: true, Other: true}
	}
	return *l.settings.flags
}

func (l *Lab) setFlags(a Action) error {
	if a.Managed == nil && a.Other == nil {
		return errors.New("no flag is to change; give managed, other or both")
	}
	flags := l.flags()
	if a.Managed != nil {
		flags.Managed = *a.Managed
	}
	if a.Other != nil {
		flags.Other = *a.Other
	}
	bit := map[bool]int{true: 1}
	l.say("the router now advertises M=%d and O=%d", bit[flags.Managed], bit[flags.Other])
	l.settings.flags = &flags
	return l.reloadRouter()
}

// setServer leaves the flags as they are, so that hosts go on asking.
func (l *Lab) setServer(a Action) error {
	start := a.Verb == StartDHCP
	switch {
	case start == l.settings.dhcpServer:
		return nil
	case start:
		l.say("the router's DHCPv6 server starts again")
	default:
		l.say("the router's DHCPv6 server stops")
	}
	l.settings.dhcpServer = start
	return l.reloadRouter()
}

// CheckLifetime says why the home router cannot give that valid lifetime, if it cannot.
func CheckLifetime(d time.Duration) error {
	if !within(d, minLifetime, MaxLifetime) || d%time.Second != 0 {
		return errLifetime
	}
	return nil
}

var errLifetime = errors.New("that lifetime is out of range; use whole seconds, from 60 s to 5400 s (90 minutes)")

func (l *Lab) setLifetime(a Action) error {
	if !within(float64(a.Lifetime), minLifetime.Seconds(), MaxLifetime.Seconds()) {
		return errLifetime
	}
	l.settings.lifetime = time.Duration(a.Lifetime) * time.Second
	life := l.routerConfig().Lifetimes
	l.say("the router's addresses are now preferred for %v, and valid for %v", life.Preferred, life.Valid)
	return l.reloadRouter()
}

// nextPrefix takes a few prefixes in turn. A host keeps a deprecated address for
// up to two hours (RFC 4862 §5.5.3), and would run out of room with ever new ones.
func (l *Lab) nextPrefix() netip.Prefix {
	turns := []netip.Prefix{l.home.Provider.Prefixes[0], netip.MustParsePrefix("2001:db8:aaaa::/48"), netip.MustParsePrefix("2001:db8:bbbb::/48")}
	return turns[(slices.Index(turns, l.prefix)+1)%len(turns)]
}

func (l *Lab) renumber(a Action) error {
	old, next := l.prefix, a.Prefix.Masked()
	if !next.IsValid() {
		next = l.nextPrefix()
	}
	isGlobal := netip.MustParsePrefix("2000::/3").Contains(next.Addr())
	switch {
	case !isGlobal || next.Bits() != 48:
		return fmt.Errorf("the provider cannot use %v; give a global /48, such as %v", next, l.nextPrefix())
	case next.Overlaps(nat64Prefix()):
		return fmt.Errorf("%v holds the prefix of the NAT64; give another, such as %v", next, l.nextPrefix())
	case next == old:
		return fmt.Errorf("the provider has %v already; give another, such as %v", next, l.nextPrefix())
	}
	l.say("the provider moves to %v, and routes %v for %v more", next, old, oldPrefixLifetime)
	l.prefix = next
	now := time.Now()
	retiring := common.Lifetimes{PreferredUntil: now, ValidUntil: now.Add(oldPrefixLifetime)}
	return l.provider.router.SetPrefixes(common.Prefix{Prefix: next}, common.Prefix{Prefix: old, Lifetimes: retiring})
}
