package scenarios

import (
	"errors"
	"fmt"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// pathMTU shows that an IPv6 router never fragments. It tells the sender, which
// does so itself from then on.
//
//	near --1500-- router --1280-- far
func pathMTU(l *lab) {
	wide, narrow := l.link(), l.link()
	near := l.host("near", l.plug(wide, "eth0"), sixstack.Config{})
	l.router("router", sixstack.RouterConfig{Prefixes: prefixes("2001:db8::/56"), LANs: []sixstack.LAN{
		{Device: l.plug(wide, "wide"), DHCP: stack.DHCPOff},
		{Device: l.plug(narrow, "narrow", vswitch.MTU(1280)), DHCP: stack.DHCPOff},
	}})
	far := l.host("far", l.plug(narrow, "eth0", vswitch.MTU(1280)), sixstack.Config{})
	l.ready(near, far)

	l.say("near sends a ping of 1,400 bytes")
	target, data := address(far, nd.SLAAC).Addr, make([]byte, 1400)
	_, err := near.Ping(l.ctx, target, data)
	refusal, ok := errors.AsType[*icmpv6.Error](err)
	l.expect(ok && refusal.Type == icmpv6.PacketTooBig, "Packet Too Big")

	l.say("near sends it again")
	_, err = near.Ping(l.ctx, target, data)
	l.check(err)
	l.summary = fmt.Sprintf("The path carries %d bytes, so the second ping went in fragments.\n", refusal.Word)
}
