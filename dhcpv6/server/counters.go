package server

import (
	"sync/atomic"

	"github.com/sixstack/sixstack/dhcpv6"
)

// drop says why something was discarded.
type drop uint8

const (
	accepted drop = iota
	dropMalformed
	dropTooLarge
	dropWrongType
	dropInvalid
	dropOtherServer
	dropUnicast
	dropNoNetwork
	dropDenied
	dropAuth
	dropReplay
	dropUnanswerable
	dropShed
	dropOverload
	dropStore
	dropSend
	dropContact
	dropReconfigure
	dropEvent
	dropLog
	dropCount
)

var drops = [dropCount]struct{ name, text string }{
	dropMalformed:    {"malformed", "the message cannot be read, or its source cannot be answered"},
	dropTooLarge:     {"too_large", "the message has too many bytes or IAs"},
	dropWrongType:    {"wrong_type", "servers do not take this type of message (RFC 9915 §16)"},
	dropInvalid:      {"invalid", "an option is missing or must not be there (RFC 9915 §16)"},
	dropOtherServer:  {"other_server", "the message is for another server"},
	dropUnicast:      {"unicast", "the client did not send to ff02::1:2 (RFC 9915 §16)"},
	dropNoNetwork:    {"no_network", "no network has this interface, link-address or Interface-Id"},
	dropDenied:       {"denied", "the lists or the policy shut the client out"},
	dropAuth:         {"authentication", "the message is not signed with the client's key"},
	dropReplay:       {"replay", "the signed message has been seen before"},
	dropUnanswerable: {"unanswerable", "there is nothing to confirm or rebind (RFC 9915 §18.3.3, §18.3.5)"},
	dropShed:         {"solicit_shed", "the server is busy, so the oldest Solicit went"},
	dropOverload:     {"overload", "the server is busy, so the oldest message went"},
	dropStore:        {"store", "the store takes no changes"},
	dropSend:         {"send", "the answer could not be encoded or sent"},
	dropContact:      {"contact_limit", "there is no room to remember the client for Reconfigure"},
	dropReconfigure:  {"reconfigure", "the client did not answer Reconfigure"},
	dropEvent:        {"event_limit", "the receiver of events has fallen behind"},
	dropLog:          {"log_limit", "the logger, or the receiver of warnings, has fallen behind"},
}

type counters struct {
	received, sent        [dhcpv6.InformationRequest + 1]atomic.Uint64
	dropped               [dropCount]atomic.Uint64
	refused               atomic.Uint64
	commits, commitErrors atomic.Uint64
}

// Counters counts a server's work since it started, and what it holds now.
type Counters struct {
	// Received and Sent count messages by their type inside any relay layers.
	Received, Sent map[dhcpv6.MessageType]uint64
	// Drops counts by reason, such as "no_network". Every reason is present.
	Drops map[string]uint64
	// Refused counts the IAs for which no lease was available.
	Refused uint64
	// Commits counts the batches that were stored, and CommitErrors the failures.
	Commits, CommitErrors uint64
	// LostEvents counts what each [Subscriber] has missed, by its name. That of
	// [Config.OnEvent] is "". The drop "event_limit" is their sum.
	LostEvents map[string]uint64

	Leases map[State]int
	Pools  []PoolUse
}

// PoolUse says how full one pool is.
type PoolUse struct {
	Network string
	Range   Range
	// Size counts its slots, reserved ones too. It can be 2^64.
	Size float64
	Used int
}

// Counters returns a snapshot of the counters.
func (s *Server) Counters() Counters {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.counters
	counts := Counters{
		Received: map[dhcpv6.MessageType]uint64{}, Sent: map[dhcpv6.MessageType]uint64{},
		Drops: map[string]uint64{}, Leases: map[State]int{}, LostEvents: map[string]uint64{},
		Refused: c.refused.Load(), Commits: c.commits.Load(), CommitErrors: c.commitErrors.Load(),
	}
	for t := dhcpv6.Solicit; t <= dhcpv6.InformationRequest; t++ {
		counts.Received[t] = c.received[t].Load()
		counts.Sent[t] = c.sent[t].Load()
	}
	for why := accepted + 1; why < dropCount; why++ {
		counts.Drops[drops[why].name] = c.dropped[why].Load()
	}
	for _, q := range s.events {
		counts.LostEvents[q.Name] += q.lost.Load()
	}
	for state := range ended {
		counts.Leases[state] = s.machine.table.count[state]
	}
	for p := range s.machine.plan.pools.from(u128{}) {
		extent := Range{p.extent.first.addr(), p.extent.last.addr()}
		counts.Pools = append(counts.Pools, PoolUse{p.source.network.Name, extent, float64(p.last) + 1, p.inUse})
	}
	return counts
}
