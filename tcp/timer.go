package tcp

import (
	"cmp"
	"net"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/ipv6"
)

const (
	timeWait        = time.Minute // twice a segment lifetime of 30 s, as in Linux
	finWait2Timeout = time.Minute // for a closed connection whose peer never closes

	handshakeTimeout = 3 * time.Minute  // RFC 9293 §3.8.3
	defaultTimeout   = 15 * time.Minute // likewise, "at least 100 seconds"
	orphanTimeout    = 2 * time.Minute

	// After this many time-outs in a row, large packets are suspected of
	// vanishing with no Packet Too Big (RFC 4821 §7.7).
	blackHoleTimeouts = 2
	blackHoleLife     = 10 * time.Minute

	// hintInterval is how often Neighbor Discovery hears of our progress.
	hintInterval = time.Second
)

// connTimers holds a connection's deadlines, and the moments that others are
// worked out from.
type connTimers struct {
	retransmitAt instant
	probeAt      instant // for a lost tail
	reorderAt    instant
	persistAt    instant
	closeAt      instant // of TimeWait, or of an orphan in FinWait2

	synSentAt  instant
	progressAt instant // when the wait for the peer began
	heardAt    instant
	hintedAt   instant
	hintDue    bool

	timeouts, persists uint8 // in a row
	keepAlives         int
	keepAlive          net.KeepAliveConfig
	userTimeout        time.Duration
}

// deadline returns when advance is next needed, or zero.
func (m *machine) deadline() (first instant) {
	if m.state == Closed {
		return 0
	}
	t := &m.timers
	for _, at := range [...]instant{
		t.retransmitAt, t.probeAt, t.reorderAt, t.persistAt, t.closeAt, m.rcv.ackAt, m.giveUpAt(), m.keepAliveAt(),
	} {
		if at != 0 && (first == 0 || at < first) {
			first = at
		}
	}
	return first
}

// advance acts on every deadline that has come.
func (m *machine) advance(now instant) {
	t := &m.timers
	due := func(at instant) bool { return at != 0 && at <= now }
	switch {
	case m.state == Closed:
	case due(t.closeAt) && m.state == TimeWait:
		m.end(nil, "no segment of the connection can be left in the network (RFC 9293 §3.6.1)")
	case due(t.closeAt):
		m.abort(syscall.ETIMEDOUT, "the peer never closed its side")
	case due(m.giveUpAt()):
		m.abort(m.timeoutError(), "the peer has not acknowledged for too long (RFC 9293 §3.8.3)")
	case due(t.reorderAt):
		if m.detectLosses(now) {
			m.startFastRecovery(now, 0)
			if m.recovery.phase == fastRecovery {
				m.reduceProportionally(0, false)
			}
		}
	case due(t.probeAt):
		t.probeAt, t.retransmitAt, m.rack.probeDue = 0, 0, true
	case due(t.retransmitAt):
		m.timeOut(now)
	case due(t.persistAt):
		m.persist()
	case due(m.keepAliveAt()):
		m.keepAlive()
	}
	if due(m.rcv.ackAt) {
		m.rcv.ackDue, m.rcv.ackAt, m.rcv.oneWay = true, 0, true
	}
	if !m.waitingForPeer() { // it has gone quiet
		m.snd.board.records.Shrink()
		m.snd.buffer.chunks.Shrink()
		m.rcv.buffer.chunks.Shrink()
	}
}

// armSendTimers runs after each attempt to send. Data that the peer's window has
// room for is timed by the retransmission timer (RFC 6298 §5). If there is none,
// only a window update can help, and that may be lost: so we persist
// (RFC 9293 §3.8.6.1).
func (m *machine) armSendTimers(now instant, sent bool) {
	t, s := &m.timers, &m.snd
	stuck := !sent && (s.una == s.nxt || s.board.lost > 0 && m.inFlight() == 0)
	if stuck {
		t.retransmitAt, t.probeAt = 0, 0
		t.persistAt = cmp.Or(t.persistAt, now+m.rtt.doubled(t.persists))
		return
	}
	t.persistAt, t.persists = 0, 0
	restarted := t.retransmitAt == 0
	if restarted {
		t.retransmitAt = now + m.rtt.rto()
	}
	if sent || restarted {
		t.probeAt = m.probeTime(now)
	}
}

// expectProgress starts the clock for giving up, before the user queues more.
func (m *machine) expectProgress(now instant) {
	if !m.waitingForPeer() {
		m.timers.progressAt = now
	}
}

