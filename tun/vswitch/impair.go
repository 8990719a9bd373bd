package vswitch

import (
	"math/rand/v2"
	"sync"
	"time"

	"github.com/sixstack/sixstack/tun"
)

// Impairment describes a bad cable. The zero value is a perfect one. Chances
// run from 0 to 1, and a negative value counts as zero.
type Impairment struct {
	// Loss is the chance that a frame is lost.
	Loss float64
	// Duplicate is the chance that a frame arrives twice.
	Duplicate float64
	// Delay is the time that every frame takes, one way.
	Delay time.Duration
	// Jitter is the most that is added to Delay at random. Frames that are
	// sent closer together than this can change places.
	Jitter time.Duration
	// Reorder is the chance that a frame is held back for ReorderDelay, by
	// default a millisecond, while later ones pass it.
	Reorder      float64
	ReorderDelay time.Duration
	// Rate is the speed of a bottleneck in bits per second, Ethernet headers
	// included. Zero is unlimited.
	Rate int64
	// Queue is how many bytes may wait at the bottleneck; the newest frame is
	// lost. The default is what Rate sends in twice the Delay, and at least
	// 128 KiB.
	Queue int
	// MTU, if not zero, loses larger IP packets in silence: a black hole.
	MTU int
}

// Impair replaces the impairment of the port's cable. Each direction suffers it
// separately, so a Delay of 20 ms adds 40 ms to a round trip. Frames that are on
// their way keep their time of arrival.
func (p *Port) Impair(i Impairment) {
	p.ImpairOneWay(Sent, i)
	p.ImpairOneWay(Received, i)
}

// ImpairOneWay is like [Port.Impair], and leaves the other direction as it is.
func (p *Port) ImpairOneWay(d Direction, i Impairment) {
	i.Delay = max(i.Delay, 0)
	if i.ReorderDelay <= 0 {
		i.ReorderDelay = time.Millisecond
	}
	if i.Queue <= 0 {
		i.Queue = int(min(max(float64(i.Rate)/8*2*i.Delay.Seconds(), 128<<10), maxInFlight))
	}
	// Each lane has its own dice, so traffic elsewhere does not change its luck.
	dice := rand.New(rand.NewPCG(p.sw.seed, p.number<<1|uint64(d)))
	p.lanes[d].CompareAndSwap(nil, &lane{port: p, direction: d, dice: dice})
	l := p.lanes[d].Load()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.Impairment = i
}

// maxInFlight caps the memory of the frames on one lane. The newest is lost.
const maxInFlight = 64 << 20

// lane is one direction of an impaired cable.
type lane struct {
	port      *Port
	direction Direction

	mu sync.Mutex
	Impairment
	dice       *rand.Rand
	busyUntil  time.Time // when the bottleneck will have sent its queue
	flight     schedule
	timer      *time.Timer
	delivering bool // deliver is running, and will set the timer
}

func (l *lane) chance(p float64) bool { return p > 0 && l.dice.Float64() < p }

// enter starts a frame down the lane.
func (l *lane) enter(f *tun.Frame) {
	var twin *tun.Frame
	l.mu.Lock()
	if l.chance(l.Duplicate) {
		l.port.counts[duplicated].Add(1)
		if twin = f.Clone(); l.hold(twin) {
			twin = nil
		}
	}
	held := l.hold(f)
	l.mu.Unlock()
	if twin != nil {
		l.port.arrive(l.direction, twin)
	}
	if !held {
		l.port.arrive(l.direction, f)
	}
}

// hold drops or schedules a frame, or returns false if it should arrive now.
func (l *lane) hold(f *tun.Frame) bool {
	now := time.Now()
	wait, room := l.bottleneck(now, f.Len())
	switch {
	case !room || l.flight.memory+f.Cap() > maxInFlight:
		l.port.drop(f, queueFull)
	case l.MTU > 0 && l.port.sw.packetSize(f) > l.MTU:
		l.port.drop(f, tooBig)
	case l.chance(l.Loss):
		l.port.drop(f, lost)
	default:
		if wait += l.travelTime(); wait == 0 {
			return false
		}
		if first := l.flight.push(now.Add(wait), f); first && !l.delivering {
			l.wakeIn(wait)
		}
	}
	return true
}

// bottleneck queues size bytes if there is room, and returns how long it takes
// until the last of them has left.
func (l *lane) bottleneck(now time.Time, size int) (wait time.Duration, room bool) {
	if l.Rate <= 0 {
		return 0, true
	}
	bytesPerSecond := float64(l.Rate) / 8
	wait = max(l.busyUntil.Sub(now), 0)
	if wait > 0 && int(wait.Seconds()*bytesPerSecond)+size > l.Queue {
		return 0, false
	}
	wait += time.Duration(int64(size) * 8 * int64(time.Second) / l.Rate)
	l.busyUntil = now.Add(wait)
	return wait, true
}

func (l *lane) travelTime() time.Duration {
	d := l.Delay
	if l.Jitter > 0 {
		d += time.Duration(l.dice.Int64N(int64(l.Jitter)))
	}
	if l.chance(l.Reorder) {
		d += l.ReorderDelay
	}
	return d
}

func (l *lane) wakeIn(d time.Duration) {
	if l.timer == nil {
		l.timer = time.AfterFunc(d, l.deliver)
	} else {
		l.timer.Reset(d)
	}
}

// deliver hands on the frames that are due. One call works at a time, to keep
// them in order.
func (l *lane) deliver() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.delivering {
		return
	}
	l.delivering = true
	for len(l.flight.heap) > 0 {
		if wait := time.Until(l.flight.heap[0].due); wait > 0 {
			l.wakeIn(wait)
			break
		}
		f := l.flight.pop()
		l.mu.Unlock()
		l.port.arrive(l.direction, f)
		l.mu.Lock()
	}
	l.delivering = false
}

// empty loses every frame on the lane, which may be nil.
func (l *lane) empty() {
	if l == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for len(l.flight.heap) > 0 {
		l.port.drop(l.flight.pop(), noCable)
	}
	l.busyUntil = time.Time{}
	if l.timer != nil {
		l.timer.Stop()
	}
}
