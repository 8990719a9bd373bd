package tcb

import (
	"cmp"
	"syscall"
	"time"
)

const (
	handshakeTimeout = 3 * time.Minute  // RFC 9293 §3.8.3
	defaultTimeout   = 15 * time.Minute // likewise, "at least 100 seconds"
	orphanTimeout    = 2 * time.Minute

	// adviceInterval is how often Neighbor Discovery hears of our progress.
	adviceInterval = time.Second
)

// progress decides when to give up on a peer (RFC 9293 §3.8.3), and when to tell
// IP that the path works (RFC 4861 §7.3.1).
type progress struct {
	since       Instant // when the wait for the peer began
	userTimeout time.Duration
	softErr     error // the last hint of trouble, to explain a timeout with
	advisedAt   Instant
	adviceDue   bool
}

// SetUserTimeout sets how long data may make no progress. Zero is the default.
func (t *TCB) SetUserTimeout(d time.Duration) { t.progress.userTimeout = max(d, 0) }

// NoteTrouble keeps an error that may yet pass.
func (t *TCB) NoteTrouble(err error) { t.progress.softErr = err }

func (p *progress) forgetTrouble()      { p.softErr = nil }
func (p *progress) restart(now Instant) { p.since = now }

// expectProgress starts the clock, before the user queues more.
func (t *TCB) expectProgress(now Instant) {
	if !t.waitingForPeer() {
		t.progress.restart(now)
	}
}

func (p *progress) made(now Instant) {
	p.restart(now)
	p.forgetTrouble()
	if p.advisedAt == 0 || now-p.advisedAt >= adviceInterval {
		p.advisedAt, p.adviceDue = now, true
	}
}

// TakeAdvice reports, once, that Neighbor Discovery should hear of our progress.
func (t *TCB) TakeAdvice() (due bool) {
	due, t.progress.adviceDue = t.progress.adviceDue, false
	return due
}

// heardWindow keeps a connection open for as long as the peer answers our probes of
// its window, which a FIN is too (RFC 9293 §3.8.6.1, MUST-37). That does not hold
// if the user has set a limit, or is gone (RFC 6429 §4).
func (t *TCB) heardWindow(now Instant) {
	probing := t.persist.timer != 0 || t.snd.wnd == 0
	if probing && t.progress.userTimeout == 0 && !t.user.orphan() {
		t.progress.restart(now)
	}
}

func (t *TCB) giveUpAt() Instant {
	limit := defaultTimeout
	switch {
	case t.state.Opening():
		limit = handshakeTimeout
	case !t.waitingForPeer():
		return 0
	case t.user.orphan():
		limit = orphanTimeout
	}
	return t.progress.since + cmp.Or(t.progress.userTimeout, limit)
}

func (t *TCB) timeoutError() error {
	if t.progress.softErr == nil {
		return syscall.ETIMEDOUT
	}
	return timeoutError{t.progress.softErr}
}

// timeoutError is a timeout with the network's last word on the cause.
type timeoutError struct{ cause error }

func (e timeoutError) Error() string   { return syscall.ETIMEDOUT.Error() + ": " + e.cause.Error() }
func (e timeoutError) Unwrap() []error { return []error{syscall.ETIMEDOUT, e.cause} }
func (e timeoutError) Timeout() bool   { return true }
