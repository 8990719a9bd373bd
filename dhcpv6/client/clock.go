package client

import (
	"math"
	"slices"
	"time"
)

// A machine's times come from time.Now, and so follow Go's monotonic clock: a step
// of the date changes no lifetime. Two things need more care. The store outlives
// that clock, so it holds dates. And that clock stops while the computer sleeps.

// reading is what the clocks say at one moment.
type reading struct {
	now    time.Time
	date   time.Time     // The wall clock alone.
	asleep time.Duration // It grows by the length of each sleep.
}

// unknownSleep is the time asleep on a system that does not tell.
const unknownSleep time.Duration = math.MinInt64

func readClocks() reading {
	now := time.Now()
	return reading{now: now, date: now.Round(0), asleep: timeAsleep()}
}

// clockTolerance is far more than two clocks differ by when read one after the other.
const clockTolerance = 2 * time.Second

// since returns how long the computer has slept since an earlier reading, and
// whether the date has jumped, for that or any other reason.
func (r reading) since(last reading) (slept time.Duration, jumped bool) {
	step := r.date.Sub(last.date) - r.now.Sub(last.now)
	slept = r.asleep - last.asleep
	if r.asleep == unknownSleep {
		slept = step // A step forward looks the same, and a lease had better be too short.
	}
	if slept <= clockTolerance {
		slept = 0
	}
	return slept, slept > 0 || step.Abs() > clockTolerance
}

// toStore turns the times of bindings that it may change into dates.
func (r reading) toStore(bindings []Binding) []Binding {
	for i := range bindings {
		bindings[i].moveTimes(r.now, r.date)
		bindings[i].SavedAt = r.date
	}
	return bindings
}

// fromStore is the reverse, on a copy. If the date is now before that of the save,
// the time between is unknown: the leases have what they had then, and are
// renewed at once.
func (r reading) fromStore(saved []Binding) []Binding {
	bindings := slices.Clone(saved)
	for i, b := range bindings {
		b = b.clone()
		if !b.SavedAt.After(r.date) {
			b.moveTimes(r.date, r.now)
		} else {
			b.moveTimes(b.SavedAt, r.now)
			for j := range b.IAs {
				if ia := &b.IAs[j]; ia.renewable() {
					ia.T1 = r.now
				}
			}
		}
		bindings[i] = b
	}
	return bindings
}

// moveTimes makes each time as far from to as it was from from.
func (b *Binding) moveTimes(from, to time.Time) {
	move := func(t *time.Time) {
		if !t.IsZero() {
			*t = to.Add(t.Sub(from))
		}
	}
	for i := range b.IAs {
		ia := &b.IAs[i]
		move(&ia.T1)
		move(&ia.T2)
		for j := range ia.Leases {
			move(&ia.Leases[j].PreferredUntil)
			move(&ia.Leases[j].ValidUntil)
		}
	}
}

// clockJumped takes the time asleep off every lifetime, and has the store and the
// listener given the new dates. A computer may wake on another link (RFC 9915 §18.2.12).
func (m *machine) clockJumped(slept time.Duration) {
	for _, s := range m.sessions {
		s.moveTimes(m.now.Add(slept), m.now)
		m.out.changed = true
	}
	m.eachSession((*session).expireLeases)
	running := len(m.sessions) > 0 && !m.down && !m.stopping
	if slept > 0 && running {
		m.reattach(reason{"the computer has slept, and may be on another network", "§18.2.12"})
	}
}
