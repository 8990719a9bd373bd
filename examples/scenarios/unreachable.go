package scenarios

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// unreachableNeighbor pulls the cable of the router that a host prefers. Nobody tells
// the host. It finds out by asking, and turns to the other router.
//
//	host --+-- main ---- 2001:db8:f::1
//	       +-- backup -- 2001:db8:f::1
func unreachableNeighbor(l *lab) {
	link, beyond := l.link(), netip.MustParseAddr("2001:db8:f::1")
	host := l.host("host", l.plug(link, "eth0"), sixstack.Config{})
	cable := l.plug(link, "lan")
	plainRouter(l, "main", cable, "2001:db8:1::1/64", beyond, ipv6.High)
	plainRouter(l, "backup", l.plug(link, "lan"), "2001:db8:1::2/64", beyond, ipv6.Low)
	l.await("an address", func() bool { return address(host, nd.SLAAC).Usable() })
	l.ready(host)
	time.Sleep(time.Second) // for both routers to answer its solicitation
	isAnswered := func() bool {
		ctx, cancel := context.WithTimeout(l.ctx, time.Second)
		defer cancel()
		_, err := host.Ping(ctx, beyond, nil)
		return err == nil
	}
	l.say("the host pings %v", beyond)
	l.expect(isAnswered(), "an answer through main")

	l.say("main's cable is pulled")
	cable.SetCable(false)
	pulled := time.Now()
	l.say("the host pings once a second")
	l.expect(!isAnswered(), "the host to go on sending to main")
	l.await("an answer through backup", isAnswered)
	l.summary = fmt.Sprintf("The host turned to backup after %.0f s. Its route through main had half an hour left.\n", time.Since(pulled).Seconds())
}

// plainRouter forwards and advertises, and no more. It has the address beyond on a second link.
func plainRouter(l *lab, name string, lan *vswitch.Port, own string, beyond netip.Addr, preference ipv6.Preference) {
	l.seed++
	s := stack.New(stack.Config{Forward: true, Seed: l.seed, Tracer: l.recorder.Node(name)})
	l.closers = append(l.closers, s)
	far := vswitch.New(l.seed, vswitch.Bare()).Port("far")
	_, err := s.AddInterface(far, stack.InterfaceConfig{Static: true, Addresses: []netip.Prefix{netip.PrefixFrom(beyond, 64)}})
	l.check(err)
	i, err := s.AddInterface(lan, stack.InterfaceConfig{Addresses: prefixes(own), DADProbes: -1})
	l.check(err)
	l.check(i.Advertise(nd.Advertisement{
		Preference: preference, Prefixes: []nd.AdvertisedPrefix{{Prefix: netip.MustParsePrefix(own).Masked()}},
		ReachableTime: 2 * time.Second, // in place of 30 s, to keep the story short
	}))
}
