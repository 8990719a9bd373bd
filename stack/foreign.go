package stack

import (
	"errors"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
)

// receiveForeign decides on a packet for another node. A router forwards what has a
// route, unless it belongs to a flow of a proxy. Interceptors get the rest.
func (l *link) receiveForeign(p *ipv6.Packet) error {
	s := l.stack
	forwards := s.cfg.Forward && !p.Dst.Is4In6()
	switch {
	case forwards && !l.divertsToProxy(p):
		return l.forward(p)
	case !forwards && !s.intercepts():
		return drop.NotForUs
	}
	p.Foreign = true
	return l.receiveOwn(p)
}

// intercepts reports whether an interceptor, or a socket that outlives one, may exist.
func (s *Stack) intercepts() bool {
	return s.tcp.Intercepts() || s.udp.Intercepts() || s.echoes.Load() != nil
}

// divertsToProxy reports whether a router keeps a packet from being forwarded.
func (l *link) divertsToProxy(p *ipv6.Packet) bool {
	if !l.stack.intercepts() {
		return false
	}
	claimed, intercepted := l.stack.proxyWants(p)
	if claimed {
		return true
	}
	return intercepted && l.lacksRoute(p)
}

func (l *link) lacksRoute(p *ipv6.Packet) bool {
	_, err := l.forwardingPath(p)
	return errors.Is(err, drop.NoWayOnward) || errors.Is(err, drop.Unresolved)
}

// proxyWants reports whether a packet belongs to a proxy's socket, and whether an
// interceptor for its kind is open.
func (s *Stack) proxyWants(p *ipv6.Packet) (claimed, intercepted bool) {
	upper := *p
	if err := upper.Walk(); err != nil {
		return false, false
	}
	switch upper.Protocol {
	case ipv6.ProtoTCP:
		return s.tcp.Claims(&upper), s.tcp.Intercepting()
	case ipv6.ProtoUDP:
		return s.udp.Claims(&upper), s.udp.Intercepting()
	case ipv6.ProtoICMP:
		return s.proxyWantsICMP(upper.Payload, p.Zone)
	}
	return false, true // a fragment, whose protocol shows only after reassembly
}

func (s *Stack) proxyWantsICMP(m icmpv6.Message, zone string) (claimed, intercepted bool) {
	if len(m) < icmpv6.HeaderLen {
		return false, false
	}
	if !m.Type().IsError() {
		return false, m.Type() == icmpv6.EchoRequest && s.echoes.Load() != nil
	}
	q, ok := ipv6.ParseQuote(m.Body(), zone)
	return ok && s.sentAsProxy(q), q.Protocol == ipv6.ProtoICMP && s.echoes.Load() != nil
}

// sentAsProxy reports whether a proxy's socket sent a packet: whether it would
// take the answer.
func (s *Stack) sentAsProxy(q ipv6.Quote) bool {
	const portLen, longestHeader = 2, 20
	if len(q.Payload) < 2*portLen {
		return false
	}
	var header [longestHeader]byte
	copy(header[:portLen], q.Payload[portLen:])
	copy(header[portLen:], q.Payload[:portLen])
	answer := &ipv6.Packet{Src: q.Dst, Dst: q.Src, Payload: header[:]}
	switch q.Protocol {
	case ipv6.ProtoTCP:
		return s.tcp.Claims(answer)
	case ipv6.ProtoUDP:
		return s.udp.Claims(answer)
	}
	return false
}
