// Package retransmit works out how long a DHCPv6 client waits for an answer before it
// sends its message again (RFC 9915 §15). Every exchange uses this one rule, with its own
// row of the table in §7.6.
package retransmit

import (
	"math/rand/v2"
	"time"
)

// Parameters are those of one kind of message.
type Parameters struct {
	IRT time.Duration // Initial retransmission time.
	MRT time.Duration // Maximum retransmission time, or zero.
	MRC int           // Maximum retransmission count, or zero.
	// Solicit says that the message is one, and so has the rule of §18.2.1 too.
	Solicit bool
}

// Timeout is called just after a transmission. sent counts those so far, this one
// included, and previous is the RT of the one before, or zero. It returns the new RT,
// and whether the exchange fails when that has passed.
func Timeout(p Parameters, sent int, previous time.Duration, random *rand.Rand) (rt time.Duration, last bool) {
	upTo := func(d time.Duration) time.Duration { return 1 + time.Duration(random.Int64N(int64(d))) }
	timesRAND := func(d time.Duration) time.Duration { return upTo(d/5) - d/10 }
	switch {
	case sent == 1 && p.Solicit:
		rt = p.IRT + upTo(p.IRT/10) // RFC 9915 §18.2.1: strictly more than IRT.
	case sent == 1:
		rt = p.IRT + timesRAND(p.IRT)
	default:
		rt = 2*previous + timesRAND(previous)
	}
	if p.MRT > 0 && rt > p.MRT {
		rt = p.MRT + timesRAND(p.MRT)
	}
	return rt, sent == p.MRC
}
