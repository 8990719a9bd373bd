package stack

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
)

// icmpError is the ICMPv6 error that goes with a drop.
type icmpError struct {
	kind          icmpv6.Type
	code          uint8
	word          int
	evenMulticast bool
}

var icmpErrors = [drop.Count]icmpError{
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

func icmpErrorFor(err error) icmpError {
	if problem, ok := errors.AsType[*ipv6.Problem](err); ok {
		return icmpError{icmpv6.ParameterProblem, problem.Code, problem.Pointer, problem.EvenMulticast}
	}
	if mtu, ok := errors.AsType[tooBig](err); ok {
		return icmpError{kind: icmpv6.PacketTooBig, word: int(mtu)}
	}
	if reason, ok := errors.AsType[drop.Reason](err); ok {
		return icmpErrors[reason]
	}
	return icmpError{}
}

// reportToSender answers a dropped packet with an ICMPv6 error, where the RFCs
// ask for that. An anycast source names no one sender (RFC 4443 §2.4 e).
func (s *Stack) reportToSender(p *ipv6.Packet, reason error) {
	e := icmpErrorFor(reason)
	if e.kind == 0 || !icmpv6.MayReport(p, e.evenMulticast) || s.kindOf(p.Src) == anycast {
		return
	}
	flow := s.replyFlow(p)
	if errors.Is(reason, drop.SourcePolicy) {
		// No route may lead back to an address that is not valid here (RFC 7084 §4.3, L-14).
		flow.Zone = p.Zone
		flow.MaybeNeighbor = true
	}
	s.sendError(flow, icmpv6.NewError(e.kind, e.code, uint32(e.word), p), reason.Error())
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

// countDrop counts a drop of something other than a received packet.
func (s *Stack) countDrop(err error) { s.recordDrop(&ipv6.Packet{}, err) }

// recordDrop counts a drop, and tells the tracer.
func (s *Stack) recordDrop(p *ipv6.Packet, err error) {
	reason, ok := errors.AsType[drop.Reason](err)
	if !ok {
		return
	}
	s.drops[reason].Add(1)
	if s.cfg.Tracer != nil {
		s.trace(p.Zone, DropEvent{reason.Name(), reason.Error(), p.Src.Unmap(), p.Dst.Unmap()})
	}
}
