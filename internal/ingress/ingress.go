// Package ingress decides who reads a device.
//
// If a goroutine of the device's read every frame, it would have to wake the one
// that waits for the data, on a second thread. That costs a third of a round trip.
// So a call that would block takes a turn at the device itself, carries each frame
// to its socket, and returns when its own has come.
//
// Meanwhile the device's goroutine stands by. Between turns the device is set to
// alert it, so a frame that comes while the program is busy elsewhere does not
// wait. It then reads until it finds that it is only working for one caller again.
//
// The alert costs two system calls for each turn, and is false whenever a frame just
// beats the caller back. So once one caller has come straight back many times in a
// row, the goroutine only looks now and then whether it still does. That is the one
// case in which a frame waits: when such a program turns to something else.
package ingress

import (
	"sync"
	"sync/atomic"
	"time"
	"unsafe"
)

// Device is the optional ability of a device that lets several goroutines read it
// by turns.
type Device interface {
	// Interrupt ends the present wait for a frame, or else the next.
	Interrupt()
	// SetAlert says whether a frame that waits ends Standby. It does so once.
	SetAlert(on bool)
	// Standby waits for the alert, and reports false if the device is closed.
	Standby() bool
	// Watch waits for as long as count changes in every interval, but not beyond
	// the alert or the device's closing.
	Watch(count *atomic.Uint32, interval time.Duration)
}

// Caller identifies a call that waits, such as the reads of one socket.
type Caller struct {
	turns *Turns // while it has the turn
}

// handOverAfter is how often in a row one caller must have waited, and no other,
// before the reader makes way for it. With many callers most frames are for
// somebody else anyway.
const handOverAfter = 3

// A caller is prompt if it is back within promptPerFrame for each frame that it
// took away. Each prompt return scores one, and a late one costs latePenalty, since
// a thread is sometimes preempted. From a score of watchAfter it is only watched.
const (
	promptPerFrame = 50 * time.Microsecond
	watchAfter     = 32
	latePenalty    = 8
	watchInterval  = 250 * time.Microsecond
)

// Turns is the right to read one device. It starts out with the device's goroutine.
type Turns struct {
	device  Device
	receive func() (frames int, err error)
	began   time.Time

	wanted  atomic.Bool // the reader should make way
	woken   atomic.Bool // the caller that reads has what it waited for
	blocked atomic.Bool // that caller may be waiting for a frame

	watchedTurns atomic.Uint32

	mu       sync.Mutex
	released sync.Cond
	taken    bool
	failed   bool
	last     uintptr // the address of a Caller; a pointer would keep its socket alive
	streak   int     // of its waits
	prompt   int     // of its turns
	dueBack  time.Duration
	alerting bool
	watching bool
}

// New returns the turns at a device. receive waits for a frame or an interrupt,
// calls [Turns.Unblocked], and delivers the frame and a few that follow it at once.
func New(device Device, receive func() (frames int, err error)) *Turns {
	t := &Turns{device: device, receive: receive, began: time.Now(), taken: true}
	t.released.L = &t.mu
	return t
}

// Unblocked notes that the reader has a frame, and so needs no interrupt.
func (t *Turns) Unblocked() { t.blocked.Store(false) }

// Serve is the device's goroutine. It returns the device's error.
func (t *Turns) Serve() error {
	for {
		if _, err := t.receive(); err != nil {
			return err // and keeps the turn
		}
		if t.wanted.Load() {
			t.release(0)
			t.standBy()
		}
	}
}

// standBy returns with the turn.
func (t *Turns) standBy() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for {
		t.mu.Unlock()
		open := t.device.Standby()
		t.mu.Lock()
		if open && t.prompt >= watchAfter && !t.overdue() {
			t.watch()
		}
		for !open && t.taken { // the caller is about to learn that too
			t.released.Wait()
		}
		if !t.taken {
			t.take()
			return
		}
	}
}

// overdue reports whether the last caller has already stayed away for longer than
// watching it would allow.
func (t *Turns) overdue() bool { return !t.taken && time.Since(t.began) > t.dueBack+watchInterval }

// watch releases the lock until the prompt caller stays away, or waits for long.
func (t *Turns) watch() {
	t.watching = true
	t.mu.Unlock()
	t.device.Watch(&t.watchedTurns, watchInterval)
	t.mu.Lock()
	t.watching = false
}

func (t *Turns) take() {
	t.taken = true
	t.wanted.Store(false)
	if t.alerting {
		t.alerting = false
		t.device.SetAlert(false)
	}
}

// release ends a turn, whose last batch had so many frames.
func (t *Turns) release(frames int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.taken = false
	if frames > 0 {
		t.dueBack = time.Since(t.began) + time.Duration(frames)*promptPerFrame
	}
	if t.watching && t.prompt >= watchAfter && frames > 0 {
		t.watchedTurns.Add(1)
	} else {
		t.alerting = true
		t.device.SetAlert(true)
	}
	t.released.Signal()
}

// noteReturn judges the first wait after a turn, whether or not it gets another.
func (t *Turns) noteReturn() {
	switch {
	case t.dueBack == 0:
	case time.Since(t.began) <= t.dueBack:
		t.prompt = min(t.prompt+1, 2*watchAfter)
	default:
		t.prompt = max(t.prompt-latePenalty, 0)
	}
	t.dueBack = 0
}

// TryTake gives c the turn if it is free. t may be nil. Like Wait and Wake, it
// needs the lock that guards c.
func (c *Caller) TryTake(t *Turns) bool {
	if t == nil || c.turns != nil {
		return false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if caller := uintptr(unsafe.Pointer(c)); t.last != caller {
		t.last, t.streak, t.prompt = caller, 0, 0
	}
	t.streak = min(t.streak+1, handOverAfter)
	t.noteReturn()
	if t.taken || t.failed {
		t.wanted.Store(t.streak == handOverAfter && !t.failed)
		return false
	}
	t.take()
	t.woken.Store(false)
	c.turns = t
	return true
}

// Wait releases l and uses the turn that TryTake gave, until Wake is called. It
// reports false if it had to give the turn up before that.
func (c *Caller) Wait(l sync.Locker) (woken bool) {
	t := c.turns
	l.Unlock()
	frames, err := t.readUntilWoken()
	l.Lock()
	c.turns, woken = nil, t.woken.Load()
	if err != nil {
		t.mu.Lock()
		t.failed = true // the device's goroutine will meet the error, and report it
		t.mu.Unlock()
	}
	t.release(frames)
	return woken
}

// readUntilWoken returns the size of the batch that woke the caller, if one did.
func (t *Turns) readUntilWoken() (frames int, err error) {
	defer t.Unblocked()
	for err == nil && !t.wanted.Load() {
		// Wake does these two the other way round, so one of us sees the other.
		t.blocked.Store(true)
		if t.woken.Load() {
			return frames, nil
		}
		frames, err = t.receive()
	}
	return 0, err
}

// Wake ends c's Wait, if it is in one.
func (c *Caller) Wake() {
	t := c.turns
	if t != nil && !t.woken.Swap(true) && t.blocked.Load() {
		t.device.Interrupt()
	}
}
