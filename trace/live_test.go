package trace_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/trace"
	"github.com/sixstack/sixstack/tun/vswitch"
)

func live(t *testing.T, scenario func(*lab)) {
	synctest.Test(t, func(t *testing.T) {
		rec, err := trace.New(trace.Config{Live: true})
		require.NoError(t, err)
		scenario(&lab{t, rec, vswitch.New(1), map[string]*vswitch.Port{}})
		require.NoError(t, rec.Close())
	})
}

func (l *lab) get(path string) *bytes.Buffer {
	w := httptest.NewRecorder()
	l.rec.Handler("", "").ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
	require.Equal(l, http.StatusOK, w.Code)
	return w.Body
}

type changes struct {
	document
	Live struct{ Revision int }
}

func (l *lab) changes(since changes) (c changes) {
	require.NoError(l, json.Unmarshal(l.get(fmt.Sprint("/changes?since=", since.Live.Revision)).Bytes(), &c))
	return c
}

func (d document) count(title string) (n int) {
	for _, r := range d.Rows {
		if strings.HasPrefix(r.Title, title) {
			n++
		}
	}
	return n
}

func (l *lab) ping(from *sixstack.Host, to string) {
	go from.Ping(l.Context(), netip.MustParseAddr(to), nil) //nolint:errcheck // the page tells
	synctest.Wait()
}

func TestALivePageIsToldOnlyWhatChanged(t *testing.T) {
	live(t, func(l *lab) {
		a := l.host("a", static("2001:db8::a/64"))
		l.host("b", static("2001:db8::b/64"))
		time.Sleep(3 * time.Second)
		l.ping(a, "2001:db8::b")
		time.Sleep(time.Second)
		seen := l.changes(changes{})
		require.Equal(t, []string{"b:received"}, seen.fates("Echo Request"))
		require.NotEmpty(t, seen.Tracks)
		seen = l.changes(seen)
		require.Empty(t, seen.Rows)
		require.Empty(t, seen.Tracks)

		l.ports["a"].ImpairOneWay(vswitch.Sent, vswitch.Impairment{Delay: 2 * time.Second})
		l.ping(a, "2001:db8::b")
		for _, fate := range []string{"b:travelling", "b:lost", "b:received"} {
			seen = l.changes(seen)
			require.Equal(t, []string{fate}, seen.fates("Echo Request"))
			time.Sleep(1100 * time.Millisecond)
		}
	})
}

func TestAPulledCableLosesAPacketAndTroublesNobodyElse(t *testing.T) {
	live(t, func(l *lab) {
		a := l.host("a", static("2001:db8::a/64"))
		l.host("b", static("2001:db8::b/64"))
		l.host("c", static("2001:db8::c/64"))
		time.Sleep(3 * time.Second)
		l.ping(a, "2001:db8::b")
		time.Sleep(time.Second)
		l.ports["b"].SetCable(false)
		l.ping(a, "2001:db8::b")
		time.Sleep(time.Second)
		d := l.changes(changes{})
		require.Equal(t, []string{"b:received", "b:lost"}, d.fates("Echo Request"))
		require.Zero(t, d.count("dropped"), "the switch floods the frame, and c ignores it")
	})
}

// flood sends datagrams from a node, a millisecond apart.
func (l *lab) flood(count, size int, to func(i int) wiretest.Node) {
	data := strings.Repeat("x", size)
	for i := range count {
		time.Sleep(time.Millisecond)
		l.rec.Node("loud").Frame(stack.Captured{Time: time.Now(), Outbound: true, Data: wiretest.NewNode(1).UDP(to(i), 1, 2, data).Frame()})
	}
}

func TestAFloodIsCutShortAndHidesNothingElse(t *testing.T) {
	live(t, func(l *lab) {
		slaac(l)
		quiet := l.host("quiet", static("2001:db8::c/64"))
		l.flood(10_000, 10, func(int) wiretest.Node { return wiretest.NewNode(2) })
		l.ping(quiet, "2001:db8::9")
		l.flood(100, 10, func(int) wiretest.Node { return wiretest.NewNode(2) })

		d := l.changes(changes{})
		kept := d.count("UDP")
		require.InDelta(t, 2400, kept, 120, "a burst, and 40 a second")
		require.Positive(t, d.count("Too many to show"))
		require.Equal(t, []string{fmt.Sprintf("Floods are cut short. Left out: %d packets.", 10_100-kept)}, d.Notices)
		require.Equal(t, 2, d.count("Echo Reply"), "one before the flood, and one in it")
	})
}

