package dhcpv6

import (
	"encoding/binary"
	"net"
)

// These options belong in a [RelayMessage].

// Relayed is the Relay Message option: the packet inside a relay layer
// (RFC 9915 §21.10).
type Relayed []byte

// Code implements [Option].
func (Relayed) Code() Code { return CodeRelayed }

// AppendData implements [Option].
func (o Relayed) AppendData(b []byte) ([]byte, error) { return append(b, o...), nil }

// Decode implements [Decoder].
func (o *Relayed) Decode(data []byte) error { *o = data; return nil }

// InterfaceID is a relay's own name for the client's link. A server echoes it
// (RFC 9915 §21.18).
type InterfaceID []byte

// Code implements [Option].
func (InterfaceID) Code() Code { return CodeInterfaceID }

// AppendData implements [Option].
func (o InterfaceID) AppendData(b []byte) ([]byte, error) { return append(b, o...), nil }

// Decode implements [Decoder].
func (o *InterfaceID) Decode(data []byte) error { *o = data; return nil }

// RemoteID identifies the far end of a circuit, such as a subscriber (RFC 4649).
type RemoteID struct {
	Enterprise uint32
	ID         []byte
}

// Code implements [Option].
func (RemoteID) Code() Code { return CodeRemoteID }

// AppendData implements [Option].
func (o RemoteID) AppendData(b []byte) ([]byte, error) {
	return append(append32(b, o.Enterprise), o.ID...), nil
}

// Decode implements [Decoder].
func (o *RemoteID) Decode(data []byte) error {
	if len(data) < 4 {
		return errLength
	}
	*o = RemoteID{binary.BigEndian.Uint32(data), data[4:]}
	return nil
}

// ClientLinkLayerAddr is the client's address as the first relay saw it (RFC 6939).
type ClientLinkLayerAddr struct {
	// HardwareType is from the ARP registry: 1 is Ethernet.
	HardwareType uint16
	Addr         net.HardwareAddr
}

// Code implements [Option].
func (ClientLinkLayerAddr) Code() Code { return CodeClientLinkLayerAddr }

// AppendData implements [Option].
func (o ClientLinkLayerAddr) AppendData(b []byte) ([]byte, error) {
	return append(append16(b, o.HardwareType), o.Addr...), nil
}

// Decode implements [Decoder].
func (o *ClientLinkLayerAddr) Decode(data []byte) error {
	if len(data) < 3 {
		return errLength
	}
	*o = ClientLinkLayerAddr{binary.BigEndian.Uint16(data), data[2:]}
	return nil
}

// RelayPort asks for the answer at the port that the relay sent from. Its value
// is the port of the relay below it, or zero if that is 547 (RFC 8357).
type RelayPort uint16

// Code implements [Option].
func (RelayPort) Code() Code { return CodeRelayPort }

// AppendData implements [Option].
func (o RelayPort) AppendData(b []byte) ([]byte, error) { return append16(b, o), nil }

// Decode implements [Decoder].
func (o *RelayPort) Decode(data []byte) error { return decode16(o, data) }
