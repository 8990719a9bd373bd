package scenarios

import (
	"net"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/nd"
)

// duplicateAddress clones a machine, with its identity and its static address.
// The clone can form another link-local address, but not another static one.
func duplicateAddress(l *lab) {
	link := l.link()
	cfg := sixstack.Config{Addresses: prefixes("2001:db8::7/64"), Client: client.Config{Store: new(client.MemoryStore)}}
	original := l.host("original", l.plug(link, "eth0"), cfg)
	l.ready(original)

	l.say("a clone of the machine starts, with only a new MAC address")
	cfg.MAC = net.HardwareAddr{2, 0, 0, 0, 0, 2}
	clone := l.host("clone", l.plug(link, "eth0"), cfg)
	l.await("the clone to give way", func() bool {
		return address(clone, nd.Static).State == nd.Duplicate && address(clone, nd.LinkLocal).Usable()
	})
	l.expect(address(clone, nd.LinkLocal).Addr != address(original, nd.LinkLocal).Addr, "another link-local address")
	l.expect(address(original, nd.Static).Usable(), "the original to keep its address")
	l.summary = whoHasWhat(namedHost{"original", "hand", original}, namedHost{"clone", "hand", clone})
}