func TestOldTrafficGoesBeforeCaptionsAndND(t *testing.T) {
	live(t, func(l *lab) {
		slaac(l)
		l.flood(300, 60_000, func(int) wiretest.Node { return wiretest.NewNode(2) })
		d := dataOf(t, l.get("/page.html"))
		require.Zero(t, d.count("Echo"))
		require.Equal(t, 1, d.count("The laptop pings"))
		require.Positive(t, d.count("Router Solicitation"))
		require.Contains(t, d.Notices[0], fmt.Sprintf("Only the recent past is kept. Dropped: %d packets", 302-d.count("UDP")))

		capture := l.get("/capture.pcapng")
		require.Contains(t, capture.String(), d.Notices[0])
		require.Contains(t, capture.String(), "Before it: The laptop pings")
		require.Equal(t, d.count("UDP"), strings.Count(capture.String(), strings.Repeat("x", 60_000)), "frames are whole")
		var narration bytes.Buffer
		require.NoError(t, trace.Explain(capture, trace.Config{Narration: &narration}))
		require.Contains(t, narration.String(), fmt.Sprintf("Read %d packets", len(slices.DeleteFunc(d.Rows, func(r row) bool { return r.Kind != "packet" }))))
	})
}

func TestNodesComeAndGo(t *testing.T) {
	live(t, func(l *lab) {
		l.router(nd.Advertisement{MaxInterval: 4 * time.Second, Prefixes: []nd.AdvertisedPrefix{{Prefix: subnet}}})
		visit := func(name string) {
			h := l.host(name, sixstack.Config{})
			time.Sleep(2100 * time.Millisecond)
			require.NoError(t, h.Close())
			l.rec.Node(name).Remove()
		}
		for i := range 30 {
			visit(fmt.Sprint("guest", i))
		}
		visit("guest29")
		require.Len(t, l.changes(changes{}).Lanes, 23, "none has been gone for long, and none needs to share a lane")
		time.Sleep(time.Minute)
		seen := l.changes(changes{})
		require.Len(t, seen.Lanes, 10)
		require.Equal(t, []string{"router", "guest21", "guest29"}, []string{seen.Lanes[0].Name, seen.Lanes[1].Name, seen.Lanes[9].Name})
		for _, track := range seen.Tracks[2:] { // after the router's
			require.Equal(t, "invalid", track.Changes[len(track.Changes)-1].State)
		}
		time.Sleep(10 * time.Second)
		fates := l.changes(seen).fates("Router Advertisement")
		require.Equal(t, []string{""}, slices.Compact(fates), "nothing is lost on the way to one that has left")
	})
}

// Every table of a recorder gets new keys for as long as this runs. It is not
// parallel, since it weighs the heap.
func TestALivePageStopsGrowing(t *testing.T) {
	live(t, func(l *lab) {
		var seen changes
		serial := 0
		heapAfter := func(rounds int) int64 {
			for range rounds {
				serial++
				time.Sleep(time.Second)
				l.churn(serial)
				if serial%500 == 0 {
					seen.Live.Revision = 1 << 30 // nothing is new, but lanes and fates are settled
					l.changes(seen)
				}
			}
			var m runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&m)
			return int64(m.HeapAlloc)
		}
		full := heapAfter(12_000)
		require.Less(t, heapAfter(27_000)-full, int64(3<<20))
	})
}

// churn is a second in the life of a node that has a new name every minute.
func (l *lab) churn(i int) {
	name := fmt.Sprint("guest", i/60)
	node, now := l.rec.Node(name), time.Now()
	from, to := wiretest.NewNode(1), wiretest.NewNode(2)
	from.Addr = netip.AddrFrom16([16]byte{0x20, 1, 0x0d, 0xb8, 14: byte(i >> 8), byte(i)})
	from.MAC = []byte{2, 4: byte(i >> 8), byte(i)}
	l.rec.Note(name)
	node.Frame(stack.Captured{Time: now, Outbound: true, Data: from.UDP(to, 1, 2, name).Frame()})
	node.Event(stack.Event{Time: now, Detail: nd.AddressEvent{Address: nd.Address{Addr: from.Addr, State: nd.Preferred}}})
	node.Event(stack.Event{Time: now, Detail: tcp.Event{Local: netip.AddrPortFrom(from.Addr, 1), Remote: netip.AddrPortFrom(to.Addr, 2), Window: i}})
	if i%60 == 59 {
		node.Remove()
	}
}

// stalled is a browser that takes nothing until it is closed.
type stalled struct {
	http.ResponseWriter
	closed chan struct{}
}

func (s stalled) Write([]byte) (int, error) {
	<-s.closed
	return 0, net.ErrClosed
}

func TestBrowsersHoldUpNoPacket(t *testing.T) {
	live(t, func(l *lab) {
		var browsers sync.WaitGroup
		closed := make(chan struct{})
		for _, path := range []string{"/", "/changes", "/page.html", "/capture.pcapng"} {
			browsers.Go(func() {
				time.Sleep(3200 * time.Millisecond) // in the transfer
				l.rec.Handler("", "").ServeHTTP(stalled{httptest.NewRecorder(), closed}, httptest.NewRequest(http.MethodGet, path, nil))
			})
		}
		transfer(200_000, 0.01)(l)
		require.Greater(t, len(l.changes(changes{}).fates("TCP data")), 100)
		close(closed)
		browsers.Wait()
	})
}

func TestOnlyALiveRecorderServes(t *testing.T) {
	rec, err := trace.New(trace.Config{})
	require.NoError(t, err)
	w := httptest.NewRecorder()
	rec.Handler("", "").ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/", nil))
	require.Contains(t, w.Body.String(), "set trace.Config.Live")
}
