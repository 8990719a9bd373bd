package stack

import (
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/xlat"
)

// This file is the edge at which IPv4 becomes IPv6 and back. Tracers and counters
// stand outside it, and see what the device does.

func ipVersion(packet []byte) uint8 { return packet[0] >> 4 }

// translateIn makes IPv6 of an IPv4 packet, and leaves any other frame alone.
func (l *link) translateIn(f *tun.Frame) (translated bool, err error) {
	isIPv4 := l.info.Bare && f.Len() > 0 && ipVersion(f.Bytes()) == 4
	switch {
	case !isIPv4:
		return false, nil
	case !l.hasIPv4.Load():
		return false, drop.NotIPv6
	}
	return true, xlat.ToIPv6(f)
}

// translateOut makes IPv4 of a packet to a mapped address, and leaves any other alone.
func (l *link) translateOut(f *tun.Frame) error {
	isMapped := l.info.Bare && ipVersion(f.Bytes()) == 6 && ipv6.Header(f.Bytes()).Dst().Is4In6()
	if !isMapped {
		return nil
	}
	return xlat.ToIPv4(f, uint16(l.stack.random.Uint64())) // a counter would show how much we send
}

// fragment4 translates a packet whole and then cuts it, since ICMP cannot be
// translated in pieces (RFC 7915 §1.2).
func (p *path) fragment4(f *tun.Frame, why string) {
	if err := p.out.translateOut(f); err != nil {
		p.stack.countDrop(err)
		return
	}
	for piece := range xlat.Fragment(f.Bytes(), p.mtu-headerGrowth) {
		p.output(piece, why)
	}
}
