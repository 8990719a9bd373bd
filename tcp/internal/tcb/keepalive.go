package tcb

import (
	"cmp"
	"math"
	"net"
	"time"
)

// keepAliveTimer probes a peer that has long been silent (RFC 9293 §3.8.4).
type keepAliveTimer struct {
	idle, interval time.Duration
	heardAt        Instant
	count, probes  int16 // allowed, and unanswered
	on, probeDue   bool
}

// configure gives zero and negative fields the meaning that package net does: the
// default, and no change.
func (k *keepAliveTimer) configure(c net.KeepAliveConfig) {
	const defaultPeriod, defaultCount = 15 * time.Second, 9
	k.on = c.Enable
	k.idle = cmp.Or(unlessNegative(c.Idle, k.idle), defaultPeriod)
	k.interval = cmp.Or(unlessNegative(c.Interval, k.interval), defaultPeriod)
	k.count = int16(min(cmp.Or(unlessNegative(c.Count, int(k.count)), defaultCount), math.MaxInt16))
}

func unlessNegative[T int | time.Duration](v, otherwise T) T {
	if v < 0 {
		return otherwise
	}
	return v
}

// KeepsAlive reports whether keepalive is on.
func (t *TCB) KeepsAlive() bool { return t.keepAlive.on }

// SetKeepAlive counts the idle time from now, so that a connection that has long
// been quiet is not given up at once.
func (t *TCB) SetKeepAlive(now Instant, c net.KeepAliveConfig) {
	t.keepAlive.configure(c)
	t.keepAlive.heard(now)
}

func (k *keepAliveTimer) heard(now Instant) { k.heardAt, k.probes = now, 0 }

// keepAliveAt returns when an idle connection is next probed.
func (t *TCB) keepAliveAt() Instant {
	k := &t.keepAlive
	idle := t.state.synchronized() && t.state != TimeWait && !t.waitingForPeer()
	// Once the user has closed, the close timer sees to a silent peer.
	if !k.on || !idle || t.user != present {
		return 0
	}
	return k.heardAt + k.idle + time.Duration(k.probes)*k.interval
}

func (t *TCB) keepAliveTimeout(now Instant) {
	k := &t.keepAlive
	if k.probes >= k.count {
		t.Abort(now, t.timeoutError(), "the peer answered no keepalive (RFC 9293 §3.8.4)")
		return
	}
	k.probes++
	k.probeDue = true
}

func (k *keepAliveTimer) takeProbe() (due bool) {
	due, k.probeDue = k.probeDue, false
	return due
}
