package stack_test

import (
	"io"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/pair"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/vswitch"
	"github.com/sixstack/sixstack/udp"
)

// sharedPort gives a port of the switch a TAP's ability to be read by turns, and
// counts the frames that the program's own calls read.
type sharedPort struct {
	*vswitch.Port
	byCalls, ticks atomic.Int64

	mu                         sync.Mutex
	changed                    sync.Cond
	frames                     []*tun.Frame
	err                        error
	interrupted, alert, inRead bool
}

func newSharedPort(port *vswitch.Port) *sharedPort {
	p := &sharedPort{Port: port}
	p.changed.L = &p.mu
	go func() {
		for err := error(nil); err == nil; {
			var f *tun.Frame
			if f, err = port.Read(); err == nil {
				p.change(func() { p.frames = append(p.frames, f) })
			} else {
				p.change(func() { p.err = err })
			}
		}
	}()
	return p
}

func (p *sharedPort) change(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
	p.changed.Broadcast()
}

func (p *sharedPort) Interrupt()       { p.change(func() { p.interrupted = true }) }
func (p *sharedPort) SetAlert(on bool) { p.change(func() { p.alert = on }) }

func (p *sharedPort) Standby() (open bool) {
	p.change(func() {
		for p.err == nil && (!p.alert || len(p.frames) == 0) {
			p.changed.Wait()
		}
		p.alert, open = false, p.err == nil
	})
	return open
}

func (p *sharedPort) Watch(count *atomic.Uint32, interval time.Duration) {
	for before := ^count.Load(); before != count.Load(); time.Sleep(interval) {
		before = count.Load()
		p.ticks.Add(1)
	}
}

func (p *sharedPort) ReadUntilInterrupt() (*tun.Frame, error) {
	p.change(func() {
		if p.inRead {
			panic("two goroutines read the device")
		}
		for p.inRead = true; p.err == nil && !p.interrupted && len(p.frames) == 0; {
			p.changed.Wait()
		}
		p.interrupted, p.inRead = false, false
	})
	return p.TryRead()
}

func (p *sharedPort) TryRead() (f *tun.Frame, err error) {
	p.change(func() {
		if err = p.err; err == nil && len(p.frames) > 0 {
			f, p.frames = p.frames[0], p.frames[1:]
		}
	})
	if stack := make([]byte, 4096); f != nil && strings.Contains(string(stack[:runtime.Stack(stack, false)]), "gate.") {
		p.byCalls.Add(1)
	}
	return f, err
}

// dialogue is a socket on a shared device, whose Read has come to read the device itself.
type dialogue struct {
	*pair.Pair
	device     *sharedPort
	ours, peer net.Conn
}

func inDialogue(t *testing.T, body func(t *testing.T, d *dialogue)) {
	for _, network := range []string{"tcp", "udp"} {
		t.Run(network, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { body(t, newDialogue(t, network)) })
		})
	}
}

func newDialogue(t *testing.T, network string) *dialogue {
	link := vswitch.New(1)
	d := &dialogue{Pair: &pair.Pair{PortA: link.Port("a"), PortB: link.Port("b")}}
	d.PortB.Impair(vswitch.Impairment{Delay: time.Millisecond})
	d.device = newSharedPort(d.PortA)
	d.A = pair.Host(t, d.device, "2001:db8::a/64", sixstack.Config{Seed: 1})
	d.B = pair.Host(t, d.PortB, "2001:db8::b/64", sixstack.Config{Seed: 2})
	if network == "tcp" {
		d.ours, d.peer = d.Connect(t)
	} else {
		var err error
		atA, atB := netip.MustParseAddrPort("[2001:db8::a]:1"), netip.MustParseAddrPort("[2001:db8::b]:2")
		d.ours, err = d.A.UDP().Dial(atA, atB)
		require.NoError(t, err)
		d.peer, err = d.B.UDP().Dial(atB, atA)
		require.NoError(t, err)
	}
	go func() { _, _ = io.Copy(struct{ io.Writer }{d.peer}, struct{ io.Reader }{d.peer}) }()
	require.NoError(t, d.ours.SetDeadline(time.Now().Add(24*time.Hour)))
	d.talk(t, 10)
	return d
}

// talk returns how many frames the calls read themselves.
func (d *dialogue) talk(t *testing.T, exchanges int) int64 {
	before := d.device.byCalls.Load()
	for range exchanges {
		_, err := d.ours.Write([]byte("x"))
		require.NoError(t, err)
		require.NoError(t, d.read())
	}
	return d.device.byCalls.Load() - before
}

func (d *dialogue) read() error { _, err := d.ours.Read(make([]byte, 1)); return err }

