package scenarios

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/examples/internal/gateway"
	"github.com/sixstack/sixstack/internal/nat64"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun/vswitch"
)

const (
	gatewayAddr = "192.0.2.1"
	legacyAddr  = "192.0.2.80"
)

// IPv4 is what lies behind a provider's NAT64:
//
//	provider --IPv6-- gateway --IPv4-- server
//	                192.0.2.1          192.0.2.80
type IPv4 struct {
	// Server has only IPv4. On port 80 it greets each client by its address.
	Server *sixstack.Host
	// Shared is the gateway's IPv4 address.
	Shared netip.Addr
	// Uplink is the provider's cable and Cable the server's, to pull or impair.
	Uplink, Cable *vswitch.Port

	gateway *gateway.Gateway
}

// AddIPv4 gives a provider, whose Config.NAT64 is set, a gateway for that prefix and a
// web server behind it. The tracer is the gateway's and may be nil; server needs no address.
//
// The provider answers for name with the server's address behind the prefix. That is
// what a DNS64 would make of an A record (RFC 6147), for hosts that ignore PREF64.
func AddIPv4(provider *sixstack.Router, name string, tracer stack.Tracer, server sixstack.Config) (*IPv4, error) {
	known := provider.NAT64(context.Background())
	if len(known) == 0 {
		return nil, errors.New("the provider has no NAT64 prefix; set its Config.NAT64, to 2001:db8:64::/96 for example")
	}
	const mtu4 = 1500 - 20 // so that any packet fits Ethernet once it has IPv6's header
	prefix, wire6, wire4 := known[0], vswitch.New(server.Seed, vswitch.Bare()), vswitch.New(server.Seed, vswitch.Bare())
	far := &IPv4{Shared: netip.MustParseAddr(gatewayAddr), Uplink: wire6.Port("nat64"), Cable: wire4.Port("tun0", vswitch.MTU(mtu4))}
	far.Uplink.Impair(vswitch.Impairment{Delay: time.Millisecond})
	far.Cable.Impair(vswitch.Impairment{Delay: time.Millisecond})

	var err error
	server.Static, server.Addresses = true, prefixes(legacyAddr+"/24")
	if far.Server, err = sixstack.Open(far.Cable, server); err != nil {
		return nil, err
	}
	far.gateway, err = gateway.Open(gateway.Config{
		IPv6: wire6.Port("ipv6"), IPv4: wire4.Port("ipv4", vswitch.MTU(mtu4)),
		Prefix: prefix, Addr: far.Shared, Tracer: tracer,
	})
	if err != nil {
		return nil, errors.Join(err, far.Server.Close())
	}
	_, err = provider.AddInterface(far.Uplink, stack.InterfaceConfig{Static: true, DADProbes: -1, Routes: []ipv6.Route{{Prefix: prefix}}})
	synthesized, _ := nat64.Embed(prefix, netip.MustParseAddr(legacyAddr)) // the prefix is good, or there would be no gateway
	err = errors.Join(err, provider.Zone().Add(dns.Binding{Name: name, Addr: synthesized, Owner: "nat64"}), greet(far.Server, "tcp4"))
	if err != nil {
		return nil, errors.Join(err, far.Close())
	}
	return far, nil
}

// Binding ties a client's port to one of the gateway's.
type Binding = gateway.Binding

// Bindings returns those that the gateway has now, the oldest first.
func (far *IPv4) Bindings() []Binding { return far.gateway.Bindings() }

// Close ends the server and the gateway.
func (far *IPv4) Close() error { return errors.Join(far.Server.Close(), far.gateway.Close()) }
