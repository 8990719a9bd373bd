package scenarios

import (
	"net/netip"
	"slices"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

// Home holds the settings of the network that "sixstack demo" and "sixstack lab" start:
//
//	provider --access-- router --lan--+-- laptop
//	                                  +-- printer
//	                                  +-- nas
type Home struct {
	Provider, Router     sixstack.RouterConfig
	Laptop, Printer, NAS sixstack.Config
}

// NewHome returns the settings, given the provider's device and the router's two.
func NewHome(access, wan, lan tun.Device) Home {
	return Home{
		Provider: sixstack.RouterConfig{
			Prefixes: prefixes("2001:db8::/48"), Domain: "example.net",
			LANs: []sixstack.LAN{{Device: access, Delegate: 56, NoSLAAC: true}},
		},
		Router: sixstack.RouterConfig{
			WAN: wan, LANs: []sixstack.LAN{{Device: lan}},
			Config: sixstack.Config{Client: client.Config{RapidCommit: true}},
		},
		Laptop:  sixstack.Config{DHCP: stack.DHCPOff},
		Printer: sixstack.Config{DHCP: stack.DHCPStateless},
		NAS:     sixstack.Config{Client: client.Config{Hostname: "nas", RapidCommit: true}},
	}
}

// AddWWW gives the provider, once it runs, the address and the name of www.example.net.
func (h Home) AddWWW(provider *sixstack.Router) error {
	www := netip.MustParsePrefix("2001:db8::80/64")
	if err := provider.Interface(h.Provider.LANs[0].Device.Info().Name).AddAddress(www); err != nil {
		return err
	}
	return provider.Zone().Add(dns.Binding{Name: "www.example.net", Addr: www.Addr(), Owner: "web"})
}

// home is a whole network, switched on at once.
func home(l *lab) {
	access, lan := l.link(), l.link()
	settings := NewHome(l.plug(access, "access"), l.plug(access, "wan"), l.plug(lan, "lan"))
	provider := l.router("provider", settings.Provider)
	router := l.router("router", settings.Router)
	laptop := l.host("laptop", l.plug(lan, "eth0"), settings.Laptop)
	printer := l.host("printer", l.plug(lan, "eth0"), settings.Printer)
	nas := l.host("nas", l.plug(lan, "eth0"), settings.NAS)
	l.check(settings.AddWWW(provider))
	l.check(greet(provider.Host, "tcp"))

	l.await("the nas to lease an address", func() bool { return address(nas, nd.DHCP).Usable() })
	l.ready(router.Host, laptop, printer, nas)

	found, err := laptop.Resolver().LookupAddrs(l.ctx, "nas")
	l.check(err)
	l.say("the laptop looks up nas, and the router answers %v", found)
	l.expect(slices.Contains(found, address(nas, nd.DHCP).Addr), "the name to lead to the lease")

	status, page := l.fetch(laptop, "http://www.example.net/")
	l.say("the laptop fetches http://www.example.net/ through the router: %s, %q", status, page)
	l.expect(page == "Hello, "+address(laptop, nd.SLAAC).Addr.String(), "the server to see the laptop's own address")

	l.summary = whoHasWhat(
		namedHost{"provider", "hand", provider.Host}, namedHost{"router", "prefix delegation", router.Host},
		namedHost{"laptop", "SLAAC", laptop}, namedHost{"printer", "stateless DHCPv6", printer}, namedHost{"nas", "stateful DHCPv6", nas},
	)
}
