package relay

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/internal/transport"
)

// drop says why a message was discarded.
type drop uint8

const (
	relayed drop = iota
	dropMalformed
	dropTooLarge
	dropWrongType
	dropWrongSide
	dropUnicast
	dropHopLimit
	dropNoLink
	dropSend
	dropCount
)

var drops = [dropCount]struct{ name, text string }{
	dropMalformed: {"malformed", "the message cannot be read, or its peer cannot be answered"},
	dropTooLarge:  {"too_large", "the message has too many bytes"},
	dropWrongType: {"wrong_type", "relays do not take this type of message (RFC 9915 §16)"},
	dropWrongSide: {"wrong_side", "questions come from downstream, and answers from upstream"},
	dropUnicast:   {"unicast", "the client did not send to ff02::1:2 (RFC 9915 §16)"},
	dropHopLimit:  {"hop_limit", "the message has passed too many relays (RFC 9915 §19.1.2)"},
	dropNoLink:    {"no_link", "no link has this Interface-Id or link-address"},
	dropSend:      {"send", "the message could not be sent; is there a route, and an address to send from?"},
}

const (
	headerLen        = 4
	hardwareEthernet = 1
)

func (r *Relay) handle(socket socketKey, packet []byte, from netip.AddrPort, to netip.Addr) drop {
	p := r.plan.Load()
	down := p.downAt[socket]
	if len(packet) > transport.MaxMessage {
		return dropTooLarge
	}
	if len(packet) < headerLen || !transport.Answerable(from.Addr()) {
		return dropMalformed
	}
	switch kind := dhcpv6.MessageType(packet[0]); {
	case kind == dhcpv6.Advertise || kind == dhcpv6.Reply || kind == dhcpv6.Reconfigure:
		return dropWrongType
	case kind == dhcpv6.RelayReply && p.isUp[socket]:
		return r.deliver(p, packet, from.Addr())
	case kind == dhcpv6.RelayReply || down == nil:
		return dropWrongSide
	case kind == dhcpv6.RelayForward:
		return r.fromRelay(p, down, packet, from)
	case !transport.ToAllAgents(to):
		return dropUnicast
	default: // Types that we do not know are relayed too (§19).
		return r.fromClient(p, down, packet, from.Addr())
	}
}

// fromClient follows §19.1.1.
func (r *Relay) fromClient(p *plan, down *downstream, packet []byte, client netip.Addr) drop {
	layer := dhcpv6.RelayMessage{LinkAddr: down.linkAddr(), PeerAddr: client}
	if !p.NoLinkLayerAddr {
		if mac := down.socket.get().Sender(client); mac != nil {
			layer.Options = append(layer.Options, dhcpv6.ClientLinkLayerAddr{HardwareType: hardwareEthernet, Addr: mac})
		}
	}
	if p.Delegations != nil {
		r.delegations.fromClient(down.Link.Name(), client, packet)
	}
	return r.forward(p, down, layer, 0, packet)
}

// fromRelay follows §19.1.2.
func (r *Relay) fromRelay(p *plan, down *downstream, packet []byte, from netip.AddrPort) drop {
	inner, err := dhcpv6.ParseRelay(packet)
	if err != nil || !inner.Options.Has(dhcpv6.CodeRelayed) {
		return dropMalformed
	}
	if inner.HopCount >= p.HopLimit {
		return dropHopLimit
	}
	layer := dhcpv6.RelayMessage{HopCount: inner.HopCount + 1, PeerAddr: from.Addr()}
	if !from.Addr().IsGlobalUnicast() {
		layer.LinkAddr = down.linkAddr()
	}
	var port dhcpv6.RelayPort
	if from.Port() != dhcpv6.ServerPort && inner.Options.Has(dhcpv6.CodeRelayPort) {
		port = dhcpv6.RelayPort(from.Port())
	}
	return r.forward(p, down, layer, port, packet)
}

// forward always adds an Interface-Id: a link-address may be link-local, and
// then the same on every VLAN.
func (r *Relay) forward(p *plan, down *downstream, layer dhcpv6.RelayMessage, below dhcpv6.RelayPort, packet []byte) drop {
	layer.Type = dhcpv6.RelayForward
	layer.Options = append(layer.Options, dhcpv6.InterfaceID(down.InterfaceID))
	if below != 0 || p.Port != dhcpv6.ServerPort {
		layer.Options = append(layer.Options, below) // RFC 8357 §5.2
	}
	layer.Options = append(append(layer.Options, down.Options...), dhcpv6.Relayed(packet))
	data, err := layer.Append(nil)
	if err != nil {
		return dropSend
	}
	outcome := relayed
	for _, server := range p.Servers {
		if err := p.sendUp(data, server); err != nil {
			r.log.Debug("dhcpv6 relay: cannot send", "to", server, "error", err)
			outcome = dropSend
			continue
		}
		r.forwarded.Add(1)
		r.log.Debug("dhcpv6 relay: forwarded", "type", dhcpv6.MessageType(packet[0]), "link", down.Link.Name(), "from", layer.PeerAddr, "to", server)
	}
	return outcome
}

// sendUp fails only if no upstream link leads to the server.
func (p *plan) sendUp(data []byte, server netip.Addr) error {
	var failures []error
	for _, up := range p.up {
		if err := up.get().Write(data, netip.AddrPortFrom(server, dhcpv6.ServerPort)); err != nil {
			failures = append(failures, err)
		}
	}
	if len(failures) < len(p.up) {
		return nil
	}
	return errors.Join(failures...)
}

// deliver follows §19.2.
func (r *Relay) deliver(p *plan, packet []byte, source netip.Addr) drop {
	layer, err := dhcpv6.ParseRelay(packet)
	inner, _ := layer.Options.Data(dhcpv6.CodeRelayed)
	if err != nil || len(inner) == 0 || !transport.Answerable(layer.PeerAddr) {
		return dropMalformed
	}
	down := p.linkFor(layer)
	if down == nil {
		return dropNoLink
	}
	kind, port := dhcpv6.MessageType(inner[0]), uint16(dhcpv6.ClientPort)
	if kind.IsRelay() {
		port = dhcpv6.ServerPort
		if below, _ := dhcpv6.Get[dhcpv6.RelayPort](layer.Options); below != 0 {
			port = uint16(below)
		}
	}
	if kind == dhcpv6.Reply && p.Delegations != nil {
		r.delegations.toClient(down.Link.Name(), layer.PeerAddr, inner, p.mayBeServer(source))
	}
	if err := down.socket.get().Answer(inner, netip.AddrPortFrom(layer.PeerAddr, port)); err != nil {
		r.log.Debug("dhcpv6 relay: cannot send", "to", layer.PeerAddr, "error", err)
		return dropSend
	}
	r.returned.Add(1)
	r.log.Debug("dhcpv6 relay: returned", "type", kind, "link", down.Link.Name(), "to", layer.PeerAddr)
	return relayed
}

// linkFor returns the one link that a Relay-reply can be for, or nil.
func (p *plan) linkFor(layer dhcpv6.RelayMessage) *downstream {
	if id, named := layer.Options.Data(dhcpv6.CodeInterfaceID); named {
		return p.downByID[string(id)]
	}
	// Only a server that breaks §19.3 makes us search.
	fits := slices.DeleteFunc(slices.Clone(p.down), func(d *downstream) bool {
		if !layer.LinkAddr.IsUnspecified() {
			return !d.has(layer.LinkAddr)
		}
		return len(p.down) > 1 && !d.has(layer.PeerAddr)
	})
	if len(fits) != 1 {
		return nil
	}
	return fits[0]
}
