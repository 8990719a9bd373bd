package scenarios

import (
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"slices"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

// home is a whole network, switched on at once:
//
//	provider --access-- router --lan--+-- laptop
//	                                  +-- printer
//	                                  +-- nas
func home(l *lab) {
	access, lan := l.link(), l.link()
	provider := l.router("provider", sixstack.RouterConfig{
		Prefixes: prefixes("2001:db8::/48"), Domain: "example.net",
		LANs: []sixstack.LAN{{Device: l.plug(access, "access"), Delegate: 56, NoSLAAC: true}},
	})
	router := l.router("router", sixstack.RouterConfig{
		WAN: l.plug(access, "wan"), LANs: []sixstack.LAN{{Device: l.plug(lan, "lan")}},
		Config: sixstack.Config{Client: client.Config{RapidCommit: true}},
	})
	laptop := l.host("laptop", l.plug(lan, "eth0"), sixstack.Config{DHCP: stack.DHCPOff})
	printer := l.host("printer", l.plug(lan, "eth0"), sixstack.Config{DHCP: stack.DHCPStateless})
	nas := l.host("nas", l.plug(lan, "eth0"), sixstack.Config{Client: client.Config{Hostname: "nas", RapidCommit: true}})
	serveWeb(l, provider)

	l.await("the nas to lease an address", func() bool { return address(nas, nd.DHCP).Usable() })
	l.ready(router.Host, laptop, printer, nas)

	found, err := laptop.Resolver().LookupAddrs(l.ctx, "nas")
	l.check(err)
	l.say("the laptop looks up nas, and the router answers %v", found)
	l.expect(slices.Contains(found, address(nas, nd.DHCP).Addr), "the name to lead to the lease")

	web := &http.Client{Transport: &http.Transport{DialContext: laptop.DialContext, DisableKeepAlives: true}, Timeout: patience}
	response, err := web.Get("http://www.example.net/")
	l.check(err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	l.check(err)
	l.say("the laptop fetches http://www.example.net/ through the router: %s, %q", response.Status, page)
	l.expect(string(page) == "Hello, "+address(laptop, nd.SLAAC).Addr.String(), "the server to see the laptop's own address")

	l.summary = whoHasWhat(
		namedHost{"provider", "hand", provider.Host}, namedHost{"router", "prefix delegation", router.Host},
		namedHost{"laptop", "SLAAC", laptop}, namedHost{"printer", "stateless DHCPv6", printer}, namedHost{"nas", "stateful DHCPv6", nas},
	)
}

// serveWeb makes the provider www.example.net.
func serveWeb(l *lab, provider *sixstack.Router) {
	www := netip.MustParsePrefix("2001:db8::80/64")
	l.check(provider.Interface("access").AddAddress(www))
	l.check(provider.Zone().Add(dns.Binding{Name: "www.example.net", Addr: www.Addr(), Owner: "web"}))
	listener, err := provider.Listen("tcp", ":80")
	l.check(err)
	go func() {
		_ = http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { // until the provider closes
			fmt.Fprint(w, "Hello, ", netip.MustParseAddrPort(r.RemoteAddr).Addr())
		}))
	}()
}
