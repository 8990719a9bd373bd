package vswitch

import (
	"encoding/binary"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/tun"
)

func macOf(n uint32) mac { return mac(binary.BigEndian.AppendUint32([]byte{2, 0}, n)) }

func address(s string) []byte { return netip.MustParseAddr(s).AsSlice() }

// unicast returns a frame that holds an IPv6 packet of size bytes.
func unicast(from, to uint32, size int) []byte {
	source, destination := macOf(from), macOf(to)
	return slices.Concat(destination[:], source[:], []byte{0x86, 0xdd, 0x60}, make([]byte, size-1))
}

func multicast(from uint32, to string) []byte {
	b := unicast(from, 0, ipv6Len)
	b[20] = 59
	copy(b[38:], address(to))
	copy(b, append([]byte{0x33, 0x33}, b[50:]...))
	return b
}

func mld(from uint32, to string, message ...[]byte) []byte {
	b := append(multicast(from, to), protoICMPv6, 0, 5, 2, 0, 0, 1, 0)
	b = append(b, slices.Concat(message...)...)
	b[20] = protoHopByHop
	binary.BigEndian.PutUint16(b[18:], uint16(len(b)-54))
	return b
}

func report(from uint32, records ...[]byte) []byte {
	return mld(from, "ff02::16", []byte{143, 0, 0, 0, 0, 0, 0, byte(len(records))}, slices.Concat(records...))
}

func record(kind byte, g string, sources int) []byte {
	return slices.Concat([]byte{kind, 0, 0, byte(sources)}, address(g), make([]byte, 16*sources))
}

func send(t testing.TB, p *Port, b []byte) {
	t.Helper()
	f := tun.FrameOf(b)
	defer f.Release()
	require.NoError(t, p.Write(f))
}

// drain returns the frames that wait at a port.
func drain(p *Port) (frames [][]byte) {
	p.inbox.mu.Lock()
	defer p.inbox.mu.Unlock()
	for p.inbox.memory > 0 {
		frames = append(frames, p.inbox.pop().Bytes())
	}
	return frames
}

// reaches sends a frame, and returns the name of a port for each copy that it got.
func reaches(t *testing.T, from *Port, b []byte) string {
	t.Helper()
	ports := from.sw.members[everyone]
	for _, p := range ports {
		drain(p)
	}
	send(t, from, b)
	var names []byte
	for _, p := range ports {
		for _, got := range drain(p) {
			require.Equal(t, b, got)
			names = append(names, p.info.Name...)
		}
	}
	slices.Sort(names)
	return string(names)
}

func TestLearning(t *testing.T) {
	sw := New(1)
	a, b, c := sw.Port("a"), sw.Port("b"), sw.Port("c")
	require.Equal(t, "bc", reaches(t, a, unicast(1, 2, 40)))
	require.Equal(t, "a", reaches(t, b, unicast(2, 1, 40)))
	require.Equal(t, "b", reaches(t, a, unicast(1, 2, 40)))
	require.Empty(t, reaches(t, a, unicast(1, 1, 40)))
	require.EqualValues(t, 1, a.Counters().NoReceiver)

	require.Equal(t, "a", reaches(t, c, unicast(2, 1, 40)), "the address moves")
	b.Close()
	sw.Port("d")
	require.Equal(t, "c", reaches(t, a, unicast(1, 2, 40)))
	c.Close()
	require.Equal(t, "d", reaches(t, a, unicast(1, 2, 40)))
}

