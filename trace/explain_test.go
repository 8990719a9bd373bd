package trace_test

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/trace"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// pcapOf has gopacket write Ethernet frames, a second apart.
func pcapOf(t testing.TB, frames ...[]byte) *bytes.Buffer {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	require.NoError(t, w.WriteFileHeader(65535, layers.LinkTypeEthernet))
	for i, f := range frames {
		require.NoError(t, w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(int64(1e9+i), 0), CaptureLength: len(f), Length: len(f)}, f))
	}
	return &file
}

func solicit(t testing.TB, from wiretest.Node, name string) []byte {
	fqdn := dhcpv6.RawOption{Number: dhcpv6.CodeFQDN, Data: append([]byte{0, byte(len(name))}, name...)}
	m, err := dhcpv6.Message{Type: dhcpv6.Solicit, Options: dhcpv6.Options{dhcpv6.ClientID(dhcpv6.NewDUIDLL(from.MAC)), fqdn}}.Append(nil)
	require.NoError(t, err)
	return from.UDP(wiretest.Group("ff02::1:2"), 546, 547, string(m)).Frame()
}

func solicitFrom(t testing.TB, name string) *bytes.Buffer {
	return pcapOf(t, solicit(t, wiretest.NewNode(1), name))
}

func explain(t *testing.T, capture io.Reader, cfg trace.Config) string {
	var out strings.Builder
	cfg.Narration = &out
	require.NoError(t, trace.Explain(capture, cfg))
	return out.String()
}

func TestExplainReadsEveryPublicCapture(t *testing.T) {
	dir := os.Getenv("SIXSTACK_CAPTURES")
	if dir == "" {
		t.Skip("set SIXSTACK_CAPTURES to a folder of pcap files")
	}
	paths, err := filepath.Glob(filepath.Join(dir, "*.pcap*"))
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			file, err := os.ReadFile(path)
			require.NoError(t, err)
			var page bytes.Buffer
			text := explain(t, bytes.NewReader(file), trace.Config{Page: &page})
			want := countIPv6(t, file)
			assert.Equal(t, want, strings.Count(text, " #"), "a line for each IPv6 packet")
			assert.Len(t, dataOf(t, &page).Rows, want)
			assert.NotContains(t, text, "damaged")
			// That one holds five relayed Solicits, and nothing else.
			assert.Equal(t, filepath.Base(path) != "dhcpv6-mud.pcap", strings.Contains(text, "no fault is plain"), text)
		})
	}
}

// countIPv6 asks gopacket.
func countIPv6(t *testing.T, file []byte) (n int) {
	var source gopacket.PacketDataSource
	source, err := pcapgo.NewReader(bytes.NewReader(file))
	if err != nil {
		source, err = pcapgo.NewNgReader(bytes.NewReader(file), pcapgo.DefaultNgReaderOptions)
	}
	require.NoError(t, err)
	for p := range gopacket.NewPacketSource(source, layers.LinkTypeEthernet).Packets() {
		if p.Layer(layers.LayerTypeIPv6) != nil {
			n++
		}
	}
	return n
}

