//go:build linux && (amd64 || arm64)

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/signal"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// The two TAPs that a wire joins, and what all wires share.
const (
	nearWire = "wire0"
	farWire  = "wire1"

	wireRate  = 100e6 // bits a second, with Ethernet headers
	wireDelay = 20 * time.Millisecond
	wireBDP   = int(wireRate / 8 * 2 * wireDelay / time.Second)

	// lateAfter is the error in a frame's time that a wire owns up to. A queue
	// of 16 KiB holds 1.3 ms.
	lateAfter = 500 * time.Microsecond
)

// wire is a far link: the model of vswitch.Impairment, on a finer clock. Go's
// timers fire up to a millisecond late, and the bursts of ACKs that this makes
// would nearly fill a small queue.
type wire struct {
	loss  float64 // each way
	queue int     // bytes
}

// lane is one direction of a wire.
type lane struct {
	wire
	in, out   int
	busyUntil time.Time // when the bottleneck will have sent its queue
	flight    []inFlight
	spare     [][]byte

	frames, overflows, late float64
}

type inFlight struct {
	due  time.Time
	data []byte
}

// runWire carries frames until it is told to end, and then says how it went.
func runWire(w wire) (result, error) {
	near, nearErr := attachTAP(nearWire, false)
	far, err := attachTAP(farWire, false)
	if err := cmp.Or(nearErr, err); err != nil {
		return result{}, err
	}
	runOnTime()
	ctx, stop := signal.NotifyContext(context.Background(), unix.SIGTERM)
	defer stop()
	fmt.Fprintln(os.Stderr, "ready")
	data, acks := &lane{wire: w, in: far, out: near}, &lane{wire: w, in: near, out: far}
	for ctx.Err() == nil && err == nil {
		err = step(data, acks)
	}
	return result{Overflow: 100 * data.overflows / data.frames, Late: 100 * (data.late + acks.late) / (data.frames + acks.frames)}, err
}

// runOnTime asks for the lowest real-time priority, which has no timer slack and
// does not wait behind the stacks. If that is refused, the late frames show it.
func runOnTime() {
	threads, _ := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		if id, err := strconv.Atoi(thread.Name()); err == nil {
			_ = unix.SchedSetAttr(id, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 1}, 0)
		}
	}
}

// step sleeps until a frame comes or is due, and moves it.
func step(a, b *lane) error {
	timeout := unix.NsecToTimespec(int64(min(a.untilDue(), b.untilDue())))
	ready := [...]unix.PollFd{{Fd: int32(a.in), Events: unix.POLLIN}, {Fd: int32(b.in), Events: unix.POLLIN}}
	if _, err := unix.Ppoll(ready[:], &timeout, nil); err != nil && !errors.Is(err, unix.EINTR) {
		return err
	}
	for n, l := range [...]*lane{a, b} {
		if ready[n].Revents != 0 {
			if err := l.admit(); err != nil {
				return err
			}
		}
		l.deliver()
	}
	return nil
}

func (l *lane) untilDue() time.Duration {
	if len(l.flight) == 0 {
		return 100 * time.Millisecond // to notice the end
	}
	return max(time.Until(l.flight[0].due), 0)
}

func timeOnWire(bytes int) time.Duration { return time.Duration(bytes) * 8 * time.Second / wireRate }

// admit reads one frame. One that is lost by chance has taken its time on the wire.
func (l *lane) admit() error {
	if len(l.spare) == 0 {
		l.spare = append(l.spare, make([]byte, 2048))
	}
	b := l.spare[len(l.spare)-1]
	n, err := unix.Read(l.in, b[:cap(b)])
	if err != nil {
		return err
	}
	l.frames++
	now := time.Now()
	wait := max(l.busyUntil.Sub(now), 0) + timeOnWire(n)
	if wait > timeOnWire(l.queue) {
		l.overflows++
		return nil
	}
	if l.busyUntil = now.Add(wait); rand.Float64() >= l.loss {
		l.flight = append(l.flight, inFlight{l.busyUntil.Add(wireDelay), b[:n]})
		l.spare = l.spare[:len(l.spare)-1]
	}
	return nil
}

// deliver writes one frame at most, so that arrivals are timed in between.
func (l *lane) deliver() {
	if l.untilDue() > 0 {
		return
	}
	f := l.flight[0]
	if time.Since(f.due) > lateAfter {
		l.late++
	}
	_, _ = unix.Write(l.out, f.data) // it fails while the TAP is down
	l.flight, l.spare = l.flight[1:], append(l.spare, f.data)
}