func TestSnooping(t *testing.T) {
	const g = "ff02::1:ff00:1"
	v1 := func(kind byte, to string) []byte { return mld(2, to, []byte{kind, 0, 0, 0, 0, 0, 0, 0}, address(g)) }
	sw := New(1)
	a, b := sw.Port("a"), sw.Port("b")
	sw.Port("c")
	require.Equal(t, "bc", reaches(t, a, multicast(1, "ff02::1")))
	for i, step := range []struct {
		report []byte
		want   string
	}{
		{report(2, record(4, "ff05::1:ff00:1", 0)), ""}, // same MAC, other group
		{v1(131, g), "b"},
		{v1(131, g), "b"},
		{v1(132, "ff02::2"), ""},
		{report(2, record(1, "ff02::9", 2), record(4, g, 0)), "b"},
		{report(2, record(6, g, 1)), "b"},
		{report(2, record(3, g, 0)), ""},
		{report(2, record(4, g, 2)[:30]), ""},
		{report(2, record(3, g, 1)), "b"},
		{report(2, record(3, "100::", 0)), "b"}, // no way into the switch's own sets
	} {
		send(t, b, step.report)
		require.Equal(t, step.want, reaches(t, a, multicast(1, g)), "step %d", i)
	}
	require.Equal(t, "bc", reaches(t, a, multicast(1, "ff02::1")))

	b.Impair(Impairment{Loss: 1})
	send(t, b, report(2, record(4, "ff02::77", 0)))
	b.Impair(Impairment{})
	require.Equal(t, "b", reaches(t, a, multicast(1, "ff02::77")), "a lost report still counts")
}

func FuzzWrite(f *testing.F) {
	whole := report(1, record(4, "ff02::9", 1), record(3, "ff02::9", 0))
	for n := range len(whole) + 1 {
		f.Add(whole[:n])
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		sw := New(1)
		a, monitor := sw.Port("a"), sw.Port("m", Promiscuous())
		if len(b) <= tun.MaxFrame && a.Write(tun.FrameOf(b)) == nil {
			require.Equal(t, [][]byte{b}, drain(monitor))
		}
		sw.Close()
		require.Empty(t, sw.members)
		require.Empty(t, sw.addresses)
	})
}

func TestPortOptions(t *testing.T) {
	sw := New(1)
	a, b, r := sw.Port("a"), sw.Port("b", MTU(1280)), sw.Port("r", Reflect())
	all, monitor := sw.Port("g", AllMulticast()), sw.Port("m", Promiscuous(), AllMulticast())
	send(t, all, report(3, record(4, "ff02::9", 0)))
	send(t, monitor, report(4, record(4, "ff02::9", 0)))
	require.Equal(t, "gm", reaches(t, a, multicast(1, "ff02::9")))
	require.Equal(t, "am", reaches(t, b, unicast(2, 1, 40)))
	require.Equal(t, "m", reaches(t, a, unicast(1, 4, 40)))
	require.Equal(t, "abgmr", reaches(t, r, multicast(5, "ff02::1")))
	require.Equal(t, "bm", reaches(t, a, unicast(1, 2, 1280)))
	require.Equal(t, "m", reaches(t, a, unicast(1, 2, 1281)))
	require.EqualValues(t, 1, b.Counters().TooBig)
	require.ErrorContains(t, b.Write(tun.FrameOf(unicast(2, 1, 1281))), "MTU")
}

func largeSegment() *tun.Frame {
	f := tun.FrameOf(unicast(1, 2, 60))
	f.Bytes()[54+12] = 5 << 4
	f.Tail = append(f.Tail, []byte("data"), make([]byte, 65000))
	f.Offload = tun.Offload{Checksum: tun.ChecksumPartial, ChecksumStart: 54, ChecksumOffset: 16, SegmentSize: 1440}
	return f
}

func TestOffloads(t *testing.T) {
	f := largeSegment()
	plain := New(1).Port("a")
	require.Zero(t, plain.Info().Offloads)
	require.ErrorIs(t, plain.Write(f), errUnfinished)
	require.Equal(t, Counters{Invalid: 1}, plain.Counters())

	sw := New(1, Offloads())
	a, b := sw.Port("a"), sw.Port("b")
	require.NoError(t, a.Write(f))
	got, err := b.Read()
	require.NoError(t, err)
	require.Equal(t, f.Clone().Bytes(), got.Bytes())
	require.Equal(t, f.Offload, got.Offload)
	f.Offload.SegmentSize++
	require.ErrorContains(t, a.Write(f), "MTU")
}

