package server

import (
	"fmt"
	"math"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

const (
	// minStep is the least change of the wall clock that counts as a step.
	minStep = 2 * time.Second
	// maxSpan is the most seconds that fit a time.Duration.
	maxSpan = instant(math.MaxInt64 / time.Second)
)

// instant is a time in seconds on the lease clock.
type instant int64

const never instant = math.MaxInt64

// clock is the lease clock. It begins as Unix time, but then counts only the
// time that elapses, so setting the wall clock moves no lease. The store keeps
// how far the two are apart, so a step changes one record and not millions.
//
// Where a sleep does not count as elapsed time, it looks like a step forward,
// and leases are kept that much longer.
type clock struct {
	anchor time.Time // a whole second of the wall clock, with its monotonic reading
	at     instant   // the lease clock then
	latest instant   // the last reading, or the last that the store knows of
	// maxOffset is the greatest offset so far. A smaller one means that the wall
	// clock has gone back, which somebody may put right while no server runs.
	maxOffset int64
}

// offset is how many seconds the wall clock is ahead.
func (c *clock) offset() int64 { return c.anchor.Unix() - int64(c.at) }

func (c *clock) setOffset(offset int64) { c.anchor, c.at = time.Unix(offset, 0), 0 }

// set makes the clock read at, now.
func (c *clock) set(now time.Time, at instant) {
	c.anchor = now.Add(-time.Duration(now.Nanosecond()))
	c.at, c.latest = at, at
	c.maxOffset = max(c.maxOffset, c.offset())
}

// resume takes up a stored clock. Only the wall clock can tell how long no server
// ran, and the offset that makes this shortest is believed. If the date is before
// the last record by either, no time has passed: so nothing ends early, and
// nothing has longer to run than was granted.
func (c *clock) resume(now time.Time) {
	at := instant(now.Unix() - c.maxOffset)
	if at < c.latest {
		at = instant(now.Unix() - c.offset())
	}
	c.set(now, max(at, c.latest))
}

func (c *clock) read(now time.Time) instant { return c.at + instant(now.Sub(c.anchor)/time.Second) }

// after rounds up, so that a lease never ends here before it does at its client.
func (c *clock) after(now time.Time, s dhcpv6.Seconds) instant {
	if s == dhcpv6.Infinity {
		return never
	}
	return c.read(now.Add(time.Second-1)) + instant(s)
}

func (c *clock) due(i instant, now time.Time) bool { return i <= c.read(now) }

// time returns i by today's wall clock. It has a monotonic reading too, so names
// and routes that end with a lease follow elapsed time as well.
func (c *clock) time(i instant) time.Time {
	if i == never {
		return time.Time{}
	}
	if i-c.at > maxSpan || c.at-i > maxSpan {
		return time.Unix(int64(i)+c.offset(), 0)
	}
	return c.anchor.Add(time.Duration(i-c.at) * time.Second)
}

// followClock notices a step of the wall clock, and stores the new offset.
func (m *machine) followClock(now time.Time) {
	c := &m.table.clock
	c.latest = c.read(now)
	step := now.Round(0).Sub(c.anchor.Round(0)) - now.Sub(c.anchor)
	if step.Abs() < minStep {
		return
	}
	// A second may have begun by the lease clock and not by the wall clock.
	c.set(now, c.read(now.Add(-time.Duration(now.Nanosecond()))))
	m.batch.records = append(m.batch.records, m.identityRecord())
	if m.mayWarn(warning{kind: clockStepped}, now) {
		m.warnings = append(m.warnings,
			fmt.Errorf("the clock was set, or the machine slept (%v); leases keep the time that they had left", step.Round(time.Second)))
	}
}
