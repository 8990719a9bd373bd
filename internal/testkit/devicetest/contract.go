// Package devicetest checks that a [tun.Device] keeps the promises of its interface.
//
// A test gives [Run] a function that opens the device and the far end of its link.
// The device sends from 2001:db8::1 to 2001:db8::2 and hears the reverse; a bare
// one also from 192.0.2.1 to 192.0.2.2. Other traffic on the link is ignored.
package devicetest

import (
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/egress"
	"github.com/sixstack/sixstack/tun"
)

// patience is long because the machine may be busy. Nothing waits for it if all is well.
const patience = 30 * time.Second

// Open returns a new device, and a peer whose every read and write is one frame.
// The link must be ready to carry them. Both ends are closed for it.
type Open func(t *testing.T) (device tun.Device, peer io.ReadWriteCloser)

// Run checks each promise on a link of its own.
func Run(t *testing.T, open Open) {
	for name, check := range map[string]func(*link){
		"Info":             (*link).checkInfo,
		"Write":            (*link).checkWrite,
		"Read":             (*link).checkRead,
		"ConcurrentWrites": (*link).checkConcurrentWrites,
		"Offloads":         (*link).checkOffloads,
		"StalledPeer":      (*link).checkStalledPeer,
		"Close":            (*link).checkClose,
	} {
		t.Run(name, func(t *testing.T) {
			device, peer := open(t)
			defer peer.Close()
			defer device.Close()
			check(&link{t, device, device.Info(), peer})
		})
	}
}

// AsPeer lets another device be the far end.
func AsPeer(d tun.Device) io.ReadWriteCloser { return devicePeer{d} }

type devicePeer struct{ tun.Device }

func (p devicePeer) Read(b []byte) (int, error) {
	f, err := p.Device.Read()
	if err != nil {
		return 0, err
	}
	defer f.Release()
	return copy(b, f.Bytes()), nil
}

func (p devicePeer) Write(b []byte) (int, error) {
	f := tun.FrameOf(b)
	defer f.Release()
	return len(b), p.Device.Write(f)
}

type link struct {
	t      *testing.T
	device tun.Device
	info   tun.Info
	peer   io.ReadWriteCloser
}

func await[V any](t *testing.T, what string, c <-chan V) V {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(patience):
		t.Fatalf("timed out waiting for %s", what)
		panic("unreachable")
	}
}

// start runs f on a goroutine, so that a test can give up on it.
func start(f func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- f() }()
	return result
}

// arrivals has the peer start reading, and delivers our frames.
func (l *link) arrivals() <-chan []byte {
	frames := make(chan []byte, 2*flood)
	go func() {
		for b := make([]byte, tun.MaxFrame); ; {
			n, err := l.peer.Read(b)
			if err != nil {
				return
			}
			if _, ours := number(b[:n]); ours {
				frames <- append([]byte(nil), b[:n]...)
			}
		}
	}()
	return frames
}

// samples returns small and large frames of each family that the device carries.
func (l *link) samples(inbound bool) (frames [][]byte) {
	for n, size := range []int{small, l.info.MTU, small + 1, l.info.MTU - 1} {
		frames = append(frames, shape{bare: l.info.Bare, inbound: inbound}.frame(uint32(n), size))
		if l.info.Bare {
			frames = append(frames, shape{bare: true, ipv4: true, inbound: inbound}.frame(uint32(n), size))
		}
	}
	return frames
}

func (l *link) outbound(n uint32, size int) []byte { return shape{bare: l.info.Bare}.frame(n, size) }

func (l *link) write(frame []byte) error {
	_, err := devicePeer{l.device}.Write(frame)
	return err
}

func (l *link) checkInfo() {
	require.NotEmpty(l.t, l.info.Name)
	require.GreaterOrEqual(l.t, l.info.MTU, 1280)
	require.True(l.t, l.info.Offloads.Checksum || !l.info.Offloads.Segmentation)
	if watcher, ok := l.device.(tun.CarrierWatcher); ok {
		states := make(chan bool, 16)
		watcher.WatchCarrier(func(up bool) { states <- up })
		require.NotEmpty(l.t, states, "the first call comes before WatchCarrier returns")
		require.True(l.t, <-states)
	}
	require.NoError(l.t, l.device.Close())
	require.Equal(l.t, l.info, l.device.Info())
}

func (l *link) checkWrite() {
	arrivals, frames := l.arrivals(), l.samples(false)
	for _, frame := range frames {
		f := tun.FrameOf(frame)
		require.NoError(l.t, l.device.Write(f))
		require.Equal(l.t, frame, f.Bytes(), "Write changed the frame")
		clear(f.Bytes()) // which shows if it has kept it
	}
	for _, frame := range frames {
		require.Equal(l.t, frame, await(l.t, "a frame at the peer", arrivals))
	}
}

