// Package firewall is a home router's filter (RFC 6092, RFC 7084 §4.5). Hosts
// inside may start anything. From outside come only the answers, the ICMPv6 that
// IPv6 needs, and whatever has been opened.
package firewall

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/stack"
)

const (
	minHeader = 8 // of UDP and ICMPv6, and enough of TCP for its ports
	dnsPort   = 53

	tcpFlagsAt = 13
	flagFIN    = 0x01
	flagSYN    = 0x02
	flagRST    = 0x04
	flagACK    = 0x10
)

// Firewall is safe for concurrent use.
type Firewall struct {
	wan    string
	open   func(ipv6.Protocol, netip.AddrPort) bool
	inside atomic.Pointer[[]netip.Prefix]
	flows  flows
}

// New returns a firewall that lets nothing through before SetInside. open says
// whether a destination inside takes packets that it has not asked for.
func New(wan string, open func(ipv6.Protocol, netip.AddrPort) bool) *Firewall {
	f := &Firewall{wan: wan, open: open}
	f.SetInside(nil)
	f.flows.init()
	return f
}

// SetInside gives the prefixes that are valid behind the router now.
func (f *Firewall) SetInside(prefixes []netip.Prefix) { f.inside.Store(&prefixes) }

// IsInside reports whether a lies in one of those prefixes.
func (f *Firewall) IsInside(a netip.Addr) bool {
	return slices.ContainsFunc(*f.inside.Load(), func(p netip.Prefix) bool { return p.Contains(a) })
}

// Evicted returns how many flows were forgotten early, for want of room.
func (f *Firewall) Evicted() uint64 {
	f.flows.mu.Lock()
	defer f.flows.mu.Unlock()
	return f.flows.evicted
}

// Filter is a [stack.Config.Filter].
func (f *Firewall) Filter(p *ipv6.Packet, out string) stack.Verdict {
	fromOutside := p.Zone == f.wan
	switch {
	case fromOutside && (f.IsInside(p.Src) || out == f.wan):
		return stack.Discard // forged, or none of our business
	case !fromOutside && out == "":
		return stack.Pass
	case !fromOutside && !f.IsInside(p.Src): // RFC 7084 §4.3, L-14
		return stack.RefuseSource
	case !fromOutside && out != f.wan:
		return stack.Pass
	case out != "" && !isPublic(p.Src):
		return stack.RefuseSource
	case out != "" && !isPublic(p.Dst):
		return stack.Prohibit
	}
	q, ok := ipv6.ParseQuote(p.Header(), "")
	switch chain := readChain(p.Header()); {
	case chain == forbidden && out != "": // the stack itself answers for what comes to the router
		return stack.Discard
	case chain == laterFragment:
		return stack.Pass // it is nothing without the first
	case !ok || len(q.Payload) < headerLen(q.Protocol): // RFC 7112 §5
		return stack.Discard
	case !fromOutside:
		f.noteOutbound(q)
		return stack.Pass
	case out == "" && f.routerTakes(q), out != "" && f.insideTakes(q):
		return stack.Pass
	}
	return stack.Prohibit
}

func headerLen(protocol ipv6.Protocol) int {
	switch protocol {
	case ipv6.ProtoTCP:
		return tcpFlagsAt + 1
	case ipv6.ProtoUDP, ipv6.ProtoICMP:
		return minHeader
	}
	return 0
}

func (f *Firewall) noteOutbound(q ipv6.Quote) {
	var flags uint8
	switch {
	case q.Protocol == ipv6.ProtoTCP:
		flags = q.Payload[tcpFlagsAt]
	case q.Protocol == ipv6.ProtoICMP && icmpv6.Type(q.Payload[0]) != icmpv6.EchoRequest:
		return
	}
	// What is open needs no entry, so visitors cannot fill the table.
	if flow := outboundFlow(q); !f.open(flow.protocol, flow.inside) {
		f.flows.sent(time.Now(), flow, flags)
	}
}

// routerTakes keeps no flows: the router's own sockets know what they asked for.
func (f *Firewall) routerTakes(q ipv6.Quote) bool {
	flow := inboundFlow(q)
	connects := q.Protocol == ipv6.ProtoTCP && q.Payload[tcpFlagsAt]&(flagSYN|flagACK) == flagSYN
	asksName := q.Protocol == ipv6.ProtoUDP && flow.inside.Port() == dnsPort // RFC 6092 §3.1
	return !connects && !asksName || f.open(flow.protocol, flow.inside)
}

func (f *Firewall) insideTakes(q ipv6.Quote) bool {
	flow, isAnswer := inboundFlow(q), true
	if q.Protocol == ipv6.ProtoICMP {
		switch kind := icmpv6.Type(q.Payload[0]); {
		case kind == icmpv6.EchoRequest: // RFC 4890 §4.3.1
			return true
		case kind.IsError():
			cause, ok := ipv6.ParseQuote(q.Payload[icmpv6.HeaderLen:], "")
			if !ok || len(cause.Payload) < minHeader || cause.Src != q.Dst {
				return false
			}
			if cause.Protocol == ipv6.ProtoICMP && icmpv6.Type(cause.Payload[0]) == icmpv6.EchoReply {
				return true // as its request was let in
			}
			flow, isAnswer = outboundFlow(cause), false
		case kind != icmpv6.EchoReply:
			return f.open(flow.protocol, flow.inside)
		}
	}
	return f.open(flow.protocol, flow.inside) || f.flows.expects(time.Now(), flow, isAnswer)
}