func TestTablesAndInboxAreBounded(t *testing.T) {
	sw := New(1)
	a, b := sw.Port("a"), sw.Port("b")
	send(t, b, unicast(2, 1, 40))
	const n = maxInbox/2048 + 10
	for i := range uint32(n) {
		send(t, a, unicast(100+i, 2, 1500))
	}
	require.Len(t, sw.addresses, maxAddresses+1)
	require.Equal(t, b, sw.addresses[macOf(2)])
	require.EqualValues(t, n-maxAddresses, a.Counters().AddressesEvicted)
	require.EqualValues(t, 10, b.Counters().Unread)
	frames := drain(b)
	require.Len(t, frames, n-10)
	for i, frame := range frames {
		require.Equal(t, macOf(uint32(100+i)), mac(frame[6:]))
	}

	g := netip.MustParseAddr("ff05::")
	for range maxGroups + 3 {
		g = g.Next()
		send(t, b, report(2, record(4, g.String(), 0)))
	}
	require.EqualValues(t, 3, b.Counters().GroupsRefused)
}

func TestCloseWakesRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sw := New(1)
		a := sw.Port("a")
		go func() {
			_, err := a.Read()
			assert.Equal(t, net.ErrClosed, err)
		}()
		synctest.Wait()
		sw.Close()
		require.Equal(t, net.ErrClosed, a.Write(tun.FrameOf(unicast(1, 2, 40))))
	})
}

func TestConcurrentUseLeavesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sw := New(1)
		var users sync.WaitGroup
		for id := range uint32(8) {
			users.Go(func() {
				for round := range 50 {
					p := sw.Port("p")
					p.Impair(Impairment{Duplicate: 0.5, Reorder: 0.5})
					for _, b := range [][]byte{report(id, record(4, "ff02::9", 0)), multicast(id, "ff02::9"), unicast(id, id^1, 40)} {
						assert.NoError(t, p.Write(tun.FrameOf(b)))
					}
					p.SetCable(round%2 == 0)
					p.Close()
				}
			})
		}
		users.Wait()
		require.Empty(t, sw.members)
		require.Empty(t, sw.addresses)
	})
}

func crowd(t testing.TB, sw *Switch, n int) {
	for i := range uint32(n) {
		g := netip.AddrFrom16([16]byte{0: 0xff, 1: 2, 11: 1, 12: 0xff, 14: byte(i >> 8), 15: byte(i)})
		send(t, sw.Port("eth0"), report(100+i, record(4, g.String(), 0)))
	}
}

func TestIdlePortsAreSmall(t *testing.T) {
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // The second empties the pools.
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before, sw := heap(), New(1)
	crowd(t, sw, 10000)
	send(t, sw.Port("router"), multicast(1, "ff02::1"))
	for _, p := range sw.members[everyone][:10000] {
		require.Len(t, drain(p), 1)
	}
	each := (heap() - before) / 10000
	t.Logf("%d bytes a port", each)
	require.Less(t, each, int64(2048))
	sw.Close()
}

// exchanger returns a function that takes f from one new port to another.
func exchanger(t testing.TB, sw *Switch, f *tun.Frame) func() {
	a, b := sw.Port("a"), sw.Port("b")
	send(t, b, multicast(2, "ff02::9"))
	return func() {
		if err := a.Write(f); err != nil {
			t.Fatal(err)
		}
		got, _ := b.Read()
		got.Release()
	}
}

func BenchmarkForward(b *testing.B) {
	for _, c := range []struct {
		name  string
		ports int
		frame *tun.Frame
	}{
		{"1500", 0, tun.FrameOf(unicast(1, 2, 1500))},
		{"1500 among 10000 ports", 10000, tun.FrameOf(unicast(1, 2, 1500))},
		{"64K", 0, largeSegment()},
	} {
		b.Run(c.name, func(b *testing.B) {
			sw := New(1, Offloads())
			crowd(b, sw, c.ports)
			exchange := exchanger(b, sw, c.frame)
			b.SetBytes(int64(c.frame.Len()))
			b.ReportAllocs()
			for b.Loop() {
				exchange()
			}
		})
	}
}
