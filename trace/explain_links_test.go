package trace_test

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/trace"
	"github.com/sixstack/sixstack/trace/internal/capfile"
	"github.com/sixstack/sixstack/trace/internal/dissect"
)

const (
	mac1, mac2, macAP = "020000000001", "020000000002", "0200000000aa"
	snapIPv6          = "aaaa03 000000 86dd"
	toAP              = "0000" + macAP + mac1 + mac2 + "0000" // what follows 802.11's frame control
)

// under puts a header, in hex, before a payload.
func under(header string, payload []byte) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(header, " ", ""))
	if err != nil {
		panic(err)
	}
	return append(b, payload...)
}

func ether(etherType string, payload []byte) []byte { return under(mac2+mac1+etherType, payload) }

func encoded(header gopacket.SerializableLayer, payload []byte) []byte {
	b := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(b, gopacket.SerializeOptions{FixLengths: true}, header, gopacket.Payload(payload)); err != nil {
		panic(err)
	}
	return b.Bytes()
}

func ip4(protocol layers.IPProtocol, payload []byte) []byte {
	return encoded(&layers.IPv4{Version: 4, TTL: 64, Protocol: protocol, SrcIP: net.IP{192, 0, 2, 1}, DstIP: net.IP{192, 0, 2, 2}}, payload)
}

func overIPv4(protocol layers.IPProtocol, payload []byte) []byte {
	return ether("0800", ip4(protocol, payload))
}

func overUDP(port layers.UDPPort, payload []byte) []byte {
	return overIPv4(17, encoded(&layers.UDP{SrcPort: 50000, DstPort: port}, payload))
}

func overIPv6(next layers.IPProtocol, payload []byte) wiretest.Packet {
	return wiretest.Packet{From: wiretest.NewNode(1).At("2001:db8::a"), To: wiretest.NewNode(2).At("2001:db8::b"), HopLimit: 64, Next: next, Payload: payload}
}

func pppoe(ppp []byte) []byte {
	return encoded(&layers.PPPoE{Version: 1, Type: 1, SessionId: 7}, ppp)
}

func subframe(msdu []byte) []byte {
	b := append(binary.BigEndian.AppendUint16(under(mac2+mac1, nil), uint16(len(msdu))), msdu...)
	return append(b, make([]byte, -len(b)&3)...)
}

type wrapped struct {
	name  string
	link  uint32
	frame []byte
}

