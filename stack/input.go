package stack

import (
	"encoding/binary"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/xlat"
)

// An Ethernet header is the destination, the source and a type (RFC 2464 §3).
const (
	ethernetLen   = 14
	etherTypeAt   = 12
	etherTypeIPv6 = 0x86dd
)

// finishPacket is where every received packet ends, with the error that stopped
// it. It counts that, may answer with an ICMPv6 error, and releases the frame.
func (s *Stack) finishPacket(p *ipv6.Packet, err error) {
	if err != nil {
		s.recordDrop(p, err)
		s.reportToSender(p, err)
	}
	if p.Frame != nil {
		p.Frame.Release()
	}
}

// receive takes p.Frame from the link layer upward.
func (l *link) receive(p *ipv6.Packet) error {
	if !l.running.Load() {
		return drop.LinkDown
	}
	translated, err := l.translateIn(p.Frame)
	if err != nil {
		return err
	}
	linkMulticast, err := l.stripEthernet(p.Frame)
	if err != nil {
		return err
	}
	*p, err = ipv6.Parse(p.Frame, l.info.Name)
	if err != nil {
		return err
	}
	p.LinkMulticast = linkMulticast
	if err := p.CheckAddresses(); err != nil && !translated { // the translator has checked its own
		return err
	}
	switch {
	case l.stack.accepts(p.Dst, p.Zone):
		return l.receiveOwn(p)
	case linkMulticast || !p.Dst.IsGlobalUnicast():
		return drop.NotForUs
	}
	return l.receiveForeign(p)
}

// receiveOwn takes a packet that ends here.
func (l *link) receiveOwn(p *ipv6.Packet) error {
	if err := l.stack.filter(p, ""); err != nil {
		return err
	}
	return l.stack.deliver(l, p)
}

func (l *link) stripEthernet(f *tun.Frame) (linkMulticast bool, err error) {
	b := f.Bytes()
	switch {
	case l.info.Bare:
		return false, nil
	case len(b) < ethernetLen:
		return false, drop.FrameShort
	case binary.BigEndian.Uint16(b[etherTypeAt:]) != etherTypeIPv6:
		return false, drop.NotIPv6
	case nd.MAC(b) != l.mac && !nd.MAC(b).IsGroup():
		return false, drop.OtherMAC
	}
	f.TrimFront(ethernetLen)
	return nd.MAC(b).IsGroup(), nil
}

// deliver hands a packet that is for us to its protocol. from is nil if we sent
// it ourselves.
func (s *Stack) deliver(from *link, p *ipv6.Packet) error {
	if err := p.Walk(); err != nil {
		return err
	}
	switch p.Protocol {
	case ipv6.ProtoTCP:
		if from != nil {
			return from.reader.batch.Receive(p)
		}
		return s.tcp.Receive(p)
	case ipv6.ProtoUDP:
		return s.udp.Receive(p)
	case ipv6.ProtoICMP:
		return s.receiveICMP(from, p)
	}
	return s.reassemble(from, p)
}

// reassemble keeps a fragment, and when it was the last goes on with the whole
// packet in its place.
func (s *Stack) reassemble(from *link, p *ipv6.Packet) error {
	now := s.beginUpdate()
	frame, err := s.reassembler.Add(now, p)
	s.commitUpdate()
	if frame == nil {
		return err
	}
	if p.Src.Is4In6() {
		if err := xlat.Reassembled(frame); err != nil {
			frame.Release()
			return err
		}
	}
	whole, _ := ipv6.Parse(frame, p.Zone) // the reassembler made its header
	whole.Fragmented = true
	whole.Foreign, whole.LinkMulticast = p.Foreign, p.LinkMulticast
	p.Frame.Release()
	*p = whole
	return s.deliver(from, p)
}

func (s *Stack) abandonFragments(reason error, first *ipv6.Packet) {
	s.countDrop(reason)
	if first != nil {
		s.afterCommit(func() {
			s.reportToSender(first, reason)
			first.Frame.Release()
		})
	}
}
