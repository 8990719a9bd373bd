package ipv6

import (
	"net/netip"

	"github.com/sixstack/sixstack/internal/checksum"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/tun"
)

// Packet is a received packet on its way up the stack.
type Packet struct {
	// Frame holds the packet, from its IPv6 header on. The stack releases it,
	// unless a layer calls Take.
	Frame *tun.Frame
	// Src and Dst are [Zoned] with Zone, the interface of arrival.
	Src, Dst netip.Addr
	Zone     string
	// Protocol and Payload are the next header to process and its bytes.
	Protocol Protocol
	Payload  []byte

	// RouterAlert is set if the hop-by-hop header held that option (RFC 2711).
	RouterAlert bool
	// Fragmented is set if the packet came with a fragment header.
	Fragmented bool
	// LinkMulticast is set if the frame went to a link-layer group.
	LinkMulticast bool
	// Foreign is set if Dst is not ours, and a proxy intercepts the packet.
	Foreign bool

	protocolAt int // where Protocol was read, for an error to point at
}

// Parse checks the fixed header of a frame that arrived on the interface zone,
// and cuts off the link's padding.
func Parse(f *tun.Frame, zone string) (Packet, error) {
	h := Header(f.Bytes())
	if len(h) < HeaderLen || h.version() != 6 || len(h) < HeaderLen+h.PayloadLen() {
		return Packet{Frame: f}, drop.BadHeader
	}
	f.Truncate(HeaderLen + h.PayloadLen())
	return Packet{
		Frame: f, Src: Zoned(h.Src(), zone), Dst: Zoned(h.Dst(), zone), Zone: zone,
		Protocol: h.NextHeader(), Payload: f.Bytes()[HeaderLen:], protocolAt: nextHeaderAt,
	}, nil
}

// CheckAddresses rejects addresses that must never appear on a link
// (RFC 4291 §2.5.2, §2.5.3, §2.7; RFC 4942 §2.2).
func (p *Packet) CheckAddresses() error {
	if p.Src.Is4In6() || p.Src.IsMulticast() || p.Src.IsLoopback() {
		return drop.BadSource
	}
	if p.Dst.Is4In6() || p.Dst.IsUnspecified() || scope(p.Dst) <= scopeInterface || p.Dst.IsLoopback() {
		return drop.BadDestination
	}
	return nil
}

// Header returns the whole packet, as a view of its fixed header.
func (p *Packet) Header() Header { return p.Frame.Bytes() }

// Take makes the caller the owner of the frame, which saves copying Payload.
func (p *Packet) Take() *tun.Frame {
	f := p.Frame
	p.Frame = nil
	return f
}

// offset returns where Payload starts in the packet.
func (p *Packet) offset() int { return len(p.Header()) - len(p.Payload) }

// ChecksumOK reports whether the upper-layer message, which is Payload or the
// start of it, has the right checksum or comes from a device that vouches for it.
func (p *Packet) ChecksumOK(message []byte) bool {
	if p.Frame.Offload.Checksum != tun.ChecksumUnverified && p.Protocol != ProtoICMP {
		return true
	}
	return checksum.Sum(message, checksum.Pseudo(p.Src, p.Dst, uint8(p.Protocol), len(message))) == 0xffff
}

// Quote is the start of a packet, as an ICMPv6 error returns it to its sender.
type Quote struct {
	Src, Dst netip.Addr
	Protocol Protocol
	// Payload is what there is of the upper-layer message.
	Payload []byte
}

// ParseQuote finds the upper-layer header in a packet that may be cut short.
func ParseQuote(b []byte, zone string) (Quote, bool) {
	h := Header(b)
	if len(h) < HeaderLen || h.version() != 6 {
		return Quote{}, false
	}
	protocol, payload, ok := upperLayer(h.NextHeader(), b[HeaderLen:])
	return Quote{Zoned(h.Src(), zone), Zoned(h.Dst(), zone), protocol, payload}, ok
}