// encapsulations returns p in each wrapping that is read.
func encapsulations(p wiretest.Packet) []wrapped {
	ip, frame := p.Bytes(), p.Frame()
	wifi, ppp := under("0801"+toAP+snapIPv6, ip), under("0057", ip)
	vxlan := encoded(&layers.VXLAN{ValidIDFlag: true, VNI: 42}, frame)
	return []wrapped{
		{"three VLANs", 1, ether("88a8 0001 9100 0002 8100 0003 86dd", ip)},
		{"LLC/SNAP", 1, ether(fmt.Sprintf("%04x", 8+len(ip))+snapIPv6, ip)},
		{"PPPoE", 1, ether("8864", pppoe(ppp))},
		{"PPPoE in a VLAN, with a short protocol", 1, ether("8100 0007 8864", pppoe(under("57", ip)))},
		{"PPPoE alone", 51, pppoe(ppp)},
		{"PPP", 9, ppp},
		{"PPP in HDLC", 50, under("ff03", ppp)},
		{"PPP with a direction", 204, under("01 ff03", ppp)},
		{"Cisco HDLC", 104, under("0f00 86dd", ip)},
		{"MPLS", 1, ether("8847 00010040 00002140", ip)},
		{"a pseudowire", 1, ether("8847 00064140 00000000", frame)},
		{"6in4", 1, overIPv4(41, ip)},
		{"6in4 in PPPoE", 1, ether("8864", pppoe(under("0021", ip4(41, ip))))},
		{"6in4 on a raw link", 228, ip4(41, ip)},
		{"6in4 in IPv4", 101, ip4(4, ip4(41, ip))},
		{"IPv6 in IPv6", 1, overIPv6(41, ip).Behind(60, 4, 1, 4, 1, 1, 0).Frame()},
		{"GRE", 1, overIPv4(47, encoded(&layers.GRE{Protocol: 0x86dd}, ip))},
		{"GRE with every field", 1, overIPv4(47, encoded(&layers.GRE{ChecksumPresent: true, KeyPresent: true, SeqPresent: true, Key: 5, Protocol: 0x86dd}, ip))},
		{"Ethernet in GRE in IPv6", 1, overIPv6(47, under("0000 6558", frame)).Frame()},
		{"PPTP", 1, overIPv4(47, under(fmt.Sprintf("3081 880b %04x 0001 00000001 00000001", len(ppp)), ppp))},
		{"ERSPAN", 1, overIPv4(47, under("1000 88be 00000001 10000001 00000000", frame))},
		{"VXLAN", 1, overUDP(4789, vxlan)},
		{"VXLAN in IPv6", 1, overIPv6(17, encoded(&layers.UDP{SrcPort: 50000, DstPort: 4789}, vxlan)).Frame()},
		{"Geneve", 1, overUDP(6081, under("0100 6558 00002a00 ffff0100", frame))},
		{"Teredo", 1, overUDP(3544, ip)},
		{"Teredo with both indications", 1, overUDP(3544, under("0001 0000 0102030405060708 00"+"0000 fffe 3ffffdfe", ip))},
		{"GTP-U", 1, overUDP(2152, under(fmt.Sprintf("30ff %04x 00000009", len(ip)), ip))},
		{"GTP-U with an extension", 1, overUDP(2152, under(fmt.Sprintf("34ff %04x 00000009 000000 85 01100900", len(ip)+8), ip))},
		{"L2TP", 1, overUDP(1701, under("0002 0001 0002 ff03", ppp))},
		{"802.11", 105, wifi},
		{"802.11 from the access point, with QoS", 105, under("8802 0000"+mac2+macAP+mac1+"0000 0000"+snapIPv6, ip)},
		{"802.11 with four addresses and HT control", 105, under("8883 0000"+macAP+macAP+mac2+"0000"+mac1+"0000 00000000"+snapIPv6, ip)},
		{"A-MSDU", 105, under("8801"+toAP+"8000", slices.Concat(subframe(under("aaaa03 000000 0800", ip4(253, []byte{1}))), subframe(under(snapIPv6, ip))))},
		{"radiotap", 127, under("0000 0800 00000000", wifi)},
		{"radiotap with padding and a checksum", 127, under("0000 1900 03000080 00000000 00000000 0102030405060708 30"+"8801"+toAP+"0000 0000"+snapIPv6, slices.Concat(ip, []byte{1, 2, 3, 4}))},
		{"Prism", 119, under("44000000 90000000"+strings.Repeat("00", 136), wifi)},
		{"AVS", 163, under("80211001 00000040"+strings.Repeat("00", 56), wifi)},
		{"PPI", 192, under("0000 0800 69000000", wifi)},
		{"cooked", 113, under("0000 0001 0006"+mac1+"0000 8864", pppoe(ppp))},
		{"cooked, version 2", 276, under("0800 0000 00000002 0001 00 06"+mac1+"0000", ip4(41, ip))},
		{"loopback", 0, under("02000000", ip4(41, ip))},
	}
}

func routerWanted() wiretest.Packet { return wiretest.NewNode(1).RouterSolicit(wiretest.AllRouters()) }

func TestExplainReadsEveryEncapsulation(t *testing.T) {
	for _, w := range encapsulations(routerWanted()) {
		t.Run(w.name, func(t *testing.T) {
			c := (&tape{link: w.link}).add(w.frame).wait(4 * time.Second).add(w.frame)
			var page bytes.Buffer
			text := explain(t, bytes.NewReader(c.bytes()), trace.Config{Page: &page})
			inOrder(t, text, "#1 fe80::1 → all routers", "Router Solicitation", "#2", "Read 2 packets.", "No router answered")
			assert.NotContains(t, text, "damaged")
			assert.Len(t, dataOf(t, &page).Rows, 2)
		})
	}
}

