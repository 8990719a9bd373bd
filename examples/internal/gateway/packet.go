package gateway

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/checksum"
	"github.com/sixstack/sixstack/ipv6"
)

var (
	errUnsupported = errors.New("only TCP, UDP, pings and errors about them are translated")
	errFragment    = errors.New("it is a fragment; only the first has ports, and this NAT64 does not reassemble (RFC 6146 §3.4)")
)

// portsLen is the part of a transport header that every error quotes (RFC 792).
const portsLen = 8

// packet is an IPv6 packet, or the start of one that an error quotes.
type packet []byte

// An end is the source or the destination of a packet.
type end struct{ addrAt, portAt int }

var source, destination = end{8, 0}, end{24, 2}

// parse accepts what has ports: TCP, UDP and pings. If it is an error about one of
// these, quote is that packet.
func parse(b []byte) (p, quote packet, err error) {
	p = b
	switch {
	case p.hasPorts():
		return p, nil, nil
	case p.isWhole() && p.protocol() == ipv6.ProtoFragment:
		return nil, nil, errFragment
	case p.isWhole() && p.protocol() == ipv6.ProtoICMP && icmpv6.Type(p.payload()[0]).IsError():
		if quote = p.payload()[icmpv6.HeaderLen:]; quote.hasPorts() {
			return p, quote, nil
		}
	}
	return nil, nil, errUnsupported
}

func (p packet) isWhole() bool           { return len(p) >= ipv6.HeaderLen+portsLen && p[0]>>4 == 6 }
func (p packet) protocol() ipv6.Protocol { return ipv6.Header(p).NextHeader() }
func (p packet) payload() []byte         { return p[ipv6.HeaderLen:] }

func (p packet) hasPorts() bool {
	if !p.isWhole() {
		return false
	}
	if p.protocol() == ipv6.ProtoICMP {
		kind := icmpv6.Type(p.payload()[0])
		return kind == icmpv6.EchoRequest || kind == icmpv6.EchoReply
	}
	return p.protocol() == ipv6.ProtoTCP || p.protocol() == ipv6.ProtoUDP
}

func (p packet) addrField(e end) []byte { return p[e.addrAt:][:16] }

func (p packet) portField(e end) []byte {
	const identifierAt = 4 // RFC 4443 §4.1
	if p.protocol() == ipv6.ProtoICMP {
		return p.payload()[identifierAt:][:2]
	}
	return p.payload()[e.portAt:][:2]
}

// checksumField returns nil if a quote ends before it.
func (p packet) checksumField() []byte {
	at := 2
	switch p.protocol() {
	case ipv6.ProtoTCP:
		at = 16
	case ipv6.ProtoUDP:
		at = 6
	}
	if len(p.payload()) < at+2 {
		return nil
	}
	return p.payload()[at:][:2]
}

func (p packet) addr(e end) netip.Addr { return netip.AddrFrom16([16]byte(p.addrField(e))) }

func (p packet) addrPort(e end) netip.AddrPort {
	return netip.AddrPortFrom(p.addr(e), binary.BigEndian.Uint16(p.portField(e)))
}

// setAddr writes an IPv4 address as ::ffff:a.b.c.d, which is what xlat takes.
func (p packet) setAddr(e end, addr netip.Addr) {
	b := addr.As16()
	p.replace(p.addrField(e), b[:])
}

func (p packet) setAddrPort(e end, to netip.AddrPort) {
	p.setAddr(e, to.Addr())
	p.replace(p.portField(e), binary.BigEndian.AppendUint16(nil, to.Port()))
}

// replace changes a field that the checksum covers. It adjusts the checksum by the
// difference (RFC 1624 §3), so a packet that came damaged stays so.
func (p packet) replace(field, value []byte) {
	if sum := p.checksumField(); sum != nil {
		rest := checksum.Add(^binary.BigEndian.Uint16(sum), ^checksum.Sum(field, 0))
		adjusted := ^checksum.Sum(value, rest)
		if adjusted == 0 && p.protocol() == ipv6.ProtoUDP { // zero would mean that there is none (RFC 768)
			adjusted = 0xffff
		}
		binary.BigEndian.PutUint16(sum, adjusted)
	}
	copy(field, value)
}
