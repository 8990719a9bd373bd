package tcp_test

import (
	"bytes"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/pair"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// What real use does to a connection, between two whole hosts.

const ms = time.Millisecond

var noKeepAlive = sixstack.Config{Seed: 1, TCP: tcp.Config{KeepAlive: net.KeepAliveConfig{Idle: -1}}}

// transfer moves n bytes from one end to the other, and returns how long that took.
func transfer(t *testing.T, from, to net.Conn, n int) time.Duration {
	start, written := time.Now(), make(chan error)
	go func() { _, err := from.Write(make([]byte, n)); written <- err }()
	_, err := io.CopyN(io.Discard, to, int64(n))
	require.NoError(t, err)
	require.NoError(t, <-written)
	return time.Since(start)
}

// flood writes until the connection fails.
func flood(c net.Conn) {
	for b := make([]byte, 1<<20); ; {
		if _, err := c.Write(b); err != nil {
			return
		}
	}
}

// meter counts what it reads until the connection fails.
func meter(c net.Conn) *atomic.Int64 {
	total := new(atomic.Int64)
	go func() {
		for b := make([]byte, 64<<10); ; {
			n, err := c.Read(b)
			total.Add(int64(n))
			if err != nil {
				return
			}
		}
	}()
	return total
}

// jain is Jain's fairness index: 1 if all are equal.
func jain(shares []float64) float64 {
	var sum, squares float64
	for _, share := range shares {
		sum, squares = sum+share, squares+share*share
	}
	return sum * sum / float64(len(shares)) / squares
}

// slowDevice takes time over each frame, as a system call does, and one frame at a time.
type slowDevice struct {
	*vswitch.Port
	busy chan struct{}
}

const frameTime = 10 * time.Microsecond

func (d slowDevice) Write(f *tun.Frame) error {
	const nextHeaderAt = 14 + 6
	if f.Bytes()[nextHeaderAt] == byte(layers.IPProtocolTCP) { // the others are sent under a lock
		d.busy <- struct{}{}
		time.Sleep(frameTime)
		<-d.busy
	}
	return d.Port.Write(f)
}

func slowPair(t *testing.T) *pair.Pair {
	t.Cleanup(func() { time.Sleep(time.Second) }) // for a Write that is still in the device
	p := &pair.Pair{Switch: vswitch.New(1)}
	p.PortA, p.PortB = p.Switch.Port("a"), p.Switch.Port("b")
	p.A = pair.Host(t, slowDevice{p.PortA, make(chan struct{}, 1)}, "2001:db8::a/64", sixstack.Config{Seed: 1})
	p.B = pair.Host(t, slowDevice{p.PortB, make(chan struct{}, 1)}, "2001:db8::b/64", sixstack.Config{Seed: 2})
	return p
}

func abort(conns ...*tcp.Conn) {
	for _, c := range conns {
		_ = c.SetLinger(0)
		c.Close()
	}
}

func TestDeadlinesHoldWhileBothEndsFlood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := slowPair(t).Connect(t)
		defer abort(a, b)
		written := make(chan time.Time)
		end := time.Now().Add(300 * ms)
		require.NoError(t, a.SetWriteDeadline(end))
		go func() {
			_, err := a.Write(make([]byte, 200<<20))
			assert.ErrorIs(t, err, os.ErrDeadlineExceeded)
			written <- time.Now()
		}()
		go flood(b)
		sent := meter(b)
		const quantum = 50 * frameTime
		var longest time.Duration
		for buf := make([]byte, 64<<10); time.Now().Before(end); {
			start := time.Now()
			require.NoError(t, a.SetReadDeadline(start.Add(50*ms)))
			_, _ = a.Read(buf)
			longest = max(longest, time.Since(start))
		}
		assert.Less(t, longest, 10*quantum, "the longest Read")
		assert.Less(t, (<-written).Sub(end), 2*quantum)
		assert.Greater(t, sent.Load(), int64(10<<20))
	})
}

func TestStreamsShareAnInterface(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := slowPair(t)
		var senders, receivers []*tcp.Conn
		for range 17 {
			a, b := p.Connect(t)
			senders, receivers = append(senders, a), append(receivers, b)
			defer abort(a, b)
		}
		var totals []*atomic.Int64
		p.PortB.Impair(vswitch.Impairment{Delay: 5 * ms})
		transfer(t, senders[0], receivers[0], 8<<20) // which leaves a large window
		p.PortB.Impair(vswitch.Impairment{})
		time.Sleep(20 * ms)
		for n := range 16 {
			time.Sleep(ms) // the first has a head start
			go flood(senders[n])
			totals = append(totals, meter(receivers[n]))
		}
		for _, total := range totals {
			total.Store(0)
		}
		time.Sleep(400 * ms)
		var shares []float64
		for _, total := range totals {
			shares = append(shares, float64(total.Load()))
		}
		assert.Greater(t, jain(shares), 0.99, shares)
		assert.Less(t, tcp.MemoryUsed(p.A.TCP()), int64(16*512<<10), "waiting for the interface needs no large buffers")
		assert.LessOrEqual(t, transfer(t, senders[16], receivers[16], 64), 3*frameTime, "a reply does not queue")
	})
}

