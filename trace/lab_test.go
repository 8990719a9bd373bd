package trace_test

import (
	"bytes"
	"encoding/json"
	"io"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/trace"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/vswitch"
)

var subnet = netip.MustParsePrefix("2001:db8::/64")

// lab is real nodes on a switch, in virtual time, under one recorder.
type lab struct {
	*testing.T
	rec   *trace.Recorder
	link  *vswitch.Switch
	ports map[string]*vswitch.Port
}

// outputs is what a recorder wrote.
type outputs struct{ narration, pcapng, page bytes.Buffer }

func record(t *testing.T, cfg trace.Config, scenario func(*lab)) *outputs {
	out := &outputs{}
	cfg.Narration, cfg.Pcapng, cfg.Page = &out.narration, &out.pcapng, &out.page
	synctest.Test(t, func(t *testing.T) {
		rec, err := trace.New(cfg)
		require.NoError(t, err)
		scenario(&lab{t, rec, vswitch.New(1), map[string]*vswitch.Port{}})
		synctest.Wait()
		require.NoError(t, rec.Close())
	})
	return out
}

func (l *lab) port(name string) (tun.Device, uint64) {
	l.ports[name] = l.link.Port("eth0")
	l.ports[name].Impair(vswitch.Impairment{Delay: time.Millisecond})
	return l.ports[name], uint64(len(l.ports))
}

func (l *lab) host(name string, cfg sixstack.Config) *sixstack.Host {
	device, seed := l.port(name)
	cfg.Seed, cfg.Tracer = seed, l.rec.Node(name)
	h, err := sixstack.Open(device, cfg)
	require.NoError(l, err)
	l.Cleanup(func() { h.Close() })
	return h
}

func static(prefix string) sixstack.Config {
	return sixstack.Config{Addresses: []netip.Prefix{netip.MustParsePrefix(prefix)}}
}

func (l *lab) router(ad nd.Advertisement) *stack.Interface {
	device, seed := l.port("router")
	s := stack.New(stack.Config{Forward: true, Seed: seed, Tracer: l.rec.Node("router")})
	l.Cleanup(func() { s.Close() })
	i, err := s.AddInterface(device, stack.InterfaceConfig{Addresses: static("2001:db8::1/64").Addresses})
	require.NoError(l, err)
	require.NoError(l, i.Advertise(ad))
	return i
}

func (l *lab) serve(on *stack.Interface, pool server.Subnet) {
	s, err := server.New(server.Config{
		Links: []common.Link{on}, Networks: []server.Network{{Link: on.Name(), Subnets: []server.Subnet{pool}}},
		Lifetimes: server.Lifetimes{Preferred: 20 * time.Minute, Valid: 30 * time.Minute}, OnEvent: l.rec.Node("router").ServerEvent,
	})
	require.NoError(l, err)
	l.Cleanup(func() { s.Close() })
}

// lose makes a node miss the next n frames that match.
func (l *lab) lose(name string, n int32, match func(frame []byte) bool) {
	var lost atomic.Int32
	l.ports[name].SetFilter(func(d vswitch.Direction, frame []byte) bool {
		return d != vswitch.Received || !match(frame) || lost.Add(1) > n
	})
}

func slaac(l *lab) {
	l.rec.Node("laptop")
	l.router(nd.Advertisement{Prefixes: []nd.AdvertisedPrefix{{Prefix: subnet}}, DNS: []netip.Addr{netip.MustParseAddr("2001:db8::1")}})
	time.Sleep(3 * time.Second)
	laptop := l.host("laptop", sixstack.Config{})
	require.NoError(l, laptop.WaitReady(l.Context()))
	l.host("printer", static("2001:db8::9/64"))
	time.Sleep(3 * time.Second)
	l.rec.Note("The laptop pings the printer")
	_, err := laptop.Ping(l.Context(), netip.MustParseAddr("2001:db8::9"), []byte("hello"))
	require.NoError(l, err)
}

var managed = nd.Advertisement{Managed: true, MaxInterval: 30 * time.Minute, Prefixes: []nd.AdvertisedPrefix{{Prefix: subnet, NoSLAAC: true}}}

// leaseLife renews a lease once, and then lets it run out.
func leaseLife(hostname string) func(*lab) {
	return func(l *lab) {
		l.host("laptop", sixstack.Config{Client: client.Config{Hostname: hostname}})
		l.serve(l.router(managed), server.Subnet{Prefix: subnet})
		time.Sleep(15 * time.Minute)
		l.rec.Note("A firewall starts to drop DHCPv6")
		l.lose("router", 1000, func(frame []byte) bool { return frame[20] == 17 })
		time.Sleep(25*time.Minute + 30*time.Second)
	}
}

