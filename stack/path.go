package stack

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"sync/atomic"
	"syscall"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/egress"
	"github.com/sixstack/sixstack/internal/ingress"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun"
)

const (
	loopbackMTU      = ipv6.HeaderLen + ipv6.MaxPayload
	loopbackHopLimit = 64
)

// path implements [ipv6.Path]. What it says never changes once it is made.
type path struct {
	stack *Stack
	flow  ipv6.Flow
	hash  uint32 // of flow
	epoch uint64

	src, dst  netip.Addr
	zone      string
	out       *link // nil if dst is ours
	alsoLocal bool  // dst is a group that we are in
	hop       netip.Addr
	mac       nd.MAC
	resolved  bool // mac is good, and Neighbor Discovery need not see the packets
	mtu       int
	linkMTU   int // of the first hop alone
	hopLimit  uint8
	labelKey  atomic.Uint32 // made at first need, since forwarding has none
}

func (p *path) Src() netip.Addr { return p.src }
func (p *path) Dst() netip.Addr { return p.dst }
func (p *path) MTU() int        { return p.mtu }
func (p *path) Current() bool   { return p.epoch == p.stack.epoch.Load() }

// Interface gives TCP what the connections of the path's interface share. Each may be nil.
func (p *path) Interface() (*egress.Queue, *ingress.Turns, *ingress.Load) {
	if p.out == nil {
		return nil, nil, nil
	}
	return &p.out.queue, p.out.reader.turns, &p.out.reader.load
}

func (p *path) Confirm() {
	if p.out == nil {
		return
	}
	now := p.stack.beginUpdate()
	defer p.stack.commitUpdate()
	p.out.iface.nd.Confirm(now, p.hop)
	// A busy flow may never be routed again, yet it should notice a better router.
	p.out.iface.nd.ProbeBetterRouters(now, p.src.WithZone(""), p.dst.WithZone(""))
}

func (p *path) Send(f *tun.Frame, fields ipv6.Fields, why string) error {
	length := f.Len()
	if length > ipv6.MaxPayload {
		f.Release()
		p.stack.countDrop(drop.TooBig)
		return syscall.EMSGSIZE
	}
	fields.HopLimit = cmp.Or(fields.HopLimit, p.hopLimit)
	if fields.FlowLabel == 0 && fields.Protocol != ipv6.ProtoICMP {
		fields.FlowLabel = p.flowLabel(f.Bytes())
	}
	ipv6.Header(f.Prepend(ipv6.HeaderLen)).Encode(p.src, p.dst, fields, length)

	if p.out == nil || p.alsoLocal {
		p.loopBack(f.Clone())
	}
	switch {
	case p.out == nil || p.dst.IsInterfaceLocalMulticast():
		f.Release()
	case f.Len() > p.mtu && f.Offload.SegmentSize == 0:
		p.fragment(f, why)
	case p.resolved && fields.Protocol == ipv6.ProtoTCP:
		return p.out.tryTransmit(f, p.mac, why) // only TCP can try again
	default:
		p.output(f, why)
	}
	return nil
}

// flowLabel is the same for all packets between two ports, and cannot be
// guessed from them alone (RFC 6437 §3).
func (p *path) flowLabel(transport []byte) uint32 {
	const mix = 0x9e3779b97f4a7c15
	key := p.labelKey.Load()
	if key == 0 {
		key = binary.BigEndian.Uint32(p.stack.deriveFromSecret(string(append(p.src.AsSlice(), p.dst.AsSlice()...))))
		p.labelKey.Store(key)
	}
	x := uint64(key^binary.BigEndian.Uint32(transport)) * mix
	return max(uint32((x^x>>32)*mix>>44), 1)
}

func (p *path) loopBack(f *tun.Frame) {
	packet, err := ipv6.Parse(f, p.zone)
	if err == nil {
		err = p.stack.deliver(nil, &packet)
	}
	p.stack.finishPacket(&packet, err)
}

func (p *path) fragment(f *tun.Frame, why string) {
	f = flatten(f)
	defer f.Release()
	finishChecksum(f) // no device can sum across fragments
	if p.dst.Is4In6() {
		p.fragment4(f, why)
		return
	}
	for piece := range ipv6.Fragment(f.Bytes(), p.mtu, uint32(p.stack.random.Uint64())) {
		p.output(piece, why)
	}
}

func (p *path) output(packet *tun.Frame, why string) {
	if p.resolved {
		p.out.transmit(packet, p.mac, why)
		return
	}
	now := p.stack.beginUpdate()
	defer p.stack.commitUpdate()
	if !p.out.inUse() || !p.out.iface.nd.Running() {
		packet.Release()
		p.stack.countDrop(drop.LinkDown)
		return
	}
	p.out.iface.nd.Send(now, packet, p.hop, why)
}
