package stack

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"slices"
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

// endedPing is kept because a ping to a group draws a Packet Too Big from each narrow
// path, and the smallest counts (RFC 8201 §3).
type endedPing struct {
	id  uint32
	dst netip.Addr
	at  time.Time
}

const maxEndedPings, endedPingLifetime = 64, time.Minute

// Ping sends one echo request with the given data, and returns the time until
// the reply; for a group, the first reply. It waits as long as ctx allows. An
// ICMPv6 error comes back as an [*icmpv6.Error] inside a *net.OpError.
func (s *Stack) Ping(ctx context.Context, dst netip.Addr, data []byte) (time.Duration, error) {
	start := time.Now()
	if err := s.ping(ctx, dst, data); err != nil {
		return 0, pingError(dst, err)
	}
	return time.Since(start), nil
}

func pingError(dst netip.Addr, err error) error {
	network := "ip6"
	if dst.Unmap().Is4() {
		network = "ip4"
	}
	return &net.OpError{Op: "ping", Net: network, Addr: &net.IPAddr{IP: dst.AsSlice(), Zone: dst.Zone()}, Err: err}
}

func (s *Stack) ping(ctx context.Context, dst netip.Addr, data []byte) error {
	room := ipv6.MaxPayload - icmpv6.HeaderLen
	if dst.Unmap().Is4() {
		room -= ipv6.HeaderLen - headerGrowth // IPv4's length counts its header
	}
	if len(data) > room {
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
	if len(s.endedPings) == maxEndedPings {
		s.endedPings = slices.Delete(s.endedPings, 0, 1)
	}
	s.endedPings = append(s.endedPings, endedPing{id, s.pings[id].dst, time.Now()})
	delete(s.pings, id)
}

// pingedLately reports whether an error may be about a ping that has had its result.
func (s *Stack) pingedLately(id uint32, dst netip.Addr) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(s.endedPings, func(p endedPing) bool {
		return p.id == id && p.dst == dst && time.Since(p.at) < endedPingLifetime
	})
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
// message can be ours. Of echo replies and of what ICMPv6 sockets write we keep no
// record, so those are believed.
func (s *Stack) failPing(q ipv6.Quote, e *icmpv6.Error) bool {
	m := icmpv6.Message(q.Payload)
	if len(m) < icmpv6.HeaderLen {
		return false
	}
	if m.Type() == icmpv6.EchoRequest {
		waited := s.endPing(m.Word(), e, func(p *ping) bool { return p.dst == q.Dst })
		if waited || s.pingedLately(m.Word(), q.Dst) {
			return true
		}
	}
	return m.Type() == icmpv6.EchoReply || len(*s.icmpConns.Load()) > 0
}
