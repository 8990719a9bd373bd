package firewall

import (
	"encoding/binary"
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/sixstack/sixstack/ipv6"
)

// Of each of the two kinds of flow, the one idle for longest makes room.
const maxFlows = 65536

// How long an idle flow is remembered (RFC 6092 §3.2.3, §3.3.1).
const (
	establishedTCP = 2*time.Hour + 4*time.Minute
	otherFlow      = 5 * time.Minute
)

// flow is a conversation between a host inside and one outside. An echo's
// identifier counts as both ports; other protocols have none.
type flow struct {
	protocol        ipv6.Protocol
	inside, outside netip.AddrPort
}

func outboundFlow(q ipv6.Quote) flow {
	var src, dst uint16
	switch be := binary.BigEndian; q.Protocol {
	case ipv6.ProtoTCP, ipv6.ProtoUDP:
		src, dst = be.Uint16(q.Payload), be.Uint16(q.Payload[2:])
	case ipv6.ProtoICMP:
		src, dst = be.Uint16(q.Payload[4:]), be.Uint16(q.Payload[4:])
	}
	return flow{q.Protocol, netip.AddrPortFrom(q.Src, src), netip.AddrPortFrom(q.Dst, dst)}
}

func inboundFlow(q ipv6.Quote) flow {
	f := outboundFlow(q)
	return flow{f.protocol, f.outside, f.inside}
}

type entry struct {
	usedAt time.Time
	// Only the inside's word ends a connection early, so no forger can.
	closed   bool
	answered bool
}

// flows keeps those that were answered apart, so that a host that scans the
// world evicts only its own attempts.
type flows struct {
	mu              sync.Mutex
	asked, answered *simplelru.LRU[flow, *entry]
	evicted         uint64
}

func (t *flows) init() {
	// These fail only for a size of zero.
	t.asked, _ = simplelru.NewLRU[flow, *entry](maxFlows, nil)
	t.answered, _ = simplelru.NewLRU[flow, *entry](maxFlows, nil)
}

func (e *entry) expired(now time.Time, f flow) bool {
	if f.protocol == ipv6.ProtoTCP && e.answered && !e.closed {
		return now.Sub(e.usedAt) > establishedTCP
	}
	return now.Sub(e.usedAt) > otherFlow
}

func (t *flows) find(now time.Time, f flow) *entry {
	for _, list := range [...]*simplelru.LRU[flow, *entry]{t.answered, t.asked} {
		if e, ok := list.Get(f); ok && !e.expired(now, f) {
			return e
		} else if ok {
			list.Remove(f)
		}
	}
	return nil
}

func (t *flows) add(now time.Time, list *simplelru.LRU[flow, *entry], f flow, e *entry) {
	// Clearing out two for each new one keeps the table no larger than its use.
	for range 2 {
		if oldFlow, old, ok := list.GetOldest(); ok && old.expired(now, oldFlow) {
			list.RemoveOldest()
		}
	}
	if list.Add(f, e) {
		t.evicted++
	}
}

// sent notes a packet from inside, with its TCP flags.
func (t *flows) sent(now time.Time, f flow, flags uint8) {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := t.find(now, f)
	if e == nil {
		e = new(entry)
		t.add(now, t.asked, f, e)
	}
	e.usedAt, e.closed = now, flags&(flagFIN|flagRST) != 0 || e.closed && flags&flagSYN == 0
}

// expects reports whether the inside has asked for a flow. An answer keeps it
// alive; an ICMPv6 error does not (RFC 6092 §3.2.1).
func (t *flows) expects(now time.Time, f flow, isAnswer bool) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := t.find(now, f)
	if e == nil || !isAnswer {
		return e != nil
	}
	if e.usedAt = now; !e.answered {
		e.answered = true
		t.asked.Remove(f)
		t.add(now, t.answered, f, e)
	}
	return true
}
