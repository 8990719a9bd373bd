package dissect_test

import (
	"encoding/hex"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/miekg/dns"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/trace/internal/dissect"
)

var a, b = wiretest.NewNode(1), wiretest.NewRouter(2)

// sample is a packet from another encoder, and what must be said of it.
type sample struct {
	packet wiretest.Packet
	line   string
	// fields maps "name = value" to the bytes that it must light, in hex.
	fields map[string]string
}

func must(b []byte, err error) []byte {
	if err != nil {
		panic(err)
	}
	return b
}

func relayed(kind dhcpv6.MessageType, inner []byte) []byte {
	return must(dhcpv6.RelayMessage{Type: kind, PeerAddr: a.Addr, Options: dhcpv6.Options{dhcpv6.InterfaceID("lan"), dhcpv6.Relayed(inner)}}.Append(nil))
}

func samples() []sample {
	reply := must(dhcpv6.Message{Type: dhcpv6.Reply, ID: dhcpv6.TransactionID{1, 2, 3}, Options: dhcpv6.Options{
		dhcpv6.ClientID(dhcpv6.NewDUIDLL(a.MAC)),
		dhcpv6.IA{Type: dhcpv6.IAPD, T1: 300, T2: 480, Options: dhcpv6.Options{
			dhcpv6.IAPrefix{Prefix: netip.MustParsePrefix("2001:db8:100::/56"), Preferred: 600, Valid: dhcpv6.Infinity},
		}},
		dhcpv6.IA{Options: dhcpv6.Options{dhcpv6.Status{Result: dhcpv6.NoAddrsAvail, Message: "full"}}},
		dhcpv6.DomainSearch{"a.example"}, dhcpv6.NTPServer{Names: []string{"ntp"}},
	}}.Append(nil))
	answer := &dns.Msg{Compress: true}
	answer.SetQuestion("host.example.", dns.TypeAAAA).Response = true
	answer.Answer = []dns.RR{&dns.AAAA{Hdr: dns.RR_Header{Name: "host.example.", Rrtype: dns.TypeAAAA, Class: 1, Ttl: 60}, AAAA: net.ParseIP("::1")}}
	report := slices.Concat([]byte{0, 0, 0, 2, 4, 0, 0, 0}, net.ParseIP("ff02::fb"), []byte{3, 0, 0, 0}, net.ParseIP("ff02::2"))
	labelled := a.Echo(b, "hi")
	labelled.TrafficClass, labelled.FlowLabel = 0xb8, 0x12345

	return []sample{
		{labelled, "Echo Request", map[string]string{
			"Version = 6": "6b", "Traffic class = 0xb8": "6b81", "Flow label = 0x12345": "812345",
			"Source = 02:00:00:00:00:01": "020000000001", "Data = 2 bytes": "6869",
		}},
		{b.RouterAdvert(a, wiretest.RA{Flags: wiretest.Managed | wiretest.Low, Lifetime: time.Hour}, wiretest.MTU(1400),
			wiretest.Prefix("2001:db8::/64", wiretest.Autonomous, 90*time.Minute, 0), wiretest.Route("2001:db8::/32", wiretest.High, time.Hour),
			wiretest.RDNSS(time.Hour, "::53"), wiretest.DNSSL(time.Hour, "lan")),
			`Router Advertisement: M=1 O=0, MTU 1400, prefix 2001:db8::/64 deprecated, route 2001:db8::/32, DNS ::53, search "lan"`,
			map[string]string{"Preference = low": "98", "Valid lifetime = 1h30m": "00001518", `Domain = "lan"`: "036c616e00"}},
		{b.NeighborAdvert(a, b.Addr, wiretest.IsRouter|wiretest.Solicited, wiretest.TargetMAC(b.MAC)), "Neighbor Advertisement: fe80::2 is here",
			map[string]string{"Flags = 0xc0000000 (R: router, S: solicited)": "c0000000", "Address = 02:00:00:00:00:02": "020000000002"}},
		{b.Redirect(a, wiretest.Addr("fe80::3"), wiretest.Addr("2001:db8::3")), "Redirect: reach 2001:db8::3 by fe80::3", nil},
		{a.MLD(wiretest.Group("ff02::16"), 143, gopacket.Payload(report)), "MLD Report: listens to ff02::fb, leaves ff02::2",
			map[string]string{"Router Alert = 0": "05020000", "Type = 3 (change to include)": "03"}},
		{b.ICMP(a, 2, 0, gopacket.Payload(append([]byte{0, 0, 5, 0}, labelled.Bytes()...))), "Packet Too Big: MTU 1280, about a packet to fe80::2",
			map[string]string{"MTU = 1280": "00000500"}},
		{a.UDP(b, 5, 7, "some data").Behind(layers.IPProtocolIPv6Routing, 4, 0, 0, 0, 0, 0), "UDP: port 5 to 7, 9 bytes",
			map[string]string{"Routing type = 4": "04", "Destination port = 7": "0007"}},
		{a.UDP(b, 5, 7, strings.Repeat("x", 40)).Fragment(9, 16, 32), "Fragment: bytes 16 to 32 of packet 0x9", map[string]string{"Offset = 16": "0011"}},
		{a.Packet(b, layers.IPProtocolTCP, &layers.TCP{Seq: 258, SYN: true, ACK: true, Options: []layers.TCPOption{
			{OptionType: 2, OptionData: []byte{5, 160}}, {OptionType: 5, OptionData: []byte{0, 0, 0, 1, 0, 0, 0, 9}},
		}}), "TCP SYN+ACK", map[string]string{"Sequence number = 258": "00000102", "Maximum segment size = 1440": "020405a0", "Right edge = 9": "00000009"}},
		{b.UDP(a, 547, 547, string(relayed(dhcpv6.RelayReply, relayed(dhcpv6.RelayReply, reply)))),
			`Relay-reply (Reply): 2001:db8:100::/56 for infinite (T1 5m, T2 8m), NoAddrsAvail "full", search "a.example", NTP "ntp"`,
			map[string]string{"Transaction ID = 0x010203": "010203", "T2, when to Rebind = 8m": "000001e0", "Prefix length = 56": "38", `Identifier = "lan"`: "6c616e"}},
		{b.UDP(a, 53, 999, string(must(answer.Pack()))), "DNS response: AAAA host.example., is ::1", map[string]string{
			"Name = host.example.":                  "04686f7374076578616d706c6500",
			"Answer = host.example. 60 IN AAAA ::1": "c00c001c00010000003c001000000000000000000000000000000001",
		}},
	}
}

