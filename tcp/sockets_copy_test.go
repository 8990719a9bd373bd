package tcp_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"sync"
	"syscall"
	"testing"
	"testing/fstest"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/pair"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/tun/vswitch"
	"github.com/sixstack/sixstack/udp"
)

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(b []byte) (int, error) { return f(b) }

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(b []byte) (int, error) { return f(b) }

func TestARelayCopiesEveryByte(t *testing.T) {
	data := randomBytes(2 << 20)
	for name, c := range map[string]struct {
		wrap    func(io.Reader) io.Reader
		buffer  int
		options []vswitch.Option
	}{
		"offloads":     {wrap: iotest.DataErrReader, options: []vswitch.Option{vswitch.Offloads()}},
		"whole bursts": {wrap: func(r io.Reader) io.Reader { return r }},
		"half reads":   {wrap: iotest.HalfReader},
		"small buffer": {wrap: func(r io.Reader) io.Reader { return r }, buffer: 8 << 10},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := pair.New(t, sixstack.Config{Seed: 1}, c.options...)
				source, in := p.Connect(t)
				out, sink := p.Connect(t)
				if c.buffer > 0 {
					require.NoError(t, source.SetWriteBuffer(c.buffer))
				}
				go func() {
					n, err := source.ReadFrom(c.wrap(bytes.NewReader(data)))
					assert.NoError(t, errors.Join(err, source.Close()))
					assert.EqualValues(t, len(data), n)
				}()
				go func() {
					_, err := io.Copy(out, in)
					assert.NoError(t, errors.Join(err, out.Close()))
				}()
				var got bytes.Buffer
				n, err := sink.WriteTo(&got)
				require.NoError(t, err)
				require.EqualValues(t, len(data), n)
				require.True(t, bytes.Equal(data, got.Bytes()))
				time.Sleep(time.Second)
				require.Zero(t, tcp.MemoryUsed(p.A.TCP())+tcp.MemoryUsed(p.B.TCP()))
			})
		})
	}
}

func TestCopiesHonourDeadlinesAndClose(t *testing.T) {
	virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
		a, _ := p.Connect(t)
		endless := readerFunc(func(b []byte) (int, error) { a.Info(); return len(b), nil }) // Info needs the lock
		readFrom := func() error { _, err := a.ReadFrom(endless); return err }
		writeTo := func() error { _, err := a.WriteTo(io.Discard); return err }
		require.NoError(t, a.SetDeadline(time.Now().Add(time.Second)))
		for _, result := range []func() error{blocked(t, readFrom), blocked(t, writeTo)} {
			err := result()
			require.ErrorIs(t, err, os.ErrDeadlineExceeded)
			require.True(t, os.IsTimeout(err))
		}
		require.NoError(t, a.SetDeadline(time.Time{}))
		reads, writes := blocked(t, readFrom), blocked(t, writeTo)
		require.NoError(t, a.Close())
		require.ErrorIs(t, reads(), net.ErrClosed)
		require.ErrorIs(t, writes(), net.ErrClosed)
	})
}

func TestCopiesReportEitherSide(t *testing.T) {
	virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
		a, b := p.Connect(t)
		n, err := a.ReadFrom(io.MultiReader(bytes.NewReader([]byte("data")), iotest.ErrReader(io.ErrClosedPipe)))
		require.ErrorIs(t, err, io.ErrClosedPipe)
		require.EqualValues(t, 4, n)
		n, err = b.WriteTo(writerFunc(func([]byte) (int, error) { b.Info(); return 3, nil }))
		require.ErrorIs(t, err, io.ErrShortWrite)
		require.EqualValues(t, 3, n)

		require.NoError(t, errors.Join(a.SetLinger(0), a.Close()))
		_, err = b.WriteTo(io.Discard)
		require.ErrorIs(t, err, syscall.ECONNRESET, "a proxy must not take it for the end")
	})
}

func TestAListenersDeadline(t *testing.T) {
	virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
		listener, err := p.B.Listen("tcp", ":80")
		require.NoError(t, err)
		l, start := listener.(*tcp.Listener), time.Now()
		accept := func() error { _, err := l.Accept(); return err }
		accepted := blocked(t, accept)
		require.NoError(t, l.SetDeadline(start.Add(time.Minute)))
		require.True(t, os.IsTimeout(accepted()))
		require.Equal(t, time.Minute, time.Since(start))

		_, err = p.A.Dial("tcp", "[2001:db8::b]:80")
		require.NoError(t, err)
		require.ErrorIs(t, accept(), os.ErrDeadlineExceeded)
		require.NoError(t, l.SetDeadline(time.Time{}))
		require.NoError(t, accept())
		require.NoError(t, l.Close())
		require.ErrorIs(t, l.SetDeadline(start), net.ErrClosed)
	})
}