// madeProgress acts on an ACK of new data. If more is outstanding,
// armSendTimers starts the timers afresh (RFC 6298 §5.3).
func (m *machine) madeProgress(now instant) {
	t := &m.timers
	t.retransmitAt, t.probeAt, t.persistAt, t.timeouts, t.persists = 0, 0, 0, 0, 0
	t.progressAt, m.softErr, m.rack.probeDue = now, nil, false
	if t.hintedAt == 0 || now-t.hintedAt >= hintInterval {
		t.hintedAt, t.hintDue = now, true
	}
}

// heardWindow keeps a connection open for as long as the peer answers our window
// probes (RFC 9293 §3.8.6.1), unless the user has set a limit or is gone.
func (m *machine) heardWindow(now instant) {
	if t := &m.timers; t.persistAt != 0 && t.userTimeout == 0 && !m.orphan {
		t.progressAt = now
	}
}

func (m *machine) giveUpAt() instant {
	t := &m.timers
	switch {
	case m.state.opening():
		return t.progressAt + cmp.Or(t.userTimeout, handshakeTimeout)
	case !m.waitingForPeer():
		return 0
	case m.orphan:
		return t.progressAt + cmp.Or(t.userTimeout, orphanTimeout)
	}
	return t.progressAt + cmp.Or(t.userTimeout, defaultTimeout)
}

func (m *machine) timeOut(now instant) {
	t, s := &m.timers, &m.snd
	t.retransmitAt, t.timeouts, m.rtt.backoff = 0, oneMore(t.timeouts), oneMore(m.rtt.backoff)
	if m.state.opening() {
		m.synDue = true
		return
	}
	const small = ipv6.MinMTU - ipv6.HeaderLen - headerLen - timestampsLen
	if t.timeouts >= blackHoleTimeouts && s.blackHoleUntil == 0 && min(m.mss(), int(s.nxt-s.una)) > small {
		s.blackHoleUntil = now + blackHoleLife
		m.note("large packets may be vanishing, so trying the smallest MTU (RFC 4821 §7.7)")
	}
	m.startTimeoutRecovery(now)
}

func (m *machine) persist() {
	m.timers.persistAt, m.timers.persists = 0, oneMore(m.timers.persists)
	if m.snd.window > 0 {
		m.snd.force = true // RFC 9293 §3.8.6.2.1, the override
	} else {
		m.snd.pokeWhy = "asking whether the peer's window has opened (RFC 9293 §3.8.6.1)"
	}
}

// keepAliveAt returns when an idle connection is next probed (RFC 9293 §3.8.4).
func (m *machine) keepAliveAt() instant {
	t := &m.timers
	if !t.keepAlive.Enable || !m.state.synchronized() || m.state == TimeWait || m.waitingForPeer() {
		return 0
	}
	return t.heardAt + t.keepAlive.Idle + time.Duration(t.keepAlives)*t.keepAlive.Interval
}

func (m *machine) keepAlive() {
	if m.timers.keepAlives >= m.timers.keepAlive.Count {
		m.abort(m.timeoutError(), "the peer answered no keepalive (RFC 9293 §3.8.4)")
		return
	}
	m.timers.keepAlives++
	m.snd.pokeWhy = "checking that the idle peer is still there (RFC 9293 §3.8.4)"
}

// setKeepAlive counts the idle time from now, so that a connection that has long
// been quiet is not given up at once.
func (m *machine) setKeepAlive(now instant, c net.KeepAliveConfig) {
	t := &m.timers
	t.keepAlive, t.keepAlives, t.heardAt = mergeKeepAlive(t.keepAlive, c), 0, now
}

// mergeKeepAlive gives zero and negative fields the meaning that package net
// does: the default, and no change.
func mergeKeepAlive(old, c net.KeepAliveConfig) net.KeepAliveConfig {
	const defaultPeriod, defaultCount = 15 * time.Second, 9
	return net.KeepAliveConfig{
		Enable:   c.Enable,
		Idle:     cmp.Or(unlessNegative(c.Idle, old.Idle), defaultPeriod),
		Interval: cmp.Or(unlessNegative(c.Interval, old.Interval), defaultPeriod),
		Count:    cmp.Or(unlessNegative(c.Count, old.Count), defaultCount),
	}
}

func unlessNegative[T int | time.Duration](v, otherwise T) T {
	if v < 0 {
		return otherwise
	}
	return v
}

func (m *machine) timeoutError() error {
	if m.softErr == nil {
		return syscall.ETIMEDOUT
	}
	return timeoutError{m.softErr}
}

// timeoutError is a time-out with the network's last word on the cause.
type timeoutError struct{ cause error }

func (e timeoutError) Error() string   { return syscall.ETIMEDOUT.Error() + ": " + e.cause.Error() }
func (e timeoutError) Unwrap() []error { return []error{syscall.ETIMEDOUT, e.cause} }
func (e timeoutError) Timeout() bool   { return true }
