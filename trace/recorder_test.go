package trace_test

import (
	"bytes"
	"encoding/json"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/gopacket/pcapgo"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/trace"
	"github.com/sixstack/sixstack/tun/vswitch"
)

func TestNarrationTellsALeaseInOrder(t *testing.T) {
	out := record(t, trace.Config{}, leaseLife("laptop"))
	text := out.narration.String()
	inOrder(t, text,
		"Router Advertisement: M=1 O=0", "idle -> soliciting", "laptop → DHCPv6 agents", "Solicit", "router → laptop", "Advertise",
		"Request", "Reply", "T1 10m, T2 16m", "dhcp address", "is tentative", "Neighbor Solicitation", "is preferred",
		"0:10:0", "Renew", "T1 has passed, so asking the server", "(RFC 9915 §18.2.4)", "renewed",
		"0:15:00.000 == A firewall", "Renew", "the retransmission timer fired with no usable answer, so this is attempt 2 (RFC 9915 §15)",
		"Rebind", "is deprecated", "is invalid")
	assert.Contains(t, text, `assigned: client 00:04`, "the server's side")
	assert.NotContains(t, text, "\x1b", "colour is for terminals")
	for line := range strings.Lines(text) {
		assert.False(t, strings.Contains(line, " → ") && !strings.Contains(line, "(RFC "), "a packet without its rule: %s", line)
	}

	d := dataOf(t, &out.page)
	lease := d.Tracks[len(d.Tracks)-1]
	var states []string
	for _, c := range lease.Changes {
		states = append(states, c.State)
	}
	require.Equal(t, []string{"tentative", "preferred", "deprecated", "invalid"}, states)
	require.Len(t, lease.Marks, 4)
	assert.InDelta(t, 600, lease.Marks[2].Time-lease.Marks[0].Time, 0.1)
	assert.Equal(t, []bool{false, true}, []bool{lease.Marks[0].Cancelled, lease.Marks[1].Cancelled}, "T1 came, and so T2 did not")
}

func TestFilterAndJSON(t *testing.T) {
	out := record(t, trace.Config{JSON: true, Protocols: []string{"udp", "icmpv6"}}, func(l *lab) {
		a := l.host("a", static("2001:db8::a/64"))
		l.host("b", static("2001:db8::b/64"))
		time.Sleep(3 * time.Second)
		c, err := a.Dial("udp", "[2001:db8::b]:7")
		require.NoError(t, err)
		_, err = c.Write([]byte("anyone?"))
		require.NoError(t, err)
		time.Sleep(time.Second)
	})
	var got []string
	for line := range strings.Lines(out.narration.String()) {
		var l struct {
			Node, Kind, Protocol string
			Detail               struct{ Title, Counter string }
		}
		if require.NoError(t, json.Unmarshal([]byte(line), &l)); l.Kind != "link" {
			got = append(got, l.Node+" "+l.Kind+" "+l.Protocol+" "+l.Detail.Title+l.Detail.Counter)
		}
	}
	require.Equal(t, []string{"a packet udp UDP", "b drop udp udp.no_socket", "b packet icmpv6 Destination Unreachable"}, got)

	_, err := trace.New(trace.Config{Protocols: []string{"dhcp"}})
	require.ErrorContains(t, err, `no protocol "dhcp" to narrate; use any of nd,mld,dhcpv6`)
}

func TestLostIsWhatTheSwitchLost(t *testing.T) {
	var lost uint64
	d := dataOf(t, &record(t, trace.Config{}, func(l *lab) {
		transfer(1_000_000, 0.03)(l)
		lost = l.ports["sender"].Counters().Lost
	}).page)
	require.Greater(t, lost, uint64(10))
	require.EqualValues(t, lost, strings.Count(strings.Join(d.fates("TCP"), " "), "receiver:lost"))
	require.NotContains(t, d.fates("TCP"), "sender:lost")
	require.Greater(t, len(d.Flows[0].Window), 50)
}

func TestTheFateOfEachPacket(t *testing.T) {
	isSolicitation := func(frame []byte) bool { return frame[20] == 58 && frame[54] == 133 }
	d := dataOf(t, &record(t, trace.Config{}, func(l *lab) {
		// No prefix and no default route, so the host goes on asking.
		l.router(nd.Advertisement{NotDefault: true})
		time.Sleep(5 * time.Second)
		l.lose("router", 2, isSolicitation) // both copies of the first
		a := l.host("a", sixstack.Config{})
		l.lose("a", 1000, func(frame []byte) bool { return frame[0] == 0x33 })
		l.ports["a"].Impair(vswitch.Impairment{Delay: time.Millisecond, Duplicate: 1})
		time.Sleep(10 * time.Second)

		elsewhere := l.link
		l.link = vswitch.New(2)
		l.host("on another link", sixstack.Config{})
		l.link = elsewhere
		time.Sleep(time.Minute)
		go a.Ping(l.Context(), netip.MustParseAddr("ff02::1%eth0"), nil) //nolint:errcheck // the run ends first
	}).page)
	require.Equal(t, []string{"router:lost", "router:received"}, d.fates("Router Solicitation")[:2], "the same bytes, twice")
	require.NotContains(t, strings.Join(d.fates(""), " "), "on another link")
	require.Equal(t, "", d.fates("Neighbor Solicitation")[0], "a probe that nobody listens for is not lost")
	require.Equal(t, []string{"router:travelling"}, d.fates("Echo Request"))
}