// checkRead compares at the end, to show that no buffer is read into twice.
func (l *link) checkRead() {
	frames := l.samples(true)
	poller, polls := l.device.(tun.Poller)
	var got [][]byte
	keep := func(f *tun.Frame, err error) error {
		if f != nil {
			assert.Empty(l.t, f.Tail)
			if _, ours := number(f.Bytes()); ours {
				got = append(got, f.Bytes())
			}
		}
		return err
	}
	if polls {
		require.NoError(l.t, await(l.t, "TryRead on a quiet link", start(func() error { return keep(poller.TryRead()) })))
	}
	reading := start(func() (err error) {
		for err == nil && len(got) < len(frames) {
			if err = keep(l.device.Read()); err == nil && polls {
				err = keep(poller.TryRead())
			}
		}
		return err
	})
	for _, frame := range frames {
		_, err := l.peer.Write(frame)
		require.NoError(l.t, err)
	}
	require.NoError(l.t, await(l.t, "the peer's frames", reading))
	require.Equal(l.t, frames, got)
}

func (l *link) checkConcurrentWrites() {
	const writers, each = 8, 8
	arrivals := l.arrivals()
	var group sync.WaitGroup
	for w := range uint32(writers) {
		group.Go(func() {
			for n := w * each; n < (w+1)*each; n++ {
				assert.NoError(l.t, l.write(l.outbound(n, small+int(n))))
			}
		})
	}
	group.Wait()
	var next [writers]uint32
	for range writers * each {
		frame := await(l.t, "a frame at the peer", arrivals)
		n, _ := number(frame)
		require.Equal(l.t, l.outbound(n, small+int(n)), frame)
		require.Equal(l.t, next[n/each], n%each, "each writer's frames keep their order")
		next[n/each]++
	}
}

func (l *link) checkOffloads() {
	frame := l.outbound(1, 1000)
	f := tun.FrameOf(frame[:100])
	f.Tail = [][]byte{frame[100:500], nil, frame[500:]}
	if arrivals := l.arrivals(); l.info.Offloads.Gather {
		require.NoError(l.t, l.device.Write(f))
		require.Equal(l.t, frame, await(l.t, "the gathered frame", arrivals))
	} else {
		require.Error(l.t, l.device.Write(f), "half a frame must not leave")
	}
	if !l.info.Offloads.Checksum {
		f = tun.FrameOf(frame)
		f.Offload = tun.Offload{Checksum: tun.ChecksumPartial, ChecksumStart: 60, ChecksumOffset: 6}
		require.Error(l.t, l.device.Write(f), "an unfinished checksum must not leave")
	}
}

// flood is a number of full frames that fills the queues of a connection.
const flood = 2000

// overwhelm writes far more than a peer that is not reading can take.
func (l *link) overwhelm() {
	require.NoError(l.t, await(l.t, "writes to a stalled peer", start(func() error {
		for n := range uint32(flood) {
			if err := l.write(l.outbound(n, l.info.MTU)); err != nil && !egress.IsFull(err) {
				return err
			}
		}
		return nil
	})))
}

// checkStalledPeer shows that what does arrive is whole, and that the link recovers.
func (l *link) checkStalledPeer() {
	l.overwhelm()
	arrivals, deadline := l.arrivals(), time.After(patience)
	retry := time.NewTicker(10 * time.Millisecond)
	defer retry.Stop()
	for last := -1; last < flood; {
		select {
		case frame := <-arrivals:
			n, _ := number(frame)
			require.Equal(l.t, l.outbound(n, l.info.MTU), frame)
			require.Greater(l.t, int(n), last)
			last = int(n)
		case <-retry.C:
			_ = l.write(l.outbound(flood, l.info.MTU)) // the device may still be full
		case <-deadline:
			l.t.Fatal("the link did not recover")
		}
	}
}

func (l *link) checkClose() {
	read := func() error {
		for {
			if _, err := l.device.Read(); err != nil {
				return err
			}
		}
	}
	reading := start(read)
	l.overwhelm()
	require.NoError(l.t, await(l.t, "Close", start(l.device.Close)))
	require.ErrorIs(l.t, await(l.t, "Close to wake Read", reading), net.ErrClosed)
	require.ErrorIs(l.t, await(l.t, "Read after Close", start(read)), net.ErrClosed)
	if poller, ok := l.device.(tun.Poller); ok {
		_, err := poller.TryRead()
		require.ErrorIs(l.t, err, net.ErrClosed)
	}
	require.ErrorIs(l.t, l.write(l.outbound(0, small)), net.ErrClosed)
	require.NoError(l.t, l.device.Close())
}