func lineOf(p *dissect.Packet) string { return p.Title + ": " + strings.Join(p.Details, ", ") }

func TestFieldsLightTheirBytes(t *testing.T) {
	for _, s := range samples() {
		frame := s.packet.Frame()
		p := dissect.Frame(dissect.Ethernet, frame, true)
		assert.Empty(t, p.Problem, s.line)
		assert.Contains(t, lineOf(p), s.line)
		lit, explained := map[string]string{}, make([]bool, len(frame))
		for i, f := range p.Fields {
			lit[f.Name+" = "+f.Value] = hex.EncodeToString(frame[f.At : f.At+f.Len])
			assert.NotContains(t, f.Value, "wrong", s.line)
			if i+1 == len(p.Fields) || p.Fields[i+1].Depth <= f.Depth {
				copy(explained[f.At:], slices.Repeat([]bool{true}, f.Len))
			}
		}
		assert.Equal(t, -1, slices.Index(explained, false), "%s: this byte is in no field", s.line)
		for field, want := range s.fields {
			assert.Equal(t, want, lit[field], "%s: %s", s.line, field)
		}
	}
}

func TestEveryLink(t *testing.T) {
	const source = "020000000001"
	for _, c := range []struct {
		link   dissect.Link
		header string
	}{
		{dissect.Ethernet, "020000000002" + source + "88a80001" + "81000064" + "86dd"},
		{dissect.Cooked, "0000" + "0001" + "0006" + source + "0000" + "86dd"},
		{dissect.Cooked2, "86dd" + "0000" + "00000002" + "0001" + "00" + "06" + source + "0000"},
		{dissect.Raw, ""}, {dissect.RawIPv6, ""}, {dissect.Null, "1e000000"}, {dissect.Loop, "00000018"},
	} {
		p := dissect.Frame(c.link, append(must(hex.DecodeString(c.header)), a.Echo(b, "").Bytes()...), true)
		assert.Equal(t, "Echo Request", p.Title, c.link)
		assert.Equal(t, strings.Contains(c.header, source), p.SrcMAC.String() == a.MAC.String(), c.link)
	}
	assert.Equal(t, "IPv4", dissect.Frame(dissect.Raw, []byte{0x45, 0}, true).Title)
	assert.Equal(t, "link type 147", dissect.Frame(147, a.Echo(b, "").Bytes(), true).Title)
}