func TestSmallSegmentsTakeLittleMemory(t *testing.T) {
	virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
		a, b := p.Connect(t)
		for n := range 1000 {
			_, err := a.Write(make([]byte, 50+n%2*150))
			require.NoError(t, err)
			synctest.Wait()
		}
		require.Equal(t, 125_000, b.Info().Unread)
		require.Less(t, tcp.MemoryUsed(p.B.TCP()), int64(2*125_000))
	})
}

func TestPausedTransfersDoNotSlowTheOthers(t *testing.T) {
	for name, upload := range map[string]bool{"downloads": false, "uploads": true} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				// An eighth of the default limits, and 31 connections that could fill them.
				const buffer, memory = 1 << 20, 32 << 20
				p := &pair.Pair{Switch: vswitch.New(1, vswitch.Offloads())}
				p.PortA, p.PortB = p.Switch.Port("a"), p.Switch.Port("b")
				limits := tcp.Config{MaxSendBuffer: buffer, MaxReceiveBuffer: buffer}
				p.A = pair.Host(t, p.PortA, "2001:db8::a/64", sixstack.Config{Seed: 1, TCP: limits})
				limits.MaxMemory = memory
				p.B = pair.Host(t, p.PortB, "2001:db8::b/64", sixstack.Config{Seed: 2, TCP: limits})
				p.PortA.Impair(vswitch.Impairment{Delay: 10 * ms})
				connect := func() (from, to *tcp.Conn) {
					client, server := p.Connect(t)
					t.Cleanup(func() { abort(client, server) })
					if upload {
						return client, server
					}
					return server, client
				}
				from, to := connect()
				alone := transfer(t, from, to, buffer/2)

				var paused []*tcp.Conn
				for range 31 {
					from, to := connect()
					require.NoError(t, from.SetWriteBuffer(buffer))
					require.NoError(t, to.SetReadBuffer(buffer))
					paused = append(paused, from, to)
				}
				for n := 0; n < len(paused); n += 2 {
					go flood(paused[n])
					time.Sleep(time.Second)
				}
				used := tcp.MemoryUsed(p.B.TCP())
				require.Greater(t, used, int64(memory/2))
				require.LessOrEqual(t, used, int64(memory))
				from, to = connect()
				require.Less(t, transfer(t, from, to, buffer/2), alone*3/2)

				time.Sleep(time.Hour) // and those that were held back have only had to wait
				for n := 1; n < len(paused); n += 2 {
					_, err := io.CopyN(io.Discard, paused[n], 2*buffer)
					require.NoError(t, err)
				}
			})
		})
	}
}

func TestDroppedConnectionGivesItsMemoryBack(t *testing.T) {
	virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
		a, b := p.Connect(t)
		want := randomBytes(50_000)
		_, err := a.Write(want)
		require.NoError(t, err)
		time.Sleep(time.Second)
		abort(a)
		synctest.Wait()
		require.Zero(t, tcp.MemoryUsed(p.B.TCP()))
		got, err := io.ReadAll(b)
		require.ErrorIs(t, err, syscall.ECONNRESET)
		require.True(t, bytes.Equal(want, got))
		require.Zero(t, tcp.MemoryUsed(p.B.TCP()))
	})
}

func TestReceiverFollowsARisingRoundTrip(t *testing.T) {
	for name, strips := range map[string][]layers.TCPOptionKind{"timestamps": nil, "none": {layers.TCPOptionKindTimestamps}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := oddPair(t, sixstack.Config{Seed: 1}, &oddDevice{strips: strips}, vswitch.Offloads())
				p.PortA.Impair(vswitch.Impairment{Delay: 5 * ms})
				a, b := p.Connect(t)
				p.PortA.Impair(vswitch.Impairment{Delay: 50 * ms})
				transfer(t, a, b, 16<<20)
				require.Greater(t, b.Info().ReceiveWindow, 2<<20)
			})
		})
	}
}

func TestLingerWaitsItsFullTime(t *testing.T) {
	lingering := func(t *testing.T, p *pair.Pair) (b *tcp.Conn, closed func() error) {
		a, b := p.Connect(t)
		require.NoError(t, a.SetLinger(600))
		_, err := a.Write(make([]byte, 300<<10))
		require.NoError(t, err)
		closed = blocked(t, a.Close)
		time.Sleep(150 * time.Second)
		return b, closed
	}
	virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
		b, closed := lingering(t, p)
		got, err := io.ReadAll(b)
		require.NoError(t, err)
		require.Len(t, got, 300<<10)
		require.NoError(t, closed())
	})
	virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
		b, closed := lingering(t, p)
		require.NoError(t, b.Close())
		require.ErrorIs(t, closed(), syscall.ECONNRESET)
	})
}