// transfer sends size bytes over a bottleneck that loses some of them.
func transfer(size int, loss float64) func(*lab) { return transferWith(tcp.Config{}, size, loss) }

func transferWith(settings tcp.Config, size int, loss float64) func(*lab) {
	return func(l *lab) {
		sender := static("2001:db8::a/64")
		sender.TCP = settings
		a, b := l.host("sender", sender), l.host("receiver", static("2001:db8::b/64"))
		time.Sleep(3 * time.Second)
		l.ports["sender"].ImpairOneWay(vswitch.Sent, vswitch.Impairment{Delay: 20 * time.Millisecond, Rate: 20e6, Loss: loss, Queue: 1 << 20})
		listener, err := b.Listen("tcp", ":9")
		require.NoError(l, err)
		go func() {
			if c, err := a.Dial("tcp", "[2001:db8::b]:9"); assert.NoError(l, err) {
				_, err = c.Write(make([]byte, size))
				assert.NoError(l, err)
				c.Close()
			}
		}()
		c, err := listener.Accept()
		require.NoError(l, err)
		n, err := io.Copy(io.Discard, c)
		require.NoError(l, err)
		require.EqualValues(l, size, n)
		c.Close()
		time.Sleep(500 * time.Millisecond)
	}
}

// home has a router between two links, and a connection through it.
func home(l *lab) {
	lan, wan := vswitch.New(2), vswitch.New(3)
	port := func(link *vswitch.Switch, name string) tun.Device {
		p := link.Port(name)
		p.Impair(vswitch.Impairment{Delay: time.Millisecond})
		return p
	}
	router := func(name string, cfg sixstack.RouterConfig) {
		cfg.Seed, cfg.Tracer = uint64(100+len(name)), l.rec.Node(name)
		r, err := sixstack.OpenRouter(cfg)
		require.NoError(l, err)
		l.Cleanup(func() { r.Close() })
	}
	l.link = lan
	laptop := l.host("laptop", sixstack.Config{})
	router("home", sixstack.RouterConfig{WAN: port(wan, "wan"), LANs: []sixstack.LAN{{Device: port(lan, "lan")}}})
	router("provider", sixstack.RouterConfig{
		Prefixes: []netip.Prefix{netip.MustParsePrefix("2001:db8::/40")}, LANs: []sixstack.LAN{{Device: port(wan, "down"), Delegate: 56}},
	})
	l.link = wan
	web := l.host("web", sixstack.Config{})
	time.Sleep(time.Minute)
	listener, err := web.Listen("tcp", ":80")
	require.NoError(l, err)
	defer listener.Close()
	addrs := web.Interface("eth0").Addrs()
	global := addrs[slices.IndexFunc(addrs, netip.MustParsePrefix("2001:db8::/32").Contains)]
	c, err := laptop.Dial("tcp", netip.AddrPortFrom(global, 80).String())
	require.NoError(l, err)
	_, err = c.Write([]byte("GET / HTTP/1.0\r\n\r\n"))
	require.NoError(l, err)
	time.Sleep(time.Second)
}

// document is as much of a page's data as the tests look at.
type document struct {
	Opens   int
	Notices []string
	Lanes   []struct{ Name string }
	Rows    []row
	Tracks  []struct {
		Name    string
		Changes []struct {
			Time  float64
			State string
		}
		Marks []struct {
			Time      float64
			Name      string
			Cancelled bool
		}
	}
	Flows []struct{ Window [][4]float64 }
}

type row struct {
	Kind, Title, Why string
	Lane, Number     int
	Ends             []struct {
		Lane int
		Fate string
	}
}

func dataOf(t testing.TB, page *bytes.Buffer) (d document) {
	_, data, _ := strings.Cut(page.String(), `<script id="data" type="application/json">`)
	data, _, _ = strings.Cut(data, "</script>")
	require.NoError(t, json.Unmarshal([]byte(data), &d))
	return d
}

// fates lists what became of each packet with a title, as "lane:fate ...".
func (d document) fates(title string) (all []string) {
	for _, r := range d.Rows {
		if r.Kind == "packet" && strings.HasPrefix(r.Title, title) {
			var ends []string
			for _, e := range r.Ends {
				ends = append(ends, d.Lanes[e.Lane].Name+":"+e.Fate)
			}
			all = append(all, strings.Join(ends, " "))
		}
	}
	return all
}

// inOrder checks that each of parts is in text, after the one before.
func inOrder(t *testing.T, text string, parts ...string) {
	t.Helper()
	rest := text
	for _, part := range parts {
		var found bool
		_, rest, found = strings.Cut(rest, part)
		require.True(t, found, "%q is missing or too early in:\n%s", part, text)
	}
}
