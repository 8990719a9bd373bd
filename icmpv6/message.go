// Package icmpv6 is IPv6's own way of talking about packets (RFC 4443).
//
// A [Message] is an error or a piece of information. An error quotes the packet
// that caused it, so that its sender can find the socket: see [NewError] for
// making one, and [Error] for what the socket hears. Informational messages are
// echo, Neighbor Discovery (package nd) and Multicast Listener Discovery, by
// which a [Listener] tells switches and routers what groups to send our way.
package icmpv6

import (
	"encoding/binary"
	"net/netip"

	"github.com/sixstack/sixstack/internal/checksum"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

// Type is the kind of a message.
type Type uint8

// The message types that the stack knows.
const (
	DestinationUnreachable Type = 1
	PacketTooBig           Type = 2
	TimeExceeded           Type = 3
	ParameterProblem       Type = 4
	EchoRequest            Type = 128
	EchoReply              Type = 129
	ListenerQuery          Type = 130
	ListenerReportV1       Type = 131
	ListenerDone           Type = 132
	RouterSolicitation     Type = 133
	RouterAdvertisement    Type = 134
	NeighborSolicitation   Type = 135
	NeighborAdvertisement  Type = 136
	Redirect               Type = 137
	ListenerReport         Type = 143
)

// IsError reports whether messages of this type are errors (RFC 4443 §2.1).
func (t Type) IsError() bool { return t < 128 }

// HeaderLen is the size of the part that all messages have.
const HeaderLen = 8

// Message is a view of a message that is at least [HeaderLen] long:
//
//	0  type (8), code (8), checksum (16)
//	4  a word whose meaning depends on the type
//	8  body
type Message []byte

// Parse checks the length and checksum of a packet's message.
func Parse(p *ipv6.Packet) (Message, error) {
	if len(p.Payload) < HeaderLen {
		return nil, drop.ICMPShort
	}
	if !p.ChecksumOK(p.Payload) {
		return nil, drop.ICMPChecksum
	}
	return p.Payload, nil
}

// New builds a message, still without its checksum.
func New(t Type, code uint8, word uint32, body []byte) Message {
	m := make(Message, HeaderLen, HeaderLen+len(body))
	m[0], m[1] = uint8(t), code
	binary.BigEndian.PutUint32(m[4:], word)
	return append(m, body...)
}

// Type returns the kind of message.
func (m Message) Type() Type { return Type(m[0]) }

// Code refines the type.
func (m Message) Code() uint8 { return m[1] }

// Word returns the four bytes after the checksum: an MTU, a pointer, flags, or
// an echo's identifier and sequence number.
func (m Message) Word() uint32 { return binary.BigEndian.Uint32(m[4:]) }

// Body returns what follows the word.
func (m Message) Body() []byte { return m[HeaderLen:] }

// Frame returns a copy of the message with the checksum for these addresses.
func (m Message) Frame(src, dst netip.Addr) *tun.Frame {
	f := tun.FrameOf(m)
	b := f.Bytes()
	b[2], b[3] = 0, 0
	binary.BigEndian.PutUint16(b[2:], ^checksum.Sum(b, checksum.Pseudo(src, dst, uint8(ipv6.ProtoICMP), len(b))))
	return f
}
