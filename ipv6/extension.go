package ipv6

import (
	"github.com/sixstack/sixstack/internal/drop"
)

// Limits on the work that one packet can cause (RFC 8504 §5.3).
const (
	maxExtensions = 16 // headers
	maxOptions    = 32 // in one header, padding included
)

const (
	optionPad1        = 0
	optionPadN        = 1
	optionRouterAlert = 5
)

// Codes of the ICMPv6 Parameter Problem message (RFC 4443 §3.4, RFC 7112 §5).
const (
	problemField      = 0
	problemNextHeader = 1
	problemOption     = 2
	problemChain      = 3
)

// Problem is the error for a packet whose sender should hear what was wrong, in
// an ICMPv6 Parameter Problem.
type Problem struct {
	Code uint8
	// Pointer is the offset of the offending byte.
	Pointer int
	// EvenMulticast asks for the message although the packet went to a group.
	EvenMulticast bool

	reason drop.Reason
}

// Error explains why the packet was dropped.
func (p *Problem) Error() string { return p.reason.Error() }

// Unwrap returns the reason for the drop.
func (p *Problem) Unwrap() error { return p.reason }

// Walk processes extension headers in order (RFC 8200 §4). It stops with
// Protocol at TCP, UDP, ICMPv6 or a fragment that needs reassembly. An error
// means that the packet is to be dropped, and may be a [*Problem].
func (p *Packet) Walk() error {
	for range maxExtensions + 1 {
		var err error
		switch p.Protocol {
		case ProtoTCP, ProtoUDP, ProtoICMP:
			return nil
		case ProtoNone:
			return drop.NoNextHeader
		case ProtoHopByHop, ProtoDestOptions, ProtoRouting, ProtoFragment:
			if p.Protocol == ProtoHopByHop && p.protocolAt != nextHeaderAt {
				return p.unknownProtocol() // it may only come first
			}
		default:
			return p.unknownProtocol()
		}
		header, ok := extension(p.Protocol, p.Payload)
		switch {
		case !ok:
			return drop.BadExtension
		case p.Protocol == ProtoRouting:
			err = p.routing(header)
		case p.Protocol != ProtoFragment:
			err = p.options(header)
		case p.Fragmented:
			return drop.BadFragment // fragments inside fragments
		case !fragmentHeader(header).atomic():
			return nil
		default:
			p.Fragmented = true // whole already, and kept apart from other fragments (RFC 6946 §4)
		}
		if err != nil {
			return err
		}
		p.protocolAt = p.offset()
		p.Protocol, p.Payload = Protocol(header[0]), p.Payload[len(header):]
	}
	return drop.TooManyExtensions
}

// WalkHopByHop processes the one extension header that concerns a router on the
// way (RFC 8200 §4.3).
func (p *Packet) WalkHopByHop() error {
	if p.Protocol != ProtoHopByHop {
		return nil
	}
	header, ok := extension(p.Protocol, p.Payload)
	if !ok {
		return drop.BadExtension
	}
	return p.options(header)
}

func (p *Packet) unknownProtocol() error {
	return &Problem{Code: problemNextHeader, Pointer: p.protocolAt, reason: drop.UnknownProtocol}
}

// extension returns the extension header at the start of b.
func extension(protocol Protocol, b []byte) (header []byte, ok bool) {
	n := 8
	if len(b) >= n && protocol != ProtoFragment {
		n += 8 * int(b[1])
	}
	if len(b) < n {
		return nil, false
	}
	return b[:n], true
}

// routing refuses to act as a waypoint: no routing type is implemented, and
// type 0 must not be (RFC 8200 §4.4, RFC 5095 §3).
func (p *Packet) routing(header []byte) error {
	if segmentsLeft := header[3]; segmentsLeft != 0 {
		return &Problem{Code: problemField, Pointer: p.offset() + 2, reason: drop.RoutingHeader}
	}
	return nil
}

// options processes a hop-by-hop or destination options header (RFC 8200 §4.2).
func (p *Packet) options(header []byte) error {
	for at, count := 2, 0; at < len(header); count++ {
		kind := header[at]
		switch {
		case count == maxOptions:
			return drop.TooManyExtensions
		case kind == optionPad1:
			at++
			continue
		case at+2 > len(header) || at+2+int(header[at+1]) > len(header):
			return drop.BadExtension
		case kind == optionPadN:
		case kind == optionRouterAlert && p.Protocol == ProtoHopByHop && header[at+1] == 2:
			p.RouterAlert = true
		default:
			if err := unknownOption(kind, p.offset()+at); err != nil {
				return err
			}
		}
		at += 2 + int(header[at+1])
	}
	return nil
}

// unknownOption does what the top two bits of an option's type ask of a node
// that does not know it.
func unknownOption(kind uint8, pointer int) error {
	const skip, discard, alwaysReport = 0, 1, 2
	switch action := kind >> 6; action {
	case skip:
		return nil
	case discard:
		return drop.UnknownOption
	default:
		return &Problem{problemOption, pointer, action == alwaysReport, drop.UnknownOption}
	}
}

// upperLayer skips extension headers without acting on them. It fails if they
// are cut short, or if b is a fragment other than the first.
func upperLayer(protocol Protocol, b []byte) (Protocol, []byte, bool) {
	for protocol == ProtoHopByHop || protocol == ProtoDestOptions || protocol == ProtoRouting || protocol == ProtoFragment {
		header, ok := extension(protocol, b)
		if !ok || protocol == ProtoFragment && fragmentHeader(header).offset() != 0 {
			return protocol, nil, false
		}
		protocol, b = Protocol(header[0]), b[len(header):]
	}
	return protocol, b, true
}

// RouterAlertHeader returns the hop-by-hop header that makes routers look at a
// packet of the given protocol. Its value, zero, stands for MLD (RFC 2711 §2.1).
func RouterAlertHeader(next Protocol) [8]byte {
	return [8]byte{uint8(next), 0, optionRouterAlert, 2, 0, 0, optionPadN, 0}
}
