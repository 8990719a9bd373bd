package tun_test

import (
	"bytes"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/tun"
)

func write(d tun.Device, frame string) error { return d.Write(tun.FrameOf([]byte(frame))) }
func drops(d tun.Device) tun.Drops           { return d.(tun.DropCounter).Drops() }

// read returns a frame's content, or the error's.
func read(d tun.Device) string {
	f, err := d.Read()
	if err != nil {
		return err.Error()
	}
	return string(f.Bytes())
}

func receive(peer io.Reader) string {
	b := make([]byte, tun.MaxFrame)
	n, err := peer.Read(b)
	if err != nil {
		return err.Error()
	}
	return string(b[:n])
}

// streamOf returns a device whose peer writes these pieces and leaves.
func streamOf(pieces ...[]byte) tun.Device {
	ours, theirs := net.Pipe()
	go func() {
		defer theirs.Close()
		for _, piece := range pieces {
			_, _ = theirs.Write(piece)
		}
	}()
	return must(tun.FromStream(ours, tun.Info{}))
}

func TestStreamIsCutAnywhere(t *testing.T) {
	all := slices.Concat(record([]byte("one")), record([]byte("second")), record([]byte("cut short"))[:7])
	for size := 1; size <= len(all); size++ {
		d := streamOf(slices.Collect(slices.Chunk(all, size))...)
		require.Equal(t, []string{"one", "second", "read link0: the connection has ended: EOF"}, []string{read(d), read(d), read(d)})
		require.Error(t, write(d, "late"))
	}
}

func TestStreamSurvivesOrRefusesOddLengths(t *testing.T) {
	largest := bytes.Repeat([]byte{1}, tun.MaxFrame)
	d := streamOf(record(nil), record(append(largest, 1)), record(largest), []byte("GET / HTTP/1.1\r\n"), record([]byte("never")))
	require.Equal(t, string(largest), read(d))
	for range 2 {
		require.Contains(t, read(d), "does not put a four-byte length before each frame")
	}
	require.Equal(t, tun.Drops{Malformed: 3}, drops(d))
}

func FuzzStream(f *testing.F) {
	f.Add(slices.Concat(record([]byte("frame")), record(nil), []byte{0xff, 0xff, 0xff, 0xff}))
	f.Fuzz(func(t *testing.T, input []byte) {
		d := streamOf(input)
		defer d.Close()
		for frame, err := d.Read(); err == nil; frame, err = d.Read() {
			var found bool
			_, input, found = bytes.Cut(input, record(frame.Bytes()))
			require.True(t, found, "a frame that was not sent")
		}
	})
}

func TestStalledPeerCostsFramesAndBoundedMemory(t *testing.T) {
	for _, from := range []func(net.Conn, tun.Info) (tun.Device, error){tun.FromStream, tun.FromDatagramConn} {
		synctest.Test(t, func(t *testing.T) {
			ours, _ := net.Pipe()
			d, accepted := must(from(ours, tun.Info{})), uint64(0)
			for range 2000 {
				if err := write(d, strings.Repeat("x", 1024)); err != nil {
					require.ErrorIs(t, err, syscall.ENOBUFS)
				} else {
					accepted++
				}
			}
			require.InDelta(t, 768, accepted, 260, "half a mebibyte, and the batch before it")
			require.NoError(t, d.Close())
			synctest.Wait()
			require.Equal(t, tun.Drops{Unsent: accepted}, drops(d))
		})
	}
}

func TestStreamWritesABacklogAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours, theirs := net.Pipe()
		d := must(tun.FromStream(ours, tun.Info{}))
		defer d.Close()
		for _, frame := range []string{"a", "b", "c"} {
			require.NoError(t, write(d, frame))
			synctest.Wait()
		}
		require.Equal(t, []string{"\x00\x00\x00\x01a", "\x00\x00\x00\x01b\x00\x00\x00\x01c"}, []string{receive(theirs), receive(theirs)})
	})
}

// fullAtFirst refuses writes as a socket of macOS does.
type fullAtFirst struct {
	net.Conn
	until time.Time
}

func (c fullAtFirst) Write(b []byte) (int, error) {
	if time.Now().Before(c.until) {
		return 0, os.NewSyscallError("write", syscall.ENOBUFS)
	}
	return c.Conn.Write(b)
}

func TestRefusedDatagramIsRetriedForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours, theirs := net.Pipe()
		d := must(tun.FromDatagramConn(fullAtFirst{ours, time.Now().Add(time.Minute)}, tun.Info{}))
		defer d.Close()
		require.NoError(t, write(d, "given up"))
		time.Sleep(time.Minute - 100*time.Millisecond)
		require.NoError(t, write(d, "retried"))
		require.Equal(t, "retried", receive(theirs))
		require.Equal(t, tun.Drops{Unsent: 1}, drops(d))
	})
}

// pipeListener accepts the pipes that dial makes, and fails when it is told to.
type pipeListener struct {
	net.Listener
	conns    chan net.Conn
	failures chan error
}

func newPipeListener() pipeListener {
	return pipeListener{conns: make(chan net.Conn, 1), failures: make(chan error, 2)}
}

func (l pipeListener) Close() error { close(l.failures); return nil }

