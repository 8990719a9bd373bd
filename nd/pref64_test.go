package nd

import (
	"bytes"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

func TestPREF64Lifetime(t *testing.T) {
	now, prefix := time.Unix(1e9, 0), netip.MustParsePrefix("2001:db8:64::/48")
	heard := func(a Advertisement) []expiring[netip.Prefix] {
		o, err := parseOptions(a.messages(now, MAC{}, 1500)[0][16:], optSourceMAC)
		require.NoError(t, err)
		return o.nat64
	}
	for life, want := range map[Lifetime]lifetime{
		{}: 1800, {For: time.Millisecond}: 8, {For: 8 * time.Second}: 8, {For: 9 * time.Second}: 16, {For: Forever}: 65528,
		{Until: now.Add(15 * time.Second)}: 8, {Until: now.Add(-time.Hour)}: 0, {For: -time.Hour}: 0,
	} {
		a := Advertisement{NAT64: []AdvertisedNAT64{{prefix, life}}}.withDefaults()
		require.Equal(t, []expiring[netip.Prefix]{{prefix, 0}}, heard(a.final(now)))
		require.Equal(t, []expiring[netip.Prefix]{{prefix, want}}, heard(a), life)
	}
}

func TestOnlyNAT64PrefixesAreAdvertised(t *testing.T) {
	for _, bad := range []netip.Prefix{{}, netip.MustParsePrefix("64:ff9b::/80"), netip.MustParsePrefix("192.0.2.0/32")} {
		a := Advertisement{NAT64: []AdvertisedNAT64{{Prefix: bad}}}.withDefaults()
		require.ErrorContains(t, a.check(1500), "not a NAT64 prefix")
	}
}

func TestTsharkReadsPREF64(t *testing.T) {
	var capture bytes.Buffer
	w := pcapgo.NewWriter(&capture)
	require.NoError(t, w.WriteFileHeader(1<<16, layers.LinkTypeRaw))
	for _, bits := range []int{96, 64, 56, 48, 40, 32} {
		prefix := netip.PrefixFrom(netip.MustParseAddr("2001:db8:1122:3344:55:6677:8899:aabb"), bits)
		a := Advertisement{NAT64: []AdvertisedNAT64{{prefix, Lifetime{For: time.Duration(bits) * time.Minute}}}}.withDefaults()
		f := newPacket(netip.MustParseAddr("fe80::1"), netip.IPv6LinkLocalAllNodes(), a.messages(time.Now(), MAC{}, 1500)[0])
		require.NoError(t, w.WritePacket(gopacket.CaptureInfo{CaptureLength: f.Len(), Length: f.Len()}, f.Bytes()))
	}
	path := filepath.Join(t.TempDir(), "pref64.pcap")
	require.NoError(t, os.WriteFile(path, capture.Bytes(), 0o600))
	require.Equal(t, []string{
		"2001:db8:1122:3344:55:6677::\t0x0000\t720", "2001:db8:1122:3344::\t0x0001\t480", "2001:db8:1122:3300::\t0x0002\t420",
		"2001:db8:1122::\t0x0003\t360", "2001:db8:1100::\t0x0004\t300", "2001:db8::\t0x0005\t240",
	}, netlab.Tshark(t, path, "!_ws.expert", "icmpv6.opt.pref64.prefix", "icmpv6.opt.pref64.plc", "icmpv6.opt.pref64.scaled_lifetime"))
}
