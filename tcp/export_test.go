package tcp

import (
	"flag"
	"testing/synctest"
)

var seeds = flag.Int("seeds", 150, "how many bad networks to try")

// Seeds returns how many cases a property test runs.
func Seeds() int { return *seeds }

// MemoryUsed returns what a stack's buffers hold.
func MemoryUsed(t *Protocol) int64 { return t.shared.budget.used.Load() }

// Rig changes both ends of a fresh connection as if their handshake had gone
// otherwise: both streams start at first, and extensions may be missing.
func Rig(a, b *Conn, first uint32, sack, timestamps bool) {
	synctest.Wait()
	for _, c := range []*Conn{a, b} {
		c.do(func(instant) {
			m, at := &c.m, firstSeq(first)
			m.sack, m.ts.on = sack, timestamps
			m.snd.una, m.snd.nxt, m.snd.windowSeq, m.recovery.until, m.rack.highest = at, at, at, at-1, 0
			m.snd.buffer.span, m.rcv.buffer.span = span{at, at}, span{at, at}
			m.rcv.nxt, m.rcv.acked, m.rcv.edge = at, at, at+m.rcv.edge-m.rcv.nxt
		})
	}
}