func (l pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case err, open := <-l.failures:
		if !open {
			err = net.ErrClosed
		}
		return nil, err
	}
}

func (l pipeListener) dial() net.Conn {
	ours, theirs := net.Pipe()
	l.conns <- ours
	return theirs
}

func TestListenerStartsAfreshWithEachGuest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newPipeListener()
		d := must(tun.FromListener(l, tun.Info{}))
		defer d.Close()
		states, frames := carrierOf(d), make(chan string, 1)
		go func() { frames <- read(d); frames <- read(d) }()
		require.False(t, <-states)
		require.ErrorContains(t, write(d, "early"), "no peer")

		first := l.dial()
		require.True(t, <-states)
		second := l.dial() // it has to wait
		require.NoError(t, write(d, "half of this is read"))
		must(io.ReadFull(first, make([]byte, 10)))
		require.NoError(t, write(d, "stale"))
		must(first.Write(record([]byte("half of this is sent"))[:10]))
		first.Close()
		require.Equal(t, []bool{false, true}, []bool{<-states, <-states})

		must(guest{second}.Write([]byte("in")))
		require.Equal(t, "in", <-frames)
		require.NoError(t, write(d, "out"))
		require.Equal(t, "out", receive(guest{second}))
		must(second.Write([]byte{0xff, 0xff, 0xff, 0xff}))
		require.False(t, <-states)
		synctest.Wait()
		require.Equal(t, tun.Drops{Unsent: 2, Malformed: 1}, drops(d))

		l.failures <- syscall.EMFILE
		l.failures <- syscall.EINVAL
		require.Equal(t, "read link0: wait for a peer: "+syscall.EINVAL.Error(), <-frames)
	})
}

func TestConnectionSurvivesAReconnect(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newPipeListener()
		open := func(d tun.Device, address string) *sixstack.Host {
			host := must(sixstack.Open(d, sixstack.Config{Addresses: []netip.Prefix{netip.MustParsePrefix(address)}}))
			t.Cleanup(func() { host.Close() })
			return host
		}
		// A proxy joins two listeners, so that it can be cut and both hosts stay.
		other := newPipeListener()
		join := func() (cut func()) {
			a, b := l.dial(), other.dial()
			go io.Copy(a, b) //nolint:errcheck // it ends with the cut
			go io.Copy(b, a) //nolint:errcheck // likewise
			return func() { a.Close(); b.Close() }
		}
		server := open(must(tun.FromListener(l, tun.Info{})), "2001:db8::1/64")
		client := open(must(tun.FromListener(other, tun.Info{})), "2001:db8::2/64")
		cut := join()
		time.Sleep(5 * time.Second) // for DAD
		listener := must(server.Listen("tcp", ":7"))
		conn := must(client.Dial("tcp", "[2001:db8::1]:7"))
		data := bytes.Repeat([]byte("0123456789"), 300_000)
		go func() { _, _ = conn.Write(data); conn.Close() }()
		accepted, got := must(listener.Accept()), make([]byte, len(data)/3)
		must(io.ReadFull(accepted, got))
		cut()
		time.Sleep(time.Second)
		join()
		require.True(t, bytes.Equal(data, append(got, must(io.ReadAll(accepted))...)))
	})
}

func TestWrongConnectionsNameTheCure(t *testing.T) {
	ours, theirs := net.Pipe()
	_, err := tun.FromStream(ours, tun.Info{MTU: 576})
	require.ErrorContains(t, err, "use 1280 to 65535")
	require.Equal(t, "EOF", receive(theirs), "it was closed")
	_, err = tun.FromListener(newPipeListener(), tun.Info{Offloads: tun.Offloads{Checksum: true}})
	require.ErrorContains(t, err, "leave Info.Offloads zero")

	_, err = tun.FromStream(must(net.ListenPacket("udp", "127.0.0.1:0")).(net.Conn), tun.Info{})
	require.ErrorContains(t, err, "use FromDatagramConn")
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	_, err = tun.FromDatagramConn(must(net.Dial("tcp", listener.Addr().String())), tun.Info{})
	require.ErrorContains(t, err, "use FromStream")
}

// A stack's last frames are its resets and a router's farewell.
func TestCloseLetsQueuedFramesLeave(t *testing.T) {
	for name, open := range map[string]func(net.Conn, tun.Info) (tun.Device, error){
		"stream": tun.FromStream, "datagrams": tun.FromDatagramConn,
		"listener": func(conn net.Conn, info tun.Info) (tun.Device, error) {
			l := newPipeListener()
			l.conns <- conn
			return tun.FromListener(l, info)
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				ours, theirs := net.Pipe()
				d, start := must(open(ours, tun.Info{})), time.Now()
				for _, frame := range []string{"first", "last"} {
					synctest.Wait()
					require.NoError(t, write(d, frame))
				}
				received := make(chan []byte)
				time.AfterFunc(time.Millisecond, func() { all, _ := io.ReadAll(theirs); received <- all })
				require.NoError(t, d.Close())
				require.Regexp(t, "(?s)first.*last", string(<-received))
				require.Equal(t, time.Millisecond, time.Since(start))
			})
		})
	}
}
