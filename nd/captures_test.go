package nd

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

// tsharkFields are all that we read from a message, by tshark's names.
var tsharkFields = strings.Fields(`type nd.ns.target_address nd.na.target_address nd.na.flag.r nd.na.flag.s nd.na.flag.o
	nd.ra.cur_hop_limit nd.ra.flag.m nd.ra.flag.o nd.ra.flag.prf nd.ra.router_lifetime nd.ra.reachable_time nd.ra.retrans_timer
	opt.linkaddr opt.nonce opt.mtu opt.prefix opt.prefix.length opt.prefix.flag.l opt.prefix.flag.a
	opt.prefix.valid_lifetime opt.prefix.preferred_lifetime opt.route_info.flag.route_preference opt.route_lifetime
	opt.rdnss opt.rdnss.lifetime opt.dnssl opt.dnssl.lifetime`)

// TestCaptures compares our parsers with tshark's on real traffic.
func TestCaptures(t *testing.T) {
	dir := os.Getenv("SIXSTACK_CAPTURES")
	if dir == "" {
		t.Skip("set SIXSTACK_CAPTURES to a folder of pcap files")
	}
	files, err := filepath.Glob(filepath.Join(dir, "*.pcap"))
	require.NoError(t, err)
	var names []string
	for _, field := range tsharkFields {
		names = append(names, "icmpv6."+field)
	}
	// Tshark starts slowly, so it gets all the frames in one file.
	var merged bytes.Buffer
	w := pcapgo.NewWriter(&merged)
	require.NoError(t, w.WriteFileHeader(1<<16, layers.LinkTypeEthernet))
	var ours []string
	for _, file := range files {
		ours = append(ours, readCapture(t, file, w)...)
	}
	path := filepath.Join(t.TempDir(), "all.pcap")
	require.NoError(t, os.WriteFile(path, merged.Bytes(), 0o600))
	require.NotEmpty(t, ours, "no Neighbor Discovery in %s", dir)
	require.Equal(t, netlab.Tshark(t, path, "icmpv6.type >= 133 && icmpv6.type <= 137", names...), ours)
	t.Logf("%d packets", len(ours))
}

// readCapture returns a line like tshark's for each message in a file, and
// copies the frames to w.
func readCapture(t *testing.T, path string, w *pcapgo.Writer) (lines []string) {
	file, err := os.Open(path)
	require.NoError(t, err)
	defer file.Close()
	r, err := pcapgo.NewReader(file)
	require.NoError(t, err)
	for frame, info, err := r.ReadPacketData(); err == nil; frame, info, err = r.ReadPacketData() {
		require.NoError(t, w.WritePacket(info, frame))
		p, err := ipv6.Parse(tun.FrameOf(frame[14:]), "")
		if err != nil || p.Walk() != nil || p.Protocol != ipv6.ProtoICMP {
			continue // tshark will say if that was wrong
		}
		m, err := icmpv6.Parse(&p)
		require.NoError(t, err)
		if m.Type() >= icmpv6.RouterSolicitation && m.Type() <= icmpv6.Redirect {
			f := fields{}
			require.NoError(t, f.addMessage(envelope{p.Src, p.Dst}, m))
			lines = append(lines, f.line())
		}
	}
	return lines
}

type fields map[string][]string

// add takes names and values in turn.
func (f fields) add(pairs ...any) {
	for i := 0; i < len(pairs); i += 2 {
		name, text := pairs[i].(string), fmt.Sprint(pairs[i+1])
		f[name] = append(f[name], strings.NewReplacer("true", "1", "false", "0").Replace(text))
	}
}

func (f fields) line() string {
	var columns []string
	for _, name := range tsharkFields {
		columns = append(columns, strings.Join(f[name], ","))
	}
	return strings.Join(columns, "\t")
}

func (f fields) addMessage(e envelope, m icmpv6.Message) error {
	f.add("type", m.Type())
	switch m.Type() {
	case icmpv6.NeighborSolicitation:
		ns, err := parseNeighborSolicit(e, m)
		f.add("nd.ns.target_address", ns.target, "opt.nonce", hex.EncodeToString(ns.nonce))
		f.addOptions(options{mac: ns.mac})
		return err
	case icmpv6.NeighborAdvertisement:
		na, err := parseNeighborAdvert(e, m)
		f.add("nd.na.target_address", na.target,
			"nd.na.flag.r", na.has(flagRouter), "nd.na.flag.s", na.has(flagSolicited), "nd.na.flag.o", na.has(flagOverride))
		f.addOptions(options{mac: na.mac})
		return err
	case icmpv6.RouterAdvertisement:
		ra, err := parseRouterAdvert(e, m)
		f.add("nd.ra.cur_hop_limit", ra.hopLimit, "nd.ra.flag.m", ra.managed, "nd.ra.flag.o", ra.other, "nd.ra.flag.prf", uint8(ra.preference)&3,
			"nd.ra.router_lifetime", ra.lifetime.Seconds(), "nd.ra.reachable_time", ra.reachable.Milliseconds(),
			"nd.ra.retrans_timer", ra.retransTimer.Milliseconds())
		f.addOptions(ra.options)
		return err
	}
	return fmt.Errorf("this test cannot compare messages of type %d yet", m.Type())
}

func (f fields) addOptions(o options) {
	if o.mac.isSet() {
		f.add("opt.linkaddr", o.mac)
	}
	if o.mtu != 0 {
		f.add("opt.mtu", o.mtu)
	}
	for _, p := range o.prefixes {
		f.add("opt.prefix", p.prefix.Addr(), "opt.prefix.length", p.prefix.Bits(), "opt.prefix.flag.l", p.onLink, "opt.prefix.flag.a", p.autonomous,
			"opt.prefix.valid_lifetime", p.valid, "opt.prefix.preferred_lifetime", p.preferred)
	}
	for _, r := range o.routes {
		f.add("opt.prefix", r.prefix.Addr(), "opt.prefix.length", r.prefix.Bits(),
			"opt.route_info.flag.route_preference", uint8(r.preference)&3, "opt.route_lifetime", r.lifetime)
	}
	for _, server := range o.servers {
		f.add("opt.rdnss", server.value)
		f["opt.rdnss.lifetime"] = []string{fmt.Sprint(server.lifetime)}
	}
	for _, domain := range o.domains {
		f.add("opt.dnssl", domain.value)
		f["opt.dnssl.lifetime"] = []string{fmt.Sprint(domain.lifetime)}
	}
}
