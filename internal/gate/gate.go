// Package gate is where a socket's callers block: a condition variable with
// the deadline of a net.Conn.
//
// A timer runs only while somebody waits, so setting a deadline is cheap and an
// idle socket owns no timer.
package gate

import (
	"sync"
	"time"

	"github.com/sixstack/sixstack/internal/ingress"
)

// Gate blocks the readers, or the writers, of one socket. Every method needs
// the lock given to Init.
type Gate struct {
	cond     sync.Cond
	deadline time.Time
	timer    *time.Timer
	waiters  int
	caller   ingress.Caller
}

// Init ties the gate to the socket's lock.
func (g *Gate) Init(l sync.Locker) { g.cond.L = l }

// SetDeadline moves the deadline, also for those who already wait. The zero
// time means none.
func (g *Gate) SetDeadline(t time.Time) {
	g.deadline = t
	g.Wake()
}

// Expired reports whether the deadline has passed.
func (g *Gate) Expired() bool { return !g.deadline.IsZero() && time.Until(g.deadline) <= 0 }

// Waiting reports whether anybody is in Wait.
func (g *Gate) Waiting() bool { return g.waiters > 0 }

// Wake makes every waiter look at its condition again.
func (g *Gate) Wake() {
	if g.waiters > 0 {
		g.cond.Broadcast()
		g.caller.Wake()
	}
}

// Wait releases the lock until Wake is called or the deadline passes. If it can get
// a turn at the device, which may be nil, it reads that meanwhile, and says so.
func (g *Gate) Wait(device *ingress.Turns) (hadTurn bool) {
	if !g.deadline.IsZero() {
		if g.timer == nil {
			g.timer = time.AfterFunc(time.Until(g.deadline), g.ring)
		} else {
			g.timer.Reset(time.Until(g.deadline))
		}
	}
	g.waiters++
	hadTurn = g.caller.TryTake(device)
	if woken := hadTurn && g.caller.Wait(g.cond.L); !woken {
		g.cond.Wait()
	}
	g.waiters--
	if g.waiters == 0 && g.timer != nil {
		g.timer.Stop()
	}
	return hadTurn
}

func (g *Gate) ring() {
	g.cond.L.Lock()
	defer g.cond.L.Unlock()
	g.Wake()
}
