//go:build linux && (amd64 || arm64)

package main

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

const (
	manyFlows = 10000
	nextHops  = 4

	lanDevice = "lan0"
	wanDevice = "wan0"
)

func (l *lab) forwarding() {
	const unit = "thousands of packets a second among 10,000 flows, "
	ends := []string{oursRouter, oursForwarder}
	l.compare([]work{{name: "forward-tap", unit: unit + "from a TAP to a TAP"}}, ends, l.afresh((*lab).forwardOnTAPs))
	l.compare([]work{{name: "forward-memory", unit: unit + "inside one process"}}, ends, l.alone("forward"))
}

// nextHop is the router for remote(n).
func nextHop(n int) netip.Addr { return netip.AddrFrom16([16]byte{0xfe, 0x80, 14: 1, 15: byte(n)}) }

func remote(n int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 0, 0xf, 0, byte(n)}), 64)
}

// startRouter forwards from lan to wan for as long as the process lives.
func startRouter(end string, lan, wan tun.Device) error {
	var routes []ipv6.Route
	for n := range nextHops {
		routes = append(routes, ipv6.Route{Prefix: remote(n), Router: nextHop(n)})
	}
	outside := []netip.Prefix{netip.MustParsePrefix(farPrefix)}
	if end == oursRouter {
		_, err := sixstack.OpenRouter(sixstack.RouterConfig{
			WAN: wan, LANs: []sixstack.LAN{{Device: lan, MAC: farMAC[:]}},
			Prefixes: []netip.Prefix{netip.MustParsePrefix("2001:db8:1::/64")},
			Config:   sixstack.Config{Addresses: outside, Routes: routes, DHCP: stack.DHCPOff, DADProbes: -1},
		})
		return err
	}
	s := stack.New(stack.Config{Forward: true})
	inside := []netip.Prefix{netip.MustParsePrefix("2001:db8:1::1/64")}
	_, lanErr := s.AddInterface(lan, stack.InterfaceConfig{MAC: farMAC[:], Addresses: inside, DADProbes: -1})
	_, err := s.AddInterface(wan, stack.InterfaceConfig{Addresses: outside, Routes: routes, DADProbes: -1})
	return cmp.Or(lanErr, err)
}

// newDatagram returns a frame for [frame.pickFlow].
func newDatagram() frame {
	src, dst := netip.MustParseAddr("2001:db8:1:0:1::"), netip.MustParseAddr("2001:db8:f:0:ffff::ffff")
	f := newFrame(peerMAC, farMAC, src, dst, protoUDP, udpHeaderLen+messageSize)
	for n, word := range []uint16{50000, 9, udpHeaderLen + messageSize} {
		be.PutUint16(f.transport()[2*n:], word)
	}
	f.setChecksum(6)
	return f
}

// pickFlow gives the frame one of so many pairs of addresses, at random. Each
// word that changes has its complement in another, so the checksum holds.
func (f frame) pickFlow(flows int) {
	n := uint16(rand.IntN(flows))
	be.PutUint16(f[srcAt+14:], n)
	be.PutUint16(f[dstAt+14:], ^n)
	be.PutUint16(f[dstAt+6:], n%nextHops)
	be.PutUint16(f[dstAt+8:], ^(n % nextHops))
}

// offer floods a router with so many flows, and returns the packets that it forwarded a second.
type offer func(flows int, d time.Duration) (float64, error)

// compareFlows takes turns between one flow and many, so that both meet the same machine.
func compareFlows(flood offer, d time.Duration) (r result, err error) {
	const turns = 4
	if err := warmRouter(flood); err != nil {
		return r, err
	}
	for range turns {
		one, oneErr := flood(1, d/turns)
		many, err := flood(manyFlows, d/turns)
		if err := cmp.Or(oneErr, err); err != nil {
			return r, err
		}
		r.OneFlow, r.Value = r.OneFlow+one/turns/1000, r.Value+many/turns/1000
	}
	return r, nil
}

// warmRouter waits until the router has its neighbors, and has seen nearly every flow.
func warmRouter(flood offer) error {
	const turn = 200 * time.Millisecond
	var forwarded float64
	for range 50 {
		rate, err := flood(manyFlows, turn)
		if forwarded += rate * turn.Seconds(); err != nil || forwarded > 5*manyFlows {
			return err
		}
	}
	return errors.New("the router forwards next to nothing")
}
