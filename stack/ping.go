package stack

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
)

// ping is an echo request that waits for its reply.
type ping struct {
	dst    netip.Addr
	data   []byte
	result chan error
}

// Ping sends one echo request with the given data, and returns the time until
// the reply; for a group, the first reply. It waits as long as ctx allows. An
// ICMPv6 error comes back as an [*icmpv6.Error] inside a *net.OpError.
func (s *Stack) Ping(ctx context.Context, dst netip.Addr, data []byte) (time.Duration, error) {
	start := time.Now()
	if err := s.ping(ctx, dst, data); err != nil {
		return 0, &net.OpError{Op: "ping", Net: "ip6", Addr: &net.IPAddr{IP: dst.AsSlice(), Zone: dst.Zone()}, Err: err}
	}
	return time.Since(start), nil
}

func (s *Stack) ping(ctx context.Context, dst netip.Addr, data []byte) error {
	if len(data) > ipv6.MaxPayload-icmpv6.HeaderLen {
		return syscall.EMSGSIZE
	}
	path, err := s.route(ipv6.Flow{Dst: dst})
	if err != nil {
		return err
	}
	p := &ping{path.Dst(), data, make(chan error, 1)}
	id := s.addPing(p)
	defer s.removePing(id)
	request := icmpv6.New(icmpv6.EchoRequest, 0, id, data).Frame(path.Src(), path.Dst())
	if err := path.Send(request, ipv6.Fields{Protocol: ipv6.ProtoICMP}, "the program sent a ping"); err != nil {
		return err
	}
	select {
	case err := <-p.result:
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-s.done:
		return s.Err()
	}
}

// addPing returns the word of identifier and sequence number for p.
func (s *Stack) addPing(p *ping) uint32 {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pings == nil {
		s.pings = make(map[uint32]*ping)
	}
	for {
		if id := uint32(s.random.Uint64()); s.pings[id] == nil {
			s.pings[id] = p
			return id
		}
	}
}

func (s *Stack) removePing(id uint32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.pings, id)
}

// endPing gives a ping its result, if it matches.
func (s *Stack) endPing(id uint32, result error, matches func(*ping) bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := s.pings[id]
	if p == nil || !matches(p) {
		return false
	}
	select {
	case p.result <- result:
	default: // it has one already
	}
	return true
}

func (s *Stack) receiveEchoReply(reply *ipv6.Packet, m icmpv6.Message) error {
	// The source is not compared: groups and anycast addresses answer from others.
	if reply.Dst.IsMulticast() || !s.endPing(m.Word(), nil, func(p *ping) bool { return bytes.Equal(p.data, m.Body()) }) {
		return drop.ICMPUnmatched
	}
	return nil
}

// failPing ends the ping that an error quotes, and reports whether the quoted
// message can be ours. Of our echo replies we keep no record, so those are believed.
func (s *Stack) failPing(q ipv6.Quote, e *icmpv6.Error) bool {
	m := icmpv6.Message(q.Payload)
	if len(m) < icmpv6.HeaderLen {
		return false
	}
	switch m.Type() {
	case icmpv6.EchoReply:
		return true
	case icmpv6.EchoRequest:
		return s.endPing(m.Word(), e, func(p *ping) bool { return p.dst == q.Dst })
	}
	return false
}