// The frames above are worth something only if another reader sees the same in them.
func TestTsharkReadsEveryEncapsulation(t *testing.T) {
	var file bytes.Buffer
	w, err := capfile.NewWriter(&file)
	require.NoError(t, err)
	var names []string
	for _, e := range encapsulations(routerWanted()) {
		id, err := w.AddInterface(e.name, dissect.Link(e.link))
		require.NoError(t, err)
		require.NoError(t, w.WritePacket(capfile.Packet{Interface: id, Time: time.Unix(1e9, 0), Data: e.frame}))
		names = append(names, e.name)
	}
	path := filepath.Join(t.TempDir(), "all.pcapng")
	require.NoError(t, os.WriteFile(path, file.Bytes(), 0o600))
	out, err := exec.Command(netlab.Require(t, "tshark"), "-n", "-r", path, "-T", "fields", "-e", "frame.interface_name",
		"-d", "mpls.label==100,pwethcw", // nothing in a frame says what a label stands for
		"-Y", "icmpv6.type == 133 && icmpv6.checksum.status == 1 && !_ws.malformed").Output()
	require.NoError(t, err)
	require.Equal(t, names, strings.Split(strings.TrimSpace(strings.ReplaceAll(string(out), "\r", "")), "\n"))
}

func TestEveryPacketOfAnAggregateIsNarrated(t *testing.T) {
	a, b := wiretest.NewNode(1), wiretest.NewNode(2)
	frame := under("8801"+toAP+"8000", slices.Concat(subframe(under(snapIPv6, a.Echo(b, "x").Bytes())), subframe(under(snapIPv6, a.UDP(b, 5, 7, "").Bytes()))))
	inOrder(t, (&tape{link: 105}).add(frame).text(t), "#1", "Echo Request: 1 byte", "#1", "port 5 to 7", "Read 1 packet.", "no fault")
}