func (d *dialogue) ping(t *testing.T) {
	start := time.Now()
	_, err := d.B.Ping(t.Context(), netip.MustParseAddr("2001:db8::a"), nil)
	require.NoError(t, err)
	require.Equal(t, 2*time.Millisecond, time.Since(start))
}

func TestACallThatWouldBlockReadsTheDevice(t *testing.T) {
	inDialogue(t, func(t *testing.T, d *dialogue) { require.GreaterOrEqual(t, d.talk(t, 100), int64(100)) })
}

func TestFramesDoNotWaitForABusyProgram(t *testing.T) {
	inDialogue(t, func(t *testing.T, d *dialogue) {
		d.ping(t)
		require.GreaterOrEqual(t, d.talk(t, 100), int64(95), "and the call gets its turn back")
	})
}

func TestAPromptCallerIsOnlyWatched(t *testing.T) {
	inDialogue(t, func(t *testing.T, d *dialogue) {
		// Some frames come while the program is away, which alerts the goroutine.
		chatter := func(away time.Duration) (ticks int64) {
			before := d.device.ticks.Load()
			for n := range 200 {
				_, err := d.ours.Write([]byte("x"))
				require.NoError(t, err)
				require.NoError(t, d.read())
				if n%10 == 0 {
					d.device.change(func() { d.device.frames = append(d.device.frames, tun.FrameOf(nil)) })
				}
				time.Sleep(away)
			}
			return d.device.ticks.Load() - before
		}
		d.PortB.Impair(vswitch.Impairment{Delay: 10 * time.Microsecond})
		require.Zero(t, chatter(100*time.Microsecond), "a program that does some work")
		require.Positive(t, chatter(time.Microsecond))
		trip, err := d.B.Ping(t.Context(), netip.MustParseAddr("2001:db8::a"), nil)
		require.NoError(t, err)
		require.LessOrEqual(t, trip, 520*time.Microsecond)
		ticks := d.device.ticks.Load()
		time.Sleep(time.Hour)
		require.Equal(t, ticks, d.device.ticks.Load(), "nothing ticks while idle")
	})
}

func TestACallThatReadsTheDeviceServesOthersAndCanBeEnded(t *testing.T) {
	for name, c := range map[string]struct {
		end  func(*dialogue) error
		want error
	}{
		"deadline":     {func(d *dialogue) error { return d.ours.SetReadDeadline(time.Now().Add(time.Second)) }, os.ErrDeadlineExceeded},
		"close":        {func(d *dialogue) error { return d.ours.Close() }, net.ErrClosed},
		"host closes":  {func(d *dialogue) error { return d.A.Close() }, net.ErrClosed},
		"device fails": {func(d *dialogue) error { return d.PortA.Close() }, net.ErrClosed},
	} {
		t.Run(name, func(t *testing.T) {
			inDialogue(t, func(t *testing.T, d *dialogue) {
				result, before := make(chan error, 1), d.device.byCalls.Load()
				go func() { result <- d.read() }()
				d.ping(t)
				require.Greater(t, d.device.byCalls.Load(), before)
				require.NoError(t, c.end(d))
				time.Sleep(time.Second)
				synctest.Wait()
				require.Len(t, result, 1)
				require.ErrorIs(t, <-result, c.want)
			})
		})
	}
}

func TestAnIdleCallMakesWayForABusyOne(t *testing.T) {
	inDialogue(t, func(t *testing.T, d *dialogue) {
		idle, _ := d.Connect(t)
		d.talk(t, 10)
		go func() { _, _ = idle.Read(make([]byte, 1)) }()
		synctest.Wait()
		d.talk(t, 10)
		// If the idle one still had the turn, it would read this while we are away.
		before := d.device.byCalls.Load()
		d.ping(t)
		require.Equal(t, before, d.device.byCalls.Load())
	})
}

func TestNoFrameWaitsForAPromptCallerThatHasLongLeft(t *testing.T) {
	inDialogue(t, func(t *testing.T, d *dialogue) {
		const delay = 10 * time.Microsecond
		d.PortB.Impair(vswitch.Impairment{Delay: delay})
		d.talk(t, 100)
		time.Sleep(time.Second)
		trip, err := d.B.Ping(t.Context(), netip.MustParseAddr("2001:db8::a"), nil)
		require.NoError(t, err)
		require.Equal(t, 2*delay, trip)
	})
}

func TestTheDeviceKeepsNoClosedSocketAlive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := newDialogue(t, "udp")
		socket := weak.Make(d.ours.(*udp.Conn))
		require.NoError(t, d.ours.Close())
		d.ours = nil
		time.Sleep(48 * time.Hour)
		runtime.GC()
		require.True(t, socket.Value() == nil)
	})
}