func TestDamageIsNamed(t *testing.T) {
	deep := must(dhcpv6.Message{Type: dhcpv6.Solicit}.Append(nil))
	for range 50 {
		deep = relayed(dhcpv6.RelayForward, deep)
	}
	for want, frame := range map[string][]byte{
		"it is nested too deeply":                   a.UDP(b, 547, 547, string(deep)).Frame(),
		"it ends inside Client Identifier":          a.UDP(b, 546, 547, "\x01xid\x00\x01\x00\x20").Frame(),
		"an option has length zero (RFC 4861 §4.6)": a.ICMP(b, 133, 0, make(gopacket.Payload, 12)).Frame(),
		"the frame lacks its last 4 bytes":          a.NeighborSolicit(b, b.Addr).Frame()[:74],
		"a name is damaged":                         a.UDP(b, 9, 53, "id\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\xc0\x0c").Frame(),
	} {
		assert.Equal(t, want, dissect.Frame(dissect.Ethernet, frame, true).Problem)
	}

	frame := a.Echo(b, "hi").Frame()
	frame[58]++
	assert.True(t, slices.ContainsFunc(dissect.Frame(dissect.Ethernet, frame, true).Fields, func(f dissect.Field) bool {
		return f.Name == "Checksum" && strings.Contains(f.Value, "wrong")
	}))

	segment := a.Packet(b, layers.IPProtocolTCP, &layers.TCP{}, make(gopacket.Payload, 1000)).Frame()
	assert.Equal(t, 1000, dissect.Frame(dissect.Ethernet, segment[:96], true).TCP.Len, "a short snapshot length hides no data")
}

// checkShape holds for any bytes at all.
func checkShape(t *testing.T, link dissect.Link, frame []byte) {
	read := func(wantFields bool) *dissect.Packet {
		if link == dissect.Raw {
			return dissect.BarePacket(frame, wantFields)
		}
		return dissect.Frame(link, frame, wantFields)
	}
	p := read(true)
	checkFields(t, p, frame)
	require.Equal(t, lineOf(p), lineOf(read(false)))
	for _, p := range dissect.Captured(link, frame, true) {
		checkFields(t, p, frame)
		require.NotEmpty(t, p.Title+p.Unread, "a frame is named, or said to be unread")
	}
}

func checkFields(t *testing.T, p *dissect.Packet, frame []byte) {
	parents := []dissect.Field{{Len: len(frame)}}
	for _, f := range p.Fields {
		require.Less(t, f.Depth, len(parents), f)
		parent := parents[f.Depth]
		require.True(t, f.At >= parent.At && f.Len >= 0 && f.At+f.Len <= parent.At+parent.Len, "%v is outside %v", f, parent)
		parents = append(parents[:f.Depth+1], f)
	}
}

func TestEveryCutOfEverySample(t *testing.T) {
	for _, s := range samples() {
		frame := s.packet.Frame()
		for n := range frame {
			checkShape(t, dissect.Ethernet, frame[:n:n])
		}
	}
}

// tooBig4 is an ICMP error from 10.0.0.254 about a datagram to 192.0.2.1.
var tooBig4 = must(hex.DecodeString("450000380000000040010000" + "0a0000fe0a000001" + "0304000000000514" +
	"450005dc0001400040110000" + "0a000001c0000201" + "0009000905c80000"))

func TestIPv4WithAnyByteChanged(t *testing.T) {
	assert.Contains(t, lineOf(dissect.BarePacket(tooBig4, true)), "fragmentation needed, MTU 1300, about a packet to 192.0.2.1")
	for at := range tooBig4 {
		checkShape(t, dissect.Raw, tooBig4[:at:at])
		for _, value := range []byte{0, 6, 17, 0x2f, 0x41, 0x4f, 0xff} {
			changed := slices.Clone(tooBig4)
			changed[at] = value
			checkShape(t, dissect.Raw, changed)
		}
	}
}

func FuzzFrame(f *testing.F) {
	f.Add(uint16(dissect.Raw), tooBig4)
	for _, s := range samples() {
		f.Add(uint16(dissect.Ethernet), s.packet.Frame())
		f.Add(uint16(dissect.Raw), s.packet.Bytes())
	}
	f.Fuzz(func(t *testing.T, link uint16, frame []byte) { checkShape(t, dissect.Link(link), frame) })
}
