package tun

import (
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// monitor makes up for the device's raw system calls.
//
// They never block, so Go's scheduler need not hear of them. An ordinary call
// would also wake the runtime's monitor thread, which sleeps whenever the program
// is idle: that is a fifth of a round trip. But only that thread can preempt a
// goroutine that a frame has set running. So while frames come, a timer keeps its
// sleep as short as a time slice, and one ordinary call tells it of the timer.
type monitor struct {
	awake atomic.Bool
	timer *time.Timer
}

func (m *monitor) keepAwake() {
	const timeSlice = 10 * time.Millisecond
	if m.awake.Load() {
		return
	}
	m.awake.Store(true)
	if m.timer == nil {
		m.timer = time.AfterFunc(timeSlice, func() { m.awake.Store(false) })
	} else {
		m.timer.Reset(timeSlice)
	}
	_, _, _ = unix.Syscall(unix.SYS_GETPID, 0, 0, 0)
}

func (m *monitor) stop() {
	if m.timer != nil {
		m.timer.Stop()
	}
	m.awake.Store(false)
}