func TestWhatCannotBeReadEarnsNoVerdict(t *testing.T) {
	ip, noise := routerWanted().Bytes(), bytes.Repeat([]byte{0x5a}, 40)
	fragment := overIPv4(41, ip)
	fragment[14+6] |= 0x20
	deep := ip
	for range 100 {
		deep = ip4(4, deep)
	}
	advert := wiretest.NewRouter(2).RouterAdvert(wiretest.AllNodes(), wiretest.RA{}, wiretest.MTU(1400), wiretest.MTU(1400))
	for name, c := range map[string]struct {
		tape   *tape
		reason string
	}{
		"WPA":               {(&tape{link: 105}).add(under("0841"+toAP, noise)), "encrypted 802.11"},
		"802.11 fragment":   {(&tape{link: 105}).add(under("0805"+toAP+snapIPv6, ip)), "802.11 fragment"},
		"bad radio frame":   {(&tape{link: 127}).add(under("0000 0900 02000000 50"+"0801"+toAP+snapIPv6, ip)), "damaged"},
		"unknown link":      {(&tape{link: 147}).add(ip), "link type 147"},
		"unknown in PPI":    {(&tape{link: 192}).add(under("0000 0800 93000000", ip)), "link type 147"},
		"unknown EtherType": {ethernetTape().add(ether("4305", noise)), "EtherType 0x4305"},
		"MACsec":            {ethernetTape().add(ether("88e5", noise)), "MACsec"},
		"ESP in IPv4":       {ethernetTape().add(overIPv4(50, noise)), "ESP"},
		"ESP in UDP":        {ethernetTape().add(overUDP(4500, noise)), "ESP"},
		"ESP in IPv6":       {ethernetTape().send(overIPv6(50, noise)), "ESP"},
		"WireGuard":         {ethernetTape().add(overUDP(51820, under("04000000", noise))), "WireGuard"},
		"compressed PPP":    {(&tape{link: 9}).add(under("00fd", noise)), "compressed or encrypted PPP"},
		"IPv4 fragment":     {ethernetTape().add(fragment), "IPv4 fragment"},
		"IPv6 fragment":     {ethernetTape().send(wiretest.NewNode(1).UDP(wiretest.NewNode(2), 547, 546, string(noise)).Fragment(1, 0, 16)), "IPv6 fragment"},
		"endless tunnels":   {(&tape{link: 101}).add(deep), "nested too deeply"},
		"endless tags":      {ethernetTape().add(ether(strings.Repeat("8100 0001", 100)+"86dd", ip)), "nested too deeply"},
		"cut in the link":   {(&tape{link: 1, snap: 10}).send(advert), "cut by the snap length"},
		"cut in a tunnel":   {(&tape{link: 1, snap: 44}).add(overUDP(4789, under("08000000 00002a00", advert.Frame()))), "cut by the snap length"},
		"cut in IPv6":       {(&tape{link: 1, snap: 40}).send(advert), "cut by the snap length"},
		"cut at an option":  {(&tape{link: 1, snap: 78}).send(advert), "cut by the snap length"},
	} {
		t.Run(name, func(t *testing.T) {
			text := c.tape.text(t)
			assert.NotContains(t, text, "no fault")
			assert.NotContains(t, text, "without IPv6")
			inOrder(t, text, "could not be read (1 "+c.reason+")", "Diagnosis: none")
			assert.Equal(t, conclusion{Packets: 1, Skipped: map[string]int{}, Unread: map[string]int{c.reason: 1}, Verdict: "unreadable"}, conclusionOf(t, c.tape.bytes()))
		})
	}
}

func TestAPartlyReadCaptureSaysSoBesideItsVerdict(t *testing.T) {
	c := ethernetTape().add(overIPv4(50, make([]byte, 40))).idle(0)
	var page bytes.Buffer
	text := explain(t, bytes.NewReader(c.bytes()), trace.Config{Page: &page})
	assert.NotContains(t, text, "no fault")
	inOrder(t, text, "Diagnosis:", "1 of 2 packets could not be read")
	assert.Contains(t, strings.Join(dataOf(t, &page).Notices, " "), "could not be read (1 ESP)")
	assert.Equal(t, "incomplete", conclusionOf(t, c.bytes()).Verdict)

	c.send(routerWanted()).idle(5 * time.Second)
	inOrder(t, c.text(t), "No router answered", "1 of 4 packets could not be read")
	assert.Equal(t, "fault", conclusionOf(t, c.bytes()).Verdict)
}

func TestWhatHoldsNoIPv6IsSkipped(t *testing.T) {
	for kind, c := range map[string]*tape{
		"802.11 without data": (&tape{link: 105}).add(under("8000"+toAP, nil), under("d400 0000"+mac1, nil), under("4801"+toAP, nil)),
		"PPP control":         ethernetTape().add(ether("8863 1109 0000 0000", nil), ether("8864", pppoe(under("c021 0901 0004", nil))), ether("8864", pppoe(under("8057 0101 0004", nil)))),
		"IPv4":                (&tape{link: 1, snap: 54}).add(overIPv4(6, make([]byte, 99)), overUDP(53, make([]byte, 99)), overUDP(4789, []byte("not VXLAN"))),
		"other":               ethernetTape().add(ether("88cc", nil), ether("0026 424203", make([]byte, 35)), ether("888e", nil)),
	} {
		assert.Equal(t, conclusion{Packets: 3, Skipped: map[string]int{kind: 3}, Verdict: "no-ipv6"}, conclusionOf(t, c.bytes()), kind)
		assert.NotContains(t, c.text(t), "no fault")
	}
}

