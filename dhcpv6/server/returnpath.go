package server

import (
	"net/netip"
	"slices"

	"github.com/sixstack/sixstack/dhcpv6"
)

// returnPath is the way back to a client.
type returnPath struct {
	link   string
	to     netip.AddrPort
	layers []dhcpv6.RelayMessage // Relay-replies with nothing inside, outermost first
}

// returnPathOf mirrors the way that d came (RFC 9915 §18.3.10, §19.3).
func returnPathOf(d *datagram) returnPath {
	port := uint16(dhcpv6.ClientPort)
	if len(d.layers) > 0 {
		port = dhcpv6.ServerPort
		if d.layers[0].Options.Has(dhcpv6.CodeRelayPort) {
			port = d.from.Port() // RFC 8357 §5.2
		}
	}
	r := returnPath{d.link, netip.AddrPortFrom(d.from.Addr(), port), slices.Clone(d.layers)}
	for i, layer := range d.layers {
		r.layers[i].Type = dhcpv6.RelayReply
		r.layers[i].Options = nil
		for _, code := range []dhcpv6.Code{dhcpv6.CodeInterfaceID, dhcpv6.CodeRelayPort} {
			if data, ok := layer.Options.Data(code); ok {
				r.layers[i].Options = append(r.layers[i].Options, &dhcpv6.RawOption{Number: code, Data: slices.Clone(data)})
			}
		}
	}
	return r
}

// wrap puts the relay layers around a message.
func (r returnPath) wrap(message []byte) (data []byte, err error) {
	data = message
	for _, layer := range slices.Backward(r.layers) {
		layer.Options = append(slices.Clip(layer.Options), dhcpv6.Relayed(data))
		data, err = layer.Append(nil)
		if err != nil {
			return nil, err
		}
	}
	return data, nil
}

// signer is a key of either authentication protocol.
type signer interface {
	Sign(b []byte, m dhcpv6.Message, replay uint64) ([]byte, error)
}

// encodePacket encodes a message for a return path, signed if there is a key.
func (m *machine) encodePacket(msg dhcpv6.Message, r returnPath, key signer) (packet, error) {
	data := m.scratch.wire[:0]
	var err error
	if key != nil {
		data, err = key.Sign(data, msg, m.nextReplay())
	} else {
		data, err = msg.Append(data)
	}
	if err == nil {
		m.scratch.wire = data
		data, err = r.wrap(slices.Clone(data))
	}
	return packet{r.link, r.to, msg.Type, data}, err
}

func (m *machine) nextReplay() uint64 {
	m.replay++
	return m.replay
}
