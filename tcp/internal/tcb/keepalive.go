package tcb

import (
	"cmp"
	"net"
	"time"
)

// keepAliveTimer probes a peer that has long been silent (RFC 9293 §3.8.4).
type keepAliveTimer struct {
	config   net.KeepAliveConfig
	heardAt  Instant
	probes   int32 // unanswered
	probeDue bool
}

// configure gives zero and negative fields the meaning that package net does: the
// default, and no change.
func (k *keepAliveTimer) configure(c net.KeepAliveConfig) {
	const defaultPeriod, defaultCount = 15 * time.Second, 9
	k.config = net.KeepAliveConfig{
		Enable:   c.Enable,
		Idle:     cmp.Or(unlessNegative(c.Idle, k.config.Idle), defaultPeriod),
		Interval: cmp.Or(unlessNegative(c.Interval, k.config.Interval), defaultPeriod),
		Count:    cmp.Or(unlessNegative(c.Count, k.config.Count), defaultCount),
	}
}

func unlessNegative[T int | time.Duration](v, otherwise T) T {
	if v < 0 {
		return otherwise
	}
	return v
}

// KeepAlive returns the present settings.
func (t *TCB) KeepAlive() net.KeepAliveConfig { return t.keepAlive.config }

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
	if !k.config.Enable || !idle || t.user != present {
		return 0
	}
	return k.heardAt + k.config.Idle + time.Duration(k.probes)*k.config.Interval
}

func (t *TCB) keepAliveTimeout(now Instant) {
	k := &t.keepAlive
	if int(k.probes) >= k.config.Count {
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