func TestAPacketIsFollowedThroughARouter(t *testing.T) {
	out := record(t, trace.Config{}, home)
	inOrder(t, out.narration.String(), "laptop → home/lan", "TCP SYN:", "home/wan → ", "TCP SYN:")
	require.NotContains(t, out.narration.String(), ", again", "a router's copy is no retransmission")
	d := dataOf(t, &out.page)
	fates := d.fates("TCP data")
	require.Equal(t, []string{"home:received", "web:received"}, []string{fates[0], fates[len(fates)-1]})
	require.NotContains(t, strings.Join(d.fates(""), " "), "lost")
}

func TestAStrangerGetsALane(t *testing.T) {
	out := record(t, trace.Config{}, func(l *lab) {
		l.host("a", sixstack.Config{})
		l.host("b", sixstack.Config{})
		router := wiretest.Attach(l.T, l.link.Port("x", vswitch.AllMulticast()))
		for range 2 {
			time.Sleep(3 * time.Second)
			router.Send(wiretest.NewRouter(1).RouterAdvert(wiretest.AllNodes(), wiretest.RA{Lifetime: time.Hour}))
		}
		time.Sleep(time.Second)
	})
	d := dataOf(t, &out.page)
	require.Equal(t, 2, strings.Count(out.narration.String(), "fe80::1 → all nodes"), "once each, though two nodes heard it")
	for _, fate := range d.fates("Router Advertisement") {
		require.ElementsMatch(t, []string{"a:received", "b:received"}, strings.Fields(fate))
	}
	require.Equal(t, "router:addressed", d.fates("Router Solicitation")[0])
}

func TestWiresharkShowsTheNarration(t *testing.T) {
	out := record(t, trace.Config{}, slaac)
	path := filepath.Join(t.TempDir(), "slaac.pcapng")
	require.NoError(t, os.WriteFile(path, out.pcapng.Bytes(), 0o600))
	netlab.CheckCapture(t, path, nil)
	lines := netlab.Tshark(t, path, "frame", "frame.interface_name", "frame.comment")
	require.Len(t, lines, strings.Count(out.narration.String(), " → "), "each frame once")
	inOrder(t, strings.Join(lines, "\n"), "laptop/eth0\tlaptop → all routers: Router Solicitation", "Why: asking routers",
		"Before it: laptop: slaac address", "Before it: The laptop pings")
}

func TestAStalledPipeHoldsUpNothing(t *testing.T) {
	const frames = 2000 // of 60,000 bytes: more than the recorder keeps
	frame := stack.Captured{Outbound: true, Data: wiretest.NewNode(1).UDP(wiretest.NewNode(2), 1, 2, strings.Repeat("x", 60_000)).Frame()}
	synctest.Test(t, func(t *testing.T) {
		in, out := io.Pipe()
		var narration bytes.Buffer
		rec, err := trace.New(trace.Config{Pcapng: out, Narration: &narration})
		require.NoError(t, err)
		start := time.Now()
		for range frames {
			rec.Node("a").Frame(frame)
		}
		require.Zero(t, time.Since(start))

		closed := make(chan error)
		go func() {
			err := rec.Close()
			out.Close()
			closed <- err
		}()
		r, err := pcapgo.NewNgReader(in, pcapgo.DefaultNgReaderOptions)
		require.NoError(t, err)
		kept := 0
		for _, _, err = r.ZeroCopyReadPacketData(); err == nil; _, _, err = r.ZeroCopyReadPacketData() {
			kept++
		}
		require.ErrorIs(t, err, io.EOF)
		require.InDelta(t, 64<<20/len(frame.Data), kept, 5)
		require.ErrorContains(t, <-closed, "the capture is incomplete: its reader fell behind, and missed "+strconv.Itoa(frames-kept)+" packets")
		require.Equal(t, frames, strings.Count(narration.String(), "\n"), "the other outputs lose nothing")
	})
}

func TestCloseGivesUpOnAReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stuck, toStuck := io.Pipe()
		defer stuck.Close()
		gone, toGone := io.Pipe()
		gone.Close()
		rec, err := trace.New(trace.Config{Pcapng: toStuck, Narration: toGone})
		require.NoError(t, err)
		rec.Note("anyone?")
		start := time.Now()
		err = rec.Close()
		require.Equal(t, 5*time.Second, time.Since(start))
		require.ErrorContains(t, err, "the capture is incomplete: its reader has stopped reading")
		require.ErrorIs(t, err, io.ErrClosedPipe)

		rec.Node("late").Frame(stack.Captured{Data: slices.Repeat([]byte{1}, 60)})
		require.NoError(t, rec.Close())
	})
}

func TestStuckReadersOfEveryOutputAreGivenUpTogether(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stuck := func() io.Writer {
			r, w := io.Pipe()
			t.Cleanup(func() { r.Close() })
			time.AfterFunc(time.Minute, func() { r.Close() })
			return w
		}
		rec, err := trace.New(trace.Config{Pcapng: stuck(), Narration: stuck(), Page: stuck()})
		require.NoError(t, err)
		rec.Note("anyone?")
		start := time.Now()
		err = rec.Close()
		require.Equal(t, 5*time.Second, time.Since(start))
		for _, what := range []string{"page", "narration", "capture"} {
			require.ErrorContains(t, err, "the "+what+" is incomplete: its reader has stopped reading")
		}
	})
}

func TestFlushWaitsForAPager(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		defer w.Close()
		rec, err := trace.New(trace.Config{Narration: w})
		require.NoError(t, err)
		rec.Note("anyone?")
		time.AfterFunc(time.Hour, func() { _, _ = io.Copy(io.Discard, r) })
		rec.Flush()
		require.NoError(t, rec.Close())
	})
}
