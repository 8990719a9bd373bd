package tcp_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/pair"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// impatient gives each call a deadline, checks that it holds to the nanosecond, and
// then tries again. It gives up after a day.
type impatient struct {
	t        *testing.T
	conn     net.Conn
	patience time.Duration
	hang     time.Time
}

func (c impatient) call(set func(time.Time) error, call func() error) error {
	for patience := c.patience; ; patience *= 2 {
		deadline := time.Now().Add(patience)
		err := errors.Join(set(deadline), call())
		assert.False(c.t, time.Now().After(deadline), "a call outlasted its deadline")
		if !errors.Is(err, os.ErrDeadlineExceeded) || time.Now().After(c.hang) {
			return err
		}
		assert.Equal(c.t, deadline, time.Now(), "a call timed out early")
	}
}

func (c impatient) Read(b []byte) (n int, err error) {
	_ = c.call(c.conn.SetReadDeadline, func() error { n, err = c.conn.Read(b); return err })
	return n, err
}

func (c impatient) Write(b []byte) (n int, err error) {
	err = c.call(c.conn.SetWriteDeadline, func() error {
		written, err := c.conn.Write(b[n:])
		n += written
		return err
	})
	return n, err
}

// exchange sends want each way at once, and returns each end's error.
func exchange(t *testing.T, ends [2]*tcp.Conn, want []byte, r *rand.Rand) (errs [2]error) {
	var all sync.WaitGroup
	for i, conn := range ends {
		piece, pause := 1<<r.IntN(18)+50, time.Duration(r.IntN(2)*r.IntN(3000))*time.Millisecond
		c := impatient{t, conn, time.Microsecond << r.IntN(20), time.Now().Add(24 * time.Hour)}
		all.Go(func() {
			written := make(chan error)
			go func() {
				_, err := io.CopyBuffer(c, io.LimitReader(bytes.NewReader(want), 1<<30), make([]byte, piece))
				written <- errors.Join(err, conn.CloseWrite())
			}()
			time.Sleep(pause)
			got, err := io.ReadAll(c)
			assert.True(t, bytes.HasPrefix(want, got), "wrong bytes")
			assert.True(t, err != nil || len(got) == len(want), "the stream ended early, with no error")
			errs[i] = errors.Join(err, <-written)
		})
	}
	all.Wait()
	return errs
}

func TestBytesArriveWholeOrBothEndsFail(t *testing.T) {
	for seed := range uint64(tcp.Seeds()) {
		t.Run(fmt.Sprint("seed ", seed+1), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { badNetwork(t, seed+1) })
		})
	}
}

func randomPair(t *testing.T, seed uint64, r *rand.Rand) *pair.Pair {
	// Without keepalives, an end that only reads cannot know that the peer has gone.
	cfg := tcp.Config{KeepAlive: net.KeepAliveConfig{Enable: true, Idle: 5 * time.Minute, Interval: 30 * time.Second, Count: 30}}
	cfg.Congestion = [...]func() tcp.CongestionControl{tcp.NewCubic, tcp.NewReno, tcp.NewBBR}[r.IntN(3)]
	if r.IntN(3) == 0 {
		cfg.MaxReceiveBuffer, cfg.MaxSendBuffer, cfg.MaxMemory = 1<<(12+r.IntN(6)), 1<<(12+r.IntN(6)), 1<<(12+r.IntN(10))
	}
	var options []vswitch.Option
	if r.IntN(4) == 0 {
		options = append(options, vswitch.Offloads())
	}
	device := new(oddDevice)
	for _, option := range []layers.TCPOptionKind{layers.TCPOptionKindSACKPermitted, layers.TCPOptionKindTimestamps} {
		if r.IntN(3) == 0 {
			device.strips = append(device.strips, option)
		}
	}
	if r.IntN(4) == 0 {
		device.refuses, device.per = 1+r.Int64N(10), 20+r.Int64N(100)
	}
	return oddPair(t, sixstack.Config{Seed: seed, TCP: cfg}, device, options...)
}

// connectBeforeWrap returns a connection on which one end's sequence numbers wrap
// within so many bytes, or as many later as the handshake takes.
func connectBeforeWrap(t *testing.T, p *pair.Pair, r *rand.Rand, bytes int) [2]*tcp.Conn {
	atA, atB := netip.MustParseAddrPort("[2001:db8::a]:5000"), netip.MustParseAddrPort("[2001:db8::b]:80")
	if iss := uint32(-r.IntN(bytes)); r.IntN(2) == 0 {
		tcp.SleepUntilISS(p.A.TCP(), atA, atB, iss)
	} else {
		const tripThere = 3750 // ticks of the ISS clock, for three one-way trips with address resolution
		tcp.SleepUntilISS(p.B.TCP(), atB, atA, iss-tripThere)
	}
	l, err := p.B.TCP().Listen(atB)
	require.NoError(t, err)
	defer l.Close()
	a, err := p.A.TCP().Dial(t.Context(), atA, atB)
	require.NoError(t, err)
	b, err := l.AcceptTCP()
	require.NoError(t, err)
	return [2]*tcp.Conn{a, b}
}

func badNetwork(t *testing.T, seed uint64) {
	r := rand.New(rand.NewPCG(seed, 0))
	p := randomPair(t, seed, r)
	p.PortA.Impair(vswitch.Impairment{Delay: 5 * time.Millisecond})
	want := randomBytes(1 + r.IntN(300_000))
	ends := connectBeforeWrap(t, p, r, len(want))

	chance := func(most float64) float64 { return float64(r.IntN(2)) * r.Float64() * most }
	upTo := func(d time.Duration) time.Duration { return time.Duration(chance(float64(d))) }
	for at := range 4 { // the weather changes
		weather := vswitch.Impairment{
			Loss: chance(0.15), Duplicate: chance(0.2), Reorder: chance(0.3), ReorderDelay: upTo(100 * time.Millisecond),
			Delay: time.Millisecond + upTo(100*time.Millisecond), Jitter: upTo(20 * time.Millisecond),
			Rate: int64(r.IntN(2)) * 2e6, MTU: []int{0, 0, 1400, 1280}[r.IntN(4)],
		}
		defer time.AfterFunc(time.Duration(at*at)*100*time.Millisecond, func() { p.PortA.Impair(weather) }).Stop()
	}
	cut := r.IntN(8) == 0
	if cut {
		defer time.AfterFunc(upTo(200*time.Millisecond), func() { p.PortB.Impair(vswitch.Impairment{Loss: 1}) }).Stop()
	}

	for _, err := range exchange(t, ends, want, r) {
		require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
		require.True(t, err == nil || cut, "failed on a network that works: %v", err)
	}
	require.NoError(t, errors.Join(ends[0].Close(), ends[1].Close()))
	time.Sleep(time.Hour)
	for _, h := range []*sixstack.Host{p.A, p.B} {
		require.Empty(t, h.TCP().Connections())
		require.Zero(t, tcp.MemoryUsed(h.TCP()))
	}
}