func TestDiagnosisOfRealFaults(t *testing.T) {
	only := netip.MustParseAddr("2001:db8::100")
	onePlace := server.Subnet{Prefix: subnet, Pools: []server.Range{{First: only, Last: only}}}
	leaseFor := func(hosts ...string) func(*lab) {
		return func(l *lab) {
			l.serve(l.router(managed), onePlace)
			for _, name := range hosts {
				l.host(name, sixstack.Config{})
				time.Sleep(20 * time.Second)
			}
			time.Sleep(time.Hour)
		}
	}
	for name, c := range map[string]struct {
		scenario func(*lab)
		faults   []string
		text     string
	}{
		"SLAAC is healthy":     {slaac, nil, "no fault is plain"},
		"renewals are healthy": {leaseFor("a"), nil, "no fault is plain"},
		"answers to others are out of sight on a switch": {func(l *lab) {
			router, err := sixstack.OpenRouter(sixstack.RouterConfig{
				Prefixes: []netip.Prefix{subnet}, LANs: []sixstack.LAN{{Device: l.link.Port("lan")}},
			})
			require.NoError(l, err)
			l.Cleanup(func() { router.Close() })
			for _, cfg := range []sixstack.Config{{Tracer: l.rec.Node("a")}, {}, {DHCP: stack.DHCPStateless}} {
				h, err := sixstack.Open(l.link.Port("eth0", vswitch.AllMulticast()), cfg)
				require.NoError(l, err)
				l.Cleanup(func() { h.Close() })
				time.Sleep(time.Minute)
			}
		}, nil, "no fault is plain"},
		"no router": {func(l *lab) {
			l.host("a", sixstack.Config{})
			time.Sleep(20 * time.Second)
		}, []string{"no-router"}, "No router answered"},
		"no server": {func(l *lab) {
			l.router(managed)
			l.host("a", sixstack.Config{})
			time.Sleep(20 * time.Second)
		}, []string{"no-server"}, "A router set M and no DHCPv6 server answered"},
		"a late server is no fault": {func(l *lab) {
			router := l.router(managed)
			l.host("a", sixstack.Config{})
			time.Sleep(20 * time.Second)
			l.serve(router, onePlace)
			time.Sleep(time.Minute)
		}, nil, "no fault is plain"},
		"duplicate": {func(l *lab) {
			slaac(l)
			l.host("twin", static("2001:db8::9/64"))
			time.Sleep(10 * time.Second)
		}, []string{"duplicate-address"}, "The address 2001:db8::9 is a duplicate"},
		"pool":  {leaseFor("a", "b"), []string{"pool-empty"}, "A pool ran out: the server has no address"},
		"renew": {leaseLife(""), []string{"renew-unanswered", "no-server"}, "It went on to Rebind, with no answer either"},
	} {
		t.Run(name, func(t *testing.T) {
			capture := record(t, trace.Config{}, c.scenario).pcapng.Bytes()
			require.Contains(t, explain(t, bytes.NewReader(capture), trace.Config{}), c.text)
			var faults []string
			for line := range strings.Lines(explain(t, bytes.NewReader(capture), trace.Config{JSON: true})) {
				var l struct {
					Kind   string
					Detail struct{ Fault string }
				}
				if require.NoError(t, json.Unmarshal([]byte(line), &l)); l.Kind == "diagnosis" {
					faults = append(faults, l.Detail.Fault)
				}
			}
			require.Equal(t, c.faults, faults)
		})
	}
}

func TestOneQuestionAtTheEndProvesNothing(t *testing.T) {
	ask, other := solicit(t, wiretest.NewNode(1), "a"), make([]byte, 60)
	require.Contains(t, explain(t, pcapOf(t, ask, other), trace.Config{}), "no fault is plain")
	require.Contains(t, explain(t, pcapOf(t, ask, other, other, other, other), trace.Config{}), "nothing follows 1 Solicit from")
}

func TestExplainCountsOtherTrafficAndReadsGzip(t *testing.T) {
	frame := func(etherType ...byte) []byte {
		return append(append(make([]byte, 12), etherType...), make([]byte, 40)...)
	}
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, err := pcapOf(t, frame(8, 0), frame(8, 6), solicit(t, wiretest.NewNode(1), "a"), frame(8, 0)).WriteTo(w)
	require.NoError(t, err)
	require.NoError(t, w.Close())
	inOrder(t, explain(t, &zipped, trace.Config{}), "2.000 dhcpv6 #3 fe80::1 → DHCPv6 agents", "Read 4 packets, and skipped 3 without IPv6 (1 ARP, 2 IPv4).")
}

func TestACutOffCaptureShowsWhatItHolds(t *testing.T) {
	ask := solicit(t, wiretest.NewNode(1), "a")
	file := pcapOf(t, ask, ask, ask)
	file.Truncate(file.Len() - 1)
	var out, page bytes.Buffer
	require.EqualError(t, trace.Explain(file, trace.Config{Narration: &out, Page: &page}), "after 2 packets: the capture is cut off")
	inOrder(t, out.String(), "#1", "#2", "Read 2 packets.", "No DHCPv6 server answered")
	require.Len(t, dataOf(t, &page).Rows, 2)

	var nothing bytes.Buffer
	require.ErrorContains(t, trace.Explain(strings.NewReader("some text"), trace.Config{Narration: &nothing, Page: &nothing}), "not a pcap or pcapng")
	require.Zero(t, nothing.Len())
}

func TestNamesStayTextInTheTerminal(t *testing.T) {
	const name = "a\x1b[2J\r\n\u009b\u202e\xff"
	for _, asJSON := range []bool{false, true} {
		text := explain(t, solicitFrom(t, name), trace.Config{JSON: asJSON})
		require.False(t, strings.ContainsAny(text, "\x1b\r\u009b\u202e"), "%q", text)
		require.True(t, utf8.ValidString(text))
		require.Contains(t, text, `x1b[2J`)
	}
}

