package ingress

import (
	"sync/atomic"
	"time"
)

// overloadAfter is how long a device may go without being found empty.
const overloadAfter = 2 * time.Millisecond

// Load notices that frames come faster than they are read. The device's queue then
// delays everybody, and overflows; only those who invite the frames can help that.
// Whoever reads the device writes it, and anybody may ask.
type Load struct {
	busySince, busyAt time.Time
	overloaded        atomic.Bool
}

// Backlog notes that the reader has stopped with more frames waiting.
func (l *Load) Backlog() {
	const pause = 100 * time.Millisecond // in which a read must have blocked, unseen
	now := time.Now()
	if l.busySince.IsZero() || now.Sub(l.busyAt) > pause {
		l.busySince = now
	}
	l.busyAt = now
	l.overloaded.Store(now.Sub(l.busySince) > overloadAfter)
}

// Empty notes that the reader has found no frame.
func (l *Load) Empty() {
	if !l.busySince.IsZero() {
		l.busySince = time.Time{}
		l.overloaded.Store(false)
	}
}

// Overloaded reports whether the backlog is a standing one. l may be nil.
func (l *Load) Overloaded() bool { return l != nil && l.overloaded.Load() }
