// Package buffer holds a connection's data: [Send] what the program has written
// and the peer has not acknowledged, [Receive] what has arrived and the program
// has not read.
//
// Both keep a stretch of the byte stream in a chain of pooled frames (chain.go),
// and none while they are empty. All the buffers of a stack draw on one [Budget].
package buffer

import (
	"math"
	"sync/atomic"
)

// Budget is the memory that all of a stack's connections share for data.
//
// Data cannot be taken back from a buffer, and a peer that pauses leaves its
// buffer full. So the first half goes to whoever asks, and of the rest a buffer
// gets only its share: some is always left for the next one.
type Budget struct {
	Limit int64

	used    atomic.Int64
	holders atomic.Int64 // buffers that are not empty
}

// Used returns the memory of all buffers.
func (b *Budget) Used() int64 { return b.used.Load() }

// Share returns how much data one buffer should hold at most.
func (b *Budget) Share() int {
	used := b.used.Load()
	if used <= b.Limit/2 {
		return math.MaxInt32
	}
	return int(min(max(b.Limit-used, 0)/(b.holders.Load()+1), math.MaxInt32))
}

// account is one buffer's part of a budget.
type account struct {
	budget *Budget // nil once it no longer counts
	held   int
}

func (a *account) charge(n int) {
	before := a.held
	a.held += n
	if a.budget == nil || n == 0 {
		return
	}
	a.budget.used.Add(int64(n))
	if before == 0 {
		a.budget.holders.Add(1)
	} else if a.held == 0 {
		a.budget.holders.Add(-1)
	}
}

// overdrawn reports whether the buffer must take nothing more, even if it was
// promised. Windows that were offered in better times would otherwise use up the
// last quarter.
func (a *account) overdrawn() bool {
	if a.budget == nil {
		return false
	}
	b, used := a.budget, a.budget.used.Load()
	if used <= b.Limit/4*3 {
		return false
	}
	return used >= b.Limit || a.held/2 > b.Share() // frames are larger than their data
}

// close gives the budget back what is held, which from now on is not counted.
func (a *account) close() {
	held := a.held
	a.charge(-held)
	a.budget, a.held = nil, held
}