func TestWindowNeverRoundsToZeroWithAnEmptyBuffer(t *testing.T) {
	virtual(t, sixstack.Config{TCP: tcp.Config{MaxReceiveBuffer: 128 << 20}}, func(t *testing.T, p *pair.Pair) {
		a, b := p.Connect(t)
		require.NoError(t, b.SetReadBuffer(4096))
		require.NoError(t, b.SetReadDeadline(time.Now().Add(time.Hour)))
		for range 2000 {
			require.Less(t, transfer(t, a, b, 100), 100*ms)
		}
	})
}

func TestRefusedFramesAreNoLoss(t *testing.T) {
	for name, options := range map[string][]vswitch.Option{"plain": nil, "offloads": {vswitch.Offloads()}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := oddPair(t, sixstack.Config{Seed: 1}, &oddDevice{refuses: 20, per: 200}, options...)
				p.PortA.Impair(vswitch.Impairment{Delay: ms})
				a, b := p.Connect(t)
				want, start := randomBytes(8<<20), time.Now()
				var writer sync.WaitGroup
				writer.Go(func() {
					_, err := a.Write(want)
					assert.NoError(t, err)
					assert.NoError(t, a.Close())
				})
				got, err := io.ReadAll(b)
				writer.Wait()
				require.NoError(t, err)
				require.True(t, bytes.Equal(want, got))
				assert.Less(t, time.Since(start), 500*ms)
				assert.Zero(t, a.Info().Retransmits)
			})
		})
	}
}

func TestDeviceThatStaysFullIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := &oddDevice{refuses: 1e9 - 10, per: 1e9}
		a, _ := oddPair(t, noKeepAlive, device).Connect(t)
		_, err := a.Write(make([]byte, 100_000))
		require.NoError(t, err)
		require.ErrorIs(t, reading(a)(), syscall.ETIMEDOUT)
		require.Less(t, device.writes.Load(), int64(1000))
	})
}

func TestHostKeepsConnectionsAliveAsPackageNetDoes(t *testing.T) {
	virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
		dialed, accepted := p.Connect(t)
		time.Sleep(time.Hour)
		p.PortB.Impair(vswitch.Impairment{Loss: 1})
		start := time.Now()
		for _, c := range []*tcp.Conn{dialed, accepted} {
			require.NoError(t, c.SetReadDeadline(start.Add(30*24*time.Hour)))
			require.ErrorIs(t, reading(c)(), syscall.ETIMEDOUT)
		}
		require.LessOrEqual(t, time.Since(start), (15+9*15)*time.Second)
	})
	synctest.Test(t, func(t *testing.T) {
		device := &oddDevice{per: 1}
		oddPair(t, noKeepAlive, device).Connect(t)
		time.Sleep(time.Hour)
		require.EqualValues(t, 2, device.writes.Load(), "only the handshake")
	})
}

// tiredDevice takes time over each frame that it reads, and drops what does not fit
// into its queue, as a TAP does.
type tiredDevice struct {
	*vswitch.Port
	queue   chan *tun.Frame
	dropped atomic.Int64
}

func (d *tiredDevice) fill() {
	defer close(d.queue)
	for f, err := d.Port.Read(); err == nil; f, err = d.Port.Read() {
		select {
		case d.queue <- f:
		default:
			d.dropped.Add(1)
		}
	}
}

func (d *tiredDevice) Read() (*tun.Frame, error) {
	f, open := <-d.queue
	if !open {
		return nil, net.ErrClosed
	}
	time.Sleep(frameTime)
	return f, nil
}

func (d *tiredDevice) TryRead() (*tun.Frame, error) {
	if len(d.queue) == 0 {
		return nil, nil
	}
	return d.Read()
}

func TestOverloadedReceiverKeepsItsQueueShort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := &pair.Pair{Switch: vswitch.New(1)}
		device := &tiredDevice{Port: p.Switch.Port("b"), queue: make(chan *tun.Frame, 500)}
		go device.fill()
		p.A = pair.Host(t, p.Switch.Port("a"), "2001:db8::a/64", sixstack.Config{Seed: 1})
		p.B = pair.Host(t, device, "2001:db8::b/64", sixstack.Config{Seed: 2})
		t.Cleanup(func() { time.Sleep(time.Second) })
		var totals []*atomic.Int64
		for range 16 {
			a, b := p.Connect(t)
			defer abort(a, b)
			go flood(a)
			totals = append(totals, meter(b))
		}
		time.Sleep(300 * ms)
		device.dropped.Store(0)
		for _, total := range totals {
			total.Store(0)
		}
		time.Sleep(300 * ms)
		var shares []float64
		for _, total := range totals {
			shares = append(shares, float64(total.Load()))
		}
		assert.Zero(t, device.dropped.Load())
		assert.Greater(t, jain(shares), 0.95, shares)
		assert.Greater(t, shares[0]*16, 0.8*1428*float64(300*ms/frameTime), "the device stays busy")
	})
}
