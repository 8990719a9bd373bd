package stack

import (
	"encoding/binary"
	"errors"

	"github.com/sixstack/sixstack/internal/checksum"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/offload"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun"
)

// Verdict is what [Config.Filter] decides about a packet.
type Verdict uint8

// The verdicts.
const (
	// Pass lets the packet go on.
	Pass Verdict = iota
	// Discard drops it in silence.
	Discard
	// Prohibit tells the sender that policy forbids it.
	Prohibit
	// RefuseSource tells the sender that its address is the reason, so that it
	// can try another (RFC 4443 §3.1).
	RefuseSource
)

func (s *Stack) filter(p *ipv6.Packet, out string) error {
	if s.cfg.Filter == nil {
		return nil
	}
	switch s.cfg.Filter(p, out) {
	case Pass:
		return nil
	case Prohibit:
		return drop.Prohibited
	case RefuseSource:
		return drop.SourcePolicy
	}
	return drop.Filtered
}

// tooBig is the reason for a Packet Too Big, and holds the MTU to report.
type tooBig int

func (tooBig) Error() string { return drop.TooBig.Error() }
func (tooBig) Unwrap() error { return drop.TooBig }

// forward passes on a packet that is for another node. Nothing is copied, and
// only the hop limit changes (RFC 8200 §3).
func (l *link) forward(p *ipv6.Packet) error {
	if err := p.WalkHopByHop(); err != nil {
		return err
	}
	onward, err := l.forwardingPath(p)
	if err != nil {
		return err
	}
	if err := l.stack.filter(p, onward.zone); err != nil {
		return err
	}
	size, err := sizeOnWire(p)
	if err != nil {
		return err
	}
	if size > onward.linkMTU {
		return tooBig(onward.linkMTU) // only the source may fragment (RFC 8200 §4.5)
	}
	if onward.out == l {
		now := l.stack.beginUpdate()
		l.iface.nd.Redirect(now, p.Header(), onward.hop)
		l.stack.commitUpdate()
	}
	p.Header().SetHopLimit(p.Header().HopLimit() - 1)
	onward.output(p.Take(), "forwarding it one hop further (RFC 8200 §3)")
	return nil
}

// forwardingPath returns the path by which p goes on, or why it may not.
func (l *link) forwardingPath(p *ipv6.Packet) (*path, error) {
	switch {
	case p.Src.IsUnspecified(): // RFC 4291 §2.5.2
		return nil, drop.BadSource
	case p.Header().HopLimit() <= 1:
		return nil, drop.HopLimit
	case p.Src.IsLinkLocalUnicast():
		return nil, drop.BeyondScope
	}
	onward, err := l.stack.path(ipv6.Flow{Src: p.Src, Dst: p.Dst, Foreign: true})
	switch {
	case errors.Is(err, errRejected):
		return nil, drop.Rejected
	case err != nil || onward.out == nil:
		return nil, drop.NoWayOnward
	case onward.out == l && l.info.Bare: // the other end would send it straight back (RFC 4443 §3.1)
		return nil, drop.Unresolved
	}
	return onward, nil
}

// sizeOnWire returns the size of the largest packet that p stands for. An
// offloaded TCP segment stays whole, but is made ready for segmentation.
func sizeOnWire(p *ipv6.Packet) (int, error) {
	o := &p.Frame.Offload
	size := len(p.Header())
	if o.SegmentSize == 0 {
		return size, nil
	}
	q, ok := ipv6.ParseQuote(p.Header(), "")
	isTCP := ok && q.Protocol == ipv6.ProtoTCP && len(q.Payload) >= offload.TCPHeaderLen
	validOffload := o.SegmentSize > 0 && o.Checksum != tun.ChecksumUnverified
	if !isTCP || !validOffload {
		return 0, drop.BadOffload
	}
	tcpAt := size - len(q.Payload)
	tcpHeader := offload.TCPDataAt(q.Payload)
	if tcpHeader < offload.TCPHeaderLen || tcpHeader > len(q.Payload) {
		return 0, drop.BadOffload
	}
	o.Checksum = tun.ChecksumPartial
	o.ChecksumStart, o.ChecksumOffset = tcpAt, offload.TCPChecksumAt
	binary.BigEndian.PutUint16(q.Payload[offload.TCPChecksumAt:], checksum.Pseudo(p.Src, p.Dst, uint8(ipv6.ProtoTCP), len(q.Payload)))
	if each := tcpAt + tcpHeader + o.SegmentSize; each < size {
		return each, nil
	}
	o.SegmentSize = 0
	return size, nil
}

// When a router sends its final advertisements.
const (
	atOnce      = true // the stack is closing
	atUsualRate = false
)

// Advertise makes a router describe the link to its hosts, or changes the
// description. [Stack.Close] sends a last advertisement.
func (i *Interface) Advertise(a nd.Advertisement) error {
	now := i.stack.beginUpdate()
	defer i.stack.commitUpdate()
	return i.nd.Advertise(now, a)
}

// StopAdvertising tells the link's hosts to use this router no more.
func (i *Interface) StopAdvertising() {
	now := i.stack.beginUpdate()
	defer i.stack.commitUpdate()
	i.nd.StopAdvertising(now, atUsualRate)
}
