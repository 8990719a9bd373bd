package stack

import (
	"errors"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
)

func (s *Stack) receiveICMP(from *link, p *ipv6.Packet) error {
	m, err := icmpv6.Parse(p)
	if err != nil {
		return err
	}
	wanted := s.copyToSockets(p, m)
	err = s.handleICMP(from, p, m)
	uselessToUs := errors.Is(err, drop.ICMPUnhandled) || errors.Is(err, drop.ICMPUnmatched)
	if wanted && uselessToUs {
		return nil
	}
	return err
}

func (s *Stack) handleICMP(from *link, p *ipv6.Packet, m icmpv6.Message) error {
	switch {
	case m.Type().IsError():
		return s.receiveError(p, m)
	case p.Foreign:
		return s.interceptEcho(p, m)
	case m.Type() == icmpv6.EchoRequest:
		reply := icmpv6.New(icmpv6.EchoReply, 0, m.Word(), m.Body())
		return s.sendICMP(s.replyFlow(p), reply, "answering a ping (RFC 4443 §4.2)")
	case m.Type() == icmpv6.EchoReply:
		return s.receiveEchoReply(p, m)
	case from == nil:
		return drop.ICMPUnhandled
	}
	now := s.beginUpdate()
	defer s.commitUpdate()
	switch {
	case !from.inUse() || !from.iface.nd.Running():
		return drop.LinkDown
	case m.Type() == icmpv6.ListenerQuery || m.Type() == icmpv6.ListenerReportV1:
		return from.iface.mld.Receive(now, p, m)
	case m.Type() >= icmpv6.RouterSolicitation && m.Type() <= icmpv6.Redirect:
		return from.iface.nd.Receive(now, p, m)
	}
	return drop.ICMPUnhandled
}

// replyFlow answers from the address that was asked, if that is ours alone
// (RFC 4443 §2.2).
func (s *Stack) replyFlow(p *ipv6.Packet) ipv6.Flow {
	if !p.Foreign && s.kindOf(p.Dst) != unicast {
		return ipv6.Flow{Dst: p.Src}
	}
	return ipv6.Flow{Src: p.Dst, Dst: p.Src, Foreign: p.Foreign}
}

func (s *Stack) sendICMP(flow ipv6.Flow, m icmpv6.Message, why string) error {
	path, err := s.route(flow)
	if err != nil {
		return drop.NoRoute
	}
	return path.Send(m.Frame(path.Src(), path.Dst()), ipv6.Fields{Protocol: ipv6.ProtoICMP}, why)
}

func (s *Stack) sendError(flow ipv6.Flow, m icmpv6.Message, why string) {
	now := s.beginUpdate()
	allowed := s.errorLimit.Allow(now)
	s.commitUpdate()
	if !allowed {
		s.countDrop(drop.ICMPRateLimit)
	} else if err := s.sendICMP(flow, m, why); err != nil {
		s.countDrop(err)
	}
}

// receiveError believes an error only if it quotes a packet that we could have
// sent (RFC 8201 §4).
func (s *Stack) receiveError(p *ipv6.Packet, m icmpv6.Message) error {
	q, ok := ipv6.ParseQuote(m.Body(), p.Zone)
	if !ok {
		return drop.ICMPShort
	}
	if m.Type() == icmpv6.PacketTooBig && m.Word() < ipv6.MinMTU {
		return drop.ICMPBadMTU
	}
	sentAsProxy := p.Foreign && q.Src == p.Dst
	ours := s.isLocal(q.Src) || sentAsProxy
	oneFamily := q.Src.Is4In6() == p.Src.Is4In6() && q.Dst.Is4In6() == p.Src.Is4In6()
	if !ours || !oneFamily {
		return drop.ICMPUnmatched
	}
	e := &icmpv6.Error{From: p.Src.Unmap(), Type: m.Type(), Code: m.Code(), Word: m.Word()}
	if e.Type == icmpv6.PacketTooBig && e.From.Is4() {
		e.Word -= headerGrowth // as the router said it
	}
	if !s.deliverError(q, p.Zone, e) {
		return drop.ICMPUnmatched
	}
	return nil
}

// deliverError reports whether the error concerns anything of ours.
func (s *Stack) deliverError(q ipv6.Quote, zone string, e *icmpv6.Error) (matched bool) {
	switch q.Protocol {
	case ipv6.ProtoTCP:
		matched = s.tcp.ReceiveError(q, e)
	case ipv6.ProtoUDP:
		matched = s.udp.ReceiveError(q, zone, e)
	case ipv6.ProtoICMP:
		matched = s.failPing(q, e)
	}
	if matched && e.Type == icmpv6.PacketTooBig {
		s.lowerPathMTU(q, zone, e)
		if q.Protocol == ipv6.ProtoTCP {
			s.tcp.PathChanged(q)
		}
	}
	return matched
}

func (s *Stack) lowerPathMTU(q ipv6.Quote, zone string, e *icmpv6.Error) {
	now := s.beginUpdate()
	defer s.commitUpdate()
	mtu := int(min(e.Word, ipv6.HeaderLen+ipv6.MaxPayload))
	translated := mtu
	if q.Dst.Is4In6() {
		translated += headerGrowth
	}
	lowered, evicted := s.pathMTUs.Lower(now, q.Dst, translated)
	if evicted {
		s.countDrop(drop.PathMTULimit)
	}
	if lowered {
		s.invalidatePaths()
		s.Publish(zone, PathMTUEvent{q.Dst.Unmap(), mtu})
	}
}
