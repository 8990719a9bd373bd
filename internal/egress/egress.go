// Package egress is where connections wait for an interface.
//
// A connection with more to send than one quantum joins its interface's [Queue].
// The queue gives each a turn in order, holds back those that are paced, and waits
// for a device that is full. It is the one place for fairness and pacing.
package egress

import (
	"errors"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/internal/agenda"
)

// Queue is safe for concurrent use. The zero value is empty. Each task is a turn
// of one connection.
type Queue struct {
	agenda.Agenda
	bypassed      atomic.Bool
	refusingSince atomic.Pointer[time.Time]
}

// Bypass reports whether the caller may take a connection's turn at once, because
// nobody else wants the interface. EndBypass must then follow.
func (q *Queue) Bypass(turn agenda.Task) bool {
	if !q.bypassed.CompareAndSwap(false, true) {
		return false
	}
	if !q.Preempt(turn) {
		q.EndBypass()
		return false
	}
	return true
}

// EndBypass ends such a turn.
func (q *Queue) EndBypass() { q.bypassed.Store(false) }

// Refused pauses the queue for a device that is full, the longer the longer it has
// been. It reports whether to try again: after some seconds the device counts as
// broken, and what it refuses as lost.
func (q *Queue) Refused() (retry bool) {
	const shortest, longest, patience = 100 * time.Microsecond, 100 * time.Millisecond, 5 * time.Second
	now := time.Now()
	var refusing time.Duration
	if since := q.refusingSince.Load(); since != nil {
		refusing = now.Sub(*since)
	} else {
		q.refusingSince.Store(&now)
	}
	if refusing > patience {
		return false
	}
	q.Pause(min(max(refusing/8, shortest), longest))
	return true
}

// Accepted notes that the device has taken a frame.
func (q *Queue) Accepted() {
	if q.refusingSince.Load() != nil {
		q.refusingSince.Store(nil)
	}
}

// Refusal is the error for a burst that a device had no room for, or not for all of.
type Refusal struct {
	// Sent is how much of the burst's data did leave.
	Sent int
}

func (Refusal) Error() string { return "the device has no room for the frame" }

// IsFull reports whether an error from a device means that it may take the same
// frame a little later.
func IsFull(err error) bool {
	return errors.Is(err, syscall.ENOBUFS) || errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.ENOMEM)
}
