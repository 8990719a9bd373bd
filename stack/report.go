package stack

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
)

// complaint is the ICMPv6 error that goes with a drop.
type complaint struct {
	kind          icmpv6.Type
	code          uint8
	word          int
	evenMulticast bool
}

var complaints = [drop.Count]complaint{
	drop.UDPNoSocket:     {kind: icmpv6.DestinationUnreachable, code: icmpv6.CodePortUnreachable},
	drop.NoWayOnward:     {kind: icmpv6.DestinationUnreachable, code: icmpv6.CodeNoRoute},
	drop.Prohibited:      {kind: icmpv6.DestinationUnreachable, code: icmpv6.CodeProhibited},
	drop.BeyondScope:     {kind: icmpv6.DestinationUnreachable, code: icmpv6.CodeBeyondScope},
	drop.Unresolved:      {kind: icmpv6.DestinationUnreachable, code: icmpv6.CodeAddressUnreachable},
	drop.SourcePolicy:    {kind: icmpv6.DestinationUnreachable, code: icmpv6.CodeSourcePolicy},
	drop.Rejected:        {kind: icmpv6.DestinationUnreachable, code: icmpv6.CodeRejectRoute},
	drop.HopLimit:        {kind: icmpv6.TimeExceeded, code: icmpv6.CodeHopLimit},
	drop.FragmentTimeout: {kind: icmpv6.TimeExceeded, code: icmpv6.CodeReassembly},
}

func complaintFor(err error) complaint {
	if problem, ok := errors.AsType[*ipv6.Problem](err); ok {
		return complaint{icmpv6.ParameterProblem, problem.Code, problem.Pointer, problem.EvenMulticast}
	}
	if mtu, ok := errors.AsType[tooBig](err); ok {
		return complaint{kind: icmpv6.PacketTooBig, word: int(mtu)}
	}
	if reason, ok := errors.AsType[drop.Reason](err); ok {
		return complaints[reason]
	}
	return complaint{}
}

// report tells the sender of a dropped packet, where the RFCs ask for that. An
// anycast source names no one sender (RFC 4443 §2.4 e).
func (s *Stack) report(p *ipv6.Packet, reason error) {
	c := complaintFor(reason)
	if c.kind == 0 || !icmpv6.MayReport(p, c.evenMulticast) || s.kindOf(p.Src) == anycast {
		return
	}
	flow := s.replyFlow(p)
	if errors.Is(reason, drop.SourcePolicy) {
		// No route may lead back to an address that is not valid here (RFC 7084 §4.3, L-14).
		flow.Zone, flow.MaybeNeighbor = p.Zone, true
	}
	s.sendError(flow, icmpv6.NewError(c.kind, c.code, uint32(c.word), p), reason.Error())
}

// DropEvent tells a [Tracer] of a discarded packet.
type DropEvent struct {
	// Counter is the key in [Counters.Drops], and Why explains it.
	Counter string `json:"counter"`
	Why     string `json:"why"`
	// Src and Dst are unset if the frame held no IPv6 header.
	Src netip.Addr `json:"src,omitzero"`
	Dst netip.Addr `json:"dst,omitzero"`
}

// Kind returns "drop".
func (DropEvent) Kind() string { return "drop" }

func (e DropEvent) String() string {
	if !e.Src.IsValid() {
		return "dropped: " + e.Why
	}
	return fmt.Sprintf("dropped a packet from %v to %v: %s", e.Src, e.Dst, e.Why)
}

// count counts a drop of something other than a received packet.
func (s *Stack) count(err error) { s.dropped(&ipv6.Packet{}, err) }

func (s *Stack) dropped(p *ipv6.Packet, err error) {
	reason, ok := errors.AsType[drop.Reason](err)
	if !ok {
		return
	}
	s.drops[reason].Add(1)
	if s.cfg.Tracer != nil {
		s.trace(p.Zone, DropEvent{reason.Name(), reason.Error(), p.Src, p.Dst})
	}
}