func TestAnIPv6PacketThatCarriesSomethingElseIsNarratedItself(t *testing.T) {
	a, b := wiretest.NewNode(1), wiretest.NewNode(2)
	c := ethernetTape().send(overIPv6(4, ip4(6, make([]byte, 20))), a.UDP(b, 9, 4789, "plain data"), a.UDP(b, 9, 3544, "`plain data"))
	inOrder(t, c.text(t), "#1 2001:db8::a → 2001:db8::b", "next header 4", "port 9 to 4789", "port 9 to 3544", "Read 3 packets.", "no fault")
}

func TestHeadersAreEnoughOfTCP(t *testing.T) {
	assert.Equal(t, "healthy", conclusionOf(t, (&tape{link: 1, snap: 96}).add(fullSegment()).bytes()).Verdict)
}

func TestAdvertisementOptionsAreNarrated(t *testing.T) {
	option := func(kind uint8, value string) wiretest.Option { return wiretest.RawOption(kind, under(value, nil)) }
	for want, o := range map[string]wiretest.Option{
		"NAT64 prefix 64:ff9b::/96 for 30m":      option(38, "0708 0064ff9b 00000000 00000000"),
		"NAT64 prefix 2001:db8::/32 withdrawn":   option(38, "0005 20010db8 00000000 00000000"),
		"a NAT64 prefix that hosts must ignore":  option(38, "0707 0064ff9b 00000000 00000000"),
		`captive portal "https://a.example/"`:    wiretest.RawOption(37, []byte("https://a.example/")),
		"advertises at least every 10m":          option(7, "0000 000927c0"),
		"home agent for 1m":                      option(8, "0000 0001 003c"),
		`provisioning domain "pvd"`:              option(21, "8000 0001 03707664 00"),
		`encrypted DNS "dot" at 2001:db8::53`:    option(144, "0001 00000e10 0005 03646f7400 0010 20010db8000000000000000000000053 0000"),
		"DNS ::53 withdrawn":                     wiretest.RDNSS(0, "::53"),
		`search "lan" withdrawn`:                 wiretest.DNSSL(0, "lan"),
		"route 2001:db8::/32 withdrawn":          wiretest.Route("2001:db8::/32", 0, 0),
		"2001:db8::/64 for SLAAC or, better, PD": wiretest.Prefix("2001:db8::/64", 0xd0, time.Hour, time.Hour),
		"option 200":                             option(200, "00"),
	} {
		c := ethernetTape().send(wiretest.NewRouter(2).RouterAdvert(wiretest.AllNodes(), wiretest.RA{Lifetime: time.Hour}, o))
		text := c.text(t)
		assert.Contains(t, text, want)
		assert.Contains(t, text, "no fault")
	}
}

func TestEveryCutAndChangeOfEveryEncapsulation(t *testing.T) {
	inside := func(w wrapped, frame []byte) (anyUnread bool) {
		for _, p := range dissect.Captured(dissect.Link(w.link), frame, true) {
			anyUnread = anyUnread || p.Unread != ""
			if slices.ContainsFunc(p.Fields, func(f dissect.Field) bool { return f.Len < 0 || f.At+f.Len > len(frame) }) || p.Title == "" {
				t.Fatalf("%s: %x gives %+v", w.name, frame, p)
			}
		}
		return anyUnread
	}
	ip := routerWanted().Bytes()
	for _, w := range encapsulations(routerWanted()) {
		start := bytes.Index(w.frame, ip)
		for at := range start + len(ip) {
			if !inside(w, w.frame[:at:at]) { // then the file's own lengths must tell
				c := (&tape{link: w.link, snap: at}).add(w.frame)
				assert.Equal(t, "unreadable", conclusionOf(t, c.bytes()).Verdict, "%s, cut at %d", w.name, at)
			}
		}
		for at := range start {
			for _, value := range []byte{0, 0xff} {
				changed := slices.Clone(w.frame)
				changed[at] = value
				inside(w, changed)
			}
		}
	}
}
