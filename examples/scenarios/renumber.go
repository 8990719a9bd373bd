package scenarios

import (
	"net/netip"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/nd"
)

// renumber moves a home to a new prefix while the old one still works. The
// provider sends the router a Reconfigure; the router advertises both prefixes,
// and sends its own Reconfigure to the host.
func renumber(l *lab) {
	old, next := netip.MustParsePrefix("2001:db8:aaaa::/48"), netip.MustParsePrefix("2001:db8:bbbb::/48")
	access, lan := l.link(), l.link()
	quick := sixstack.Config{Client: client.Config{RapidCommit: true}}
	provider := l.router("provider", sixstack.RouterConfig{
		Prefixes: []netip.Prefix{old}, LANs: []sixstack.LAN{{Device: l.plug(access, "access"), Delegate: 56, NoSLAAC: true}},
	})
	router := l.router("router", sixstack.RouterConfig{
		WAN: l.plug(access, "wan"), LANs: []sixstack.LAN{{Device: l.plug(lan, "lan")}}, Config: quick,
	})
	host := l.host("host", l.plug(lan, "eth0"), quick)
	numberedFrom := func(p netip.Prefix) func() bool {
		return func() bool {
			formed, leased := address(host, nd.SLAAC), address(host, nd.DHCP)
			return formed.Usable() && leased.Usable() && p.Contains(formed.Addr) && p.Contains(leased.Addr)
		}
	}
	l.await("addresses in the first prefix", numberedFrom(old))

	l.say("the provider moves to %v, and gives %v one more hour", next, old)
	retiring := common.Lifetimes{PreferredUntil: time.Now(), ValidUntil: time.Now().Add(time.Hour)}
	l.check(provider.SetPrefixes(common.Prefix{Prefix: next}, common.Prefix{Prefix: old, Lifetimes: retiring}))
	l.await("addresses in the second prefix", numberedFrom(next))
	for _, a := range host.Snapshot()[0].Addresses {
		l.expect(!old.Contains(a.Addr) || a.State == nd.Deprecated, "the old addresses to be deprecated")
	}
	l.summary = whoHasWhat(namedHost{"router", "prefix delegation", router.Host}, namedHost{"host", "SLAAC and DHCPv6", host})
}