// unixReader has the methods of a *net.UnixConn, which is a net.PacketConn even as a stream.
type unixReader struct {
	net.PacketConn
	io.Reader
	network string
}

func (r unixReader) LocalAddr() net.Addr { return &net.UnixAddr{Net: r.network} }

// offers returns the size of the buffer in each call of a source that gives messages
// of the given sizes, and then waits.
func offers(t *testing.T, c *tcp.Conn, wrap func(io.Reader) io.Reader, messages ...int) (sizes []int) {
	_, err := c.ReadFrom(wrap(readerFunc(func(b []byte) (int, error) {
		if sizes = append(sizes, len(b)); len(messages) == 0 {
			return 0, io.EOF
		}
		n := min(len(b), messages[0])
		if messages[0] -= n; messages[0] == 0 {
			messages = messages[1:]
		}
		return n, nil
	})))
	require.NoError(t, err)
	return sizes
}

func TestReadFromHoldsLittleWhileItWaits(t *testing.T) {
	const small = 16 << 10
	plain := func(r io.Reader) io.Reader { return r }
	unix := func(network string) func(io.Reader) io.Reader {
		return func(r io.Reader) io.Reader { return unixReader{Reader: r, network: network} }
	}
	virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
		a, b := p.Connect(t)
		go func() { _, _ = b.WriteTo(io.Discard) }()
		for _, size := range []int{100, 20_000, 40_000, 200_000} {
			sizes := offers(t, a, plain, size)
			assert.LessOrEqual(t, sizes[len(sizes)-1], small, "after %d bytes", size)
		}
		assert.Len(t, offers(t, a, plain, 1<<20), 19, "a busy source is read in bursts")
		assert.LessOrEqual(t, offers(t, a, unix("unix"))[0], small)
		assert.GreaterOrEqual(t, offers(t, a, unix("unixgram"))[0], udp.MaxDatagram, "what does not fit is lost")

		require.NoError(t, a.SetWriteBuffer(8<<10))
		assert.LessOrEqual(t, slices.Max(offers(t, a, plain, 1<<20)), small, "a burst would wait outside the budget")
	})
}

func TestAProxyCopiesBothWaysAtOnce(t *testing.T) {
	up, down := randomBytes(1<<20), randomBytes(1<<20+1)
	virtual(t, sixstack.Config{TCP: tcp.Config{MaxMemory: 512 << 10}}, func(t *testing.T, p *pair.Pair) {
		client, in := p.Connect(t)
		server, out := p.Connect(t)
		var all sync.WaitGroup
		copyAll := func(to *tcp.Conn, from io.Reader) {
			all.Go(func() {
				_, err := io.Copy(to, from)
				assert.NoError(t, errors.Join(err, to.CloseWrite()))
			})
		}
		copyAll(out, in)                      // by WriteTo
		copyAll(in, struct{ io.Reader }{out}) // by ReadFrom
		copyAll(client, iotest.HalfReader(bytes.NewReader(up)))
		copyAll(server, iotest.DataErrReader(bytes.NewReader(down)))
		for from, want := range map[*tcp.Conn][]byte{server: up, client: down} {
			all.Go(func() {
				var got bytes.Buffer
				_, err := from.WriteTo(writerFunc(func(b []byte) (int, error) { time.Sleep(time.Second); return got.Write(b) }))
				assert.NoError(t, err)
				assert.True(t, bytes.Equal(want, got.Bytes()))
			})
		}
		all.Wait()
		require.Zero(t, tcp.MemoryUsed(p.A.TCP())+tcp.MemoryUsed(p.B.TCP()))
	})
}

// Package http hands a file to ReadFrom.
func TestServingFiles(t *testing.T) {
	virtual(t, sixstack.Config{}, func(t *testing.T, p *pair.Pair) {
		l, err := p.B.Listen("tcp", ":80")
		require.NoError(t, err)
		files := fstest.MapFS{"small": {Data: randomBytes(513)}, "large": {Data: randomBytes(300_001)}}
		go func() { _ = http.Serve(l, http.FileServerFS(files)) }()
		client := http.Client{Transport: &http.Transport{DialContext: p.A.DialContext}}
		for _, name := range []string{"large", "small", "large"} {
			response, err := client.Get("http://[2001:db8::b]/" + name)
			require.NoError(t, err)
			got, err := io.ReadAll(response.Body)
			require.NoError(t, errors.Join(err, response.Body.Close()))
			require.True(t, bytes.Equal(files[name].Data, got), name)
		}
		require.Len(t, p.B.TCP().Connections(), 1)
	})
}
