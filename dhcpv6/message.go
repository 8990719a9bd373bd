package dhcpv6

import (
	"errors"
	"fmt"
	"net/netip"
)

// ErrMalformed is wrapped by every error about bytes that cannot be decoded.
var ErrMalformed = errors.New("dhcpv6: malformed")

var (
	errShortHeader = fmt.Errorf("%w: shorter than its header", ErrMalformed)
	errWrongFormat = fmt.Errorf("%w: the message type belongs to the other header format", ErrMalformed)
	errTooDeep     = fmt.Errorf("%w: more than %d relay layers", ErrMalformed, MaxRelayDepth)
	errNoInner     = fmt.Errorf("%w: relay message with nothing inside", ErrMalformed)
	errMixedRelays = fmt.Errorf("%w: Relay-forward and Relay-reply nested in each other", ErrMalformed)
)

// MessageType is the first byte of every message.
type MessageType uint8

// The message types of RFC 9915 §7.3.
const (
	Solicit MessageType = iota + 1
	Advertise
	Request
	Confirm
	Renew
	Rebind
	Reply
	Release
	Decline
	Reconfigure
	InformationRequest
	RelayForward
	RelayReply
)

// String returns the RFC's name for the type.
func (t MessageType) String() string {
	names := [...]string{
		"Solicit", "Advertise", "Request", "Confirm", "Renew", "Rebind", "Reply", "Release",
		"Decline", "Reconfigure", "Information-request", "Relay-forward", "Relay-reply",
	}
	if t < Solicit || t > RelayReply {
		return fmt.Sprintf("message type %d", uint8(t))
	}
	return names[t-1]
}

// IsRelay reports whether the type has the header of a [RelayMessage].
func (t MessageType) IsRelay() bool { return t == RelayForward || t == RelayReply }

// TransactionID ties an answer to its question.
type TransactionID [3]byte

// Message is a message between a client and a server (RFC 9915 §8).
type Message struct {
	Type    MessageType
	ID      TransactionID
	Options Options
}

const (
	headerLen      = 4
	relayHeaderLen = 34
)

// Parse reads a client or server message. Use [Unwrap] first where the packet
// may have come through relays.
func Parse(packet []byte) (Message, error) {
	if len(packet) < headerLen {
		return Message{}, errShortHeader
	}
	t := MessageType(packet[0])
	if t.IsRelay() {
		return Message{}, errWrongFormat
	}
	opts, err := ParseOptions(packet[headerLen:])
	if err != nil {
		return Message{}, err
	}
	return Message{Type: t, ID: TransactionID(packet[1:]), Options: opts}, nil
}

// Append appends the wire form of the message to b.
func (m Message) Append(b []byte) ([]byte, error) {
	return m.Options.Append(append(b, byte(m.Type), m.ID[0], m.ID[1], m.ID[2]))
}

// RelayMessage is one layer that a relay puts around a message (RFC 9915 §9).
// What it carries is in its [Relayed] option.
type RelayMessage struct {
	Type     MessageType
	HopCount uint8
	// LinkAddr identifies the client's link. The zero value is sent as "::".
	LinkAddr netip.Addr
	// PeerAddr is the client or relay that the inner message came from or goes to.
	PeerAddr netip.Addr
	Options  Options
}

const (
	// HopCountLimit is the hop count at which a relay stops forwarding (RFC 9915 §7.6).
	HopCountLimit = 8
	// MaxRelayDepth is the most layers that [Unwrap] removes. It is the hop
	// limit of RFC 3315, which older relays still apply.
	MaxRelayDepth = 32
)

// ParseRelay reads the outermost layer of a relay message.
func ParseRelay(packet []byte) (RelayMessage, error) {
	if len(packet) < relayHeaderLen {
		return RelayMessage{}, errShortHeader
	}
	t := MessageType(packet[0])
	if !t.IsRelay() {
		return RelayMessage{}, errWrongFormat
	}
	opts, err := ParseOptions(packet[relayHeaderLen:])
	if err != nil {
		return RelayMessage{}, err
	}
	return RelayMessage{t, packet[1], addrAt(packet[2:]), addrAt(packet[18:]), opts}, nil
}

// Append appends the wire form of the message to b.
func (m RelayMessage) Append(b []byte) ([]byte, error) {
	b = append(b, byte(m.Type), m.HopCount)
	return m.Options.Append(appendAddr(appendAddr(b, m.LinkAddr), m.PeerAddr))
}

// Unwrap removes every relay layer from a packet. It returns the layers,
// outermost first, and the message inside. A packet that no relay has touched
// comes back as it is.
func Unwrap(packet []byte) (layers []RelayMessage, inner []byte, err error) {
	for len(packet) > 0 && MessageType(packet[0]).IsRelay() {
		if len(layers) == MaxRelayDepth {
			return nil, nil, errTooDeep
		}
		layer, err := ParseRelay(packet)
		if err != nil {
			return nil, nil, err
		}
		if len(layers) > 0 && layer.Type != layers[0].Type {
			return nil, nil, errMixedRelays
		}
		packet, _ = layer.Options.Data(CodeRelayed)
		if len(packet) == 0 {
			return nil, nil, errNoInner
		}
		layers = append(layers, layer)
	}
	return layers, packet, nil
}