func TestExplainNarratesALiveCaptureAsItComes(t *testing.T) {
	captureIn, captureOut := io.Pipe()
	linesIn, linesOut := io.Pipe()
	go func() { linesOut.CloseWithError(trace.Explain(captureIn, trace.Config{Narration: linesOut})) }()
	_, err := solicitFrom(t, "a").WriteTo(captureOut)
	require.NoError(t, err)
	lines := bufio.NewReader(linesIn)
	first, err := lines.ReadString('\n')
	require.NoError(t, err)
	require.Contains(t, first, "Solicit")
	captureOut.Close()
	rest, err := io.ReadAll(lines)
	require.NoError(t, err)
	require.Contains(t, string(rest), "Read 1 packet.")
}

// Every packet here is from a new station, client and connection, so it fills
// every table.
func TestExplainRunsInConstantMemory(t *testing.T) {
	const rounds = 12_000
	in, out := io.Pipe()
	var text, page bytes.Buffer
	done := make(chan error)
	go func() {
		done <- trace.Explain(in, trace.Config{Narration: &text, Protocols: []string{"dns"}, Page: &page})
	}()
	header := pcapOf(t).Bytes()
	_, err := out.Write(header)
	require.NoError(t, err)
	var heap [2]runtime.MemStats
	for half := range heap {
		for i := half * rounds; i < (half+1)*rounds; i++ {
			n := wiretest.NewNode(1).At(fmt.Sprintf("2001:db8::%x", i))
			n.MAC[3], n.MAC[4] = byte(i>>8), byte(i)
			_, err := out.Write(pcapOf(t, solicit(t, n, "a"),
				n.At("::").NeighborSolicit(wiretest.SolicitedNode(n.Addr), n.Addr).Frame(),
				n.Packet(wiretest.NewNode(2), layers.IPProtocolTCP, &layers.TCP{SYN: true}).Frame()).Bytes()[len(header):])
			require.NoError(t, err)
		}
		runtime.GC()
		runtime.ReadMemStats(&heap[half])
	}
	out.Close()
	require.NoError(t, <-done)
	require.Less(t, heap[1].HeapAlloc, heap[0].HeapAlloc+400_000, "a dozen bytes a packet would show")

	d := dataOf(t, &page)
	require.Len(t, d.Rows, 20_000)
	require.Len(t, d.Lanes, 25)
	inOrder(t, strings.Join(d.Notices, "\n"), "ends after 20000 packets. It leaves out the 52000 packets", "share the last lane", "first 200 addresses")
}

func FuzzExplain(f *testing.F) {
	a, b := wiretest.NewNode(1), wiretest.NewRouter(2)
	f.Add(pcapOf(f, solicit(f, a, "name"), b.RouterAdvert(wiretest.AllNodes(), wiretest.RA{Flags: wiretest.Managed}, wiretest.SLAAC("2001:db8::/64")).Frame()).Bytes())
	f.Add(pcapOf(f, a.At("::").NeighborSolicit(wiretest.SolicitedNode(a.Addr), a.Addr).Frame(), b.NeighborAdvert(wiretest.AllNodes(), a.Addr, 0).Frame()).Bytes())
	f.Add(pcapOf(f, a.Packet(b, layers.IPProtocolTCP, &layers.TCP{ACK: true}, gopacket.Payload("data")).Frame()).Bytes())
	lease := dhcpv6.IA{T1: 1, T2: 2, Options: dhcpv6.Options{dhcpv6.IAAddress{Addr: a.Addr, Preferred: 3, Valid: 4}}}
	reply, err := dhcpv6.Message{Type: dhcpv6.Reply, Options: dhcpv6.Options{lease}}.Append(nil)
	require.NoError(f, err)
	f.Add(pcapOf(f, b.UDP(a, 547, 546, string(reply)).Frame()).Bytes())
	for _, w := range encapsulations(routerWanted()) {
		f.Add((&tape{link: w.link}).add(w.frame).bytes())
	}
	f.Add(connect(1440).sends(1, 1440).sends(1441, 9).acks(1).repeats(1, 1440, 3).tooBig(1280).repeats(1, 1220, 1).acks(1221).bytes())
	f.Add(ethernetTape().asks(4).advertises(1, wiretest.RA{}, lifetimes(0, 0)).advertises(2, wiretest.RA{Flags: wiretest.Other}).wait(time.Minute).send(oldSYN()).bytes())
	f.Fuzz(func(t *testing.T, capture []byte) {
		var text, page bytes.Buffer
		err := trace.Explain(bytes.NewReader(capture), trace.Config{Narration: &text, Page: &page, JSON: len(capture)%2 == 0})
		require.False(t, strings.ContainsFunc(text.String(), func(r rune) bool { return r != '\n' && (r < ' ' || r >= 0x7f && r < 0xa0) }))
		if err == nil || text.Len() > 0 {
			require.Equal(t, 2, strings.Count(page.String(), "</script>"))
			dataOf(t, &page)
		}
	})
}
