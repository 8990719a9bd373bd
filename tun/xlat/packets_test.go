package xlat_test

import (
	"encoding/binary"
	"net"
	"slices"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/xlat"
)

// Test packets and their checksums are gopacket's work, not ours.

var src, dst = net.IPv4(192, 0, 2, 1), net.IPv4(198, 51, 100, 2)

func serialize(parts ...gopacket.SerializableLayer) []byte {
	buf := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, parts...); err != nil {
		panic(err)
	}
	return buf.Bytes()
}

func v4(protocol uint8, payload []byte, edits ...func(*layers.IPv4)) []byte {
	ip := &layers.IPv4{Version: 4, TOS: 0xb9, TTL: 1, Protocol: layers.IPProtocol(protocol), SrcIP: src, DstIP: dst}
	if 20+len(payload) > 1260 {
		ip.Flags = layers.IPv4DontFragment
	}
	for _, edit := range edits {
		edit(ip)
	}
	return serialize(ip, gopacket.Payload(payload))
}

func piece(offset uint16, flags layers.IPv4Flag) func(*layers.IPv4) {
	return func(ip *layers.IPv4) { ip.Id, ip.FragOffset, ip.Flags = 0x1234, offset/8, flags }
}

func option(kind uint8, data ...byte) func(*layers.IPv4) {
	return func(ip *layers.IPv4) {
		ip.Options = append(ip.Options, layers.IPv4Option{OptionType: kind, OptionLength: uint8(2 + len(data)), OptionData: data})
	}
}

func v6(next uint8, payload ...[]byte) []byte {
	ip := &layers.IPv6{Version: 6, TrafficClass: 0xb9, HopLimit: 1, NextHeader: layers.IPProtocol(next), SrcIP: src, DstIP: dst}
	return serialize(ip, gopacket.Payload(slices.Concat(payload...)))
}

func firstFragment(next uint8) []byte { return []byte{next, 0, 0, 1, 0, next, 0x12, 0x34} }

func data(n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(i%251 + 1)
	}
	return b
}

func udp(body []byte) []byte {
	u := &layers.UDP{SrcPort: 1, DstPort: 2}
	_ = u.SetNetworkLayerForChecksum(&layers.IPv4{SrcIP: src, DstIP: dst})
	return serialize(u, gopacket.Payload(body))
}

func tcp(body []byte) []byte {
	s := &layers.TCP{SrcPort: 1, DstPort: 2}
	_ = s.SetNetworkLayerForChecksum(&layers.IPv4{SrcIP: src, DstIP: dst})
	return serialize(s, gopacket.Payload(body))
}

func icmp4(kind, code uint8, word uint32, body ...[]byte) []byte {
	m := &layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(kind, code), Id: uint16(word >> 16), Seq: uint16(word)}
	return serialize(m, gopacket.Payload(slices.Concat(body...)))
}

func icmp6(kind, code uint8, word uint32, body ...[]byte) []byte {
	m := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(kind, code)}
	_ = m.SetNetworkLayerForChecksum(&layers.IPv6{SrcIP: src, DstIP: dst})
	return serialize(m, gopacket.Payload(append(binary.BigEndian.AppendUint32(nil, word), slices.Concat(body...)...)))
}

func with(b []byte, at int, values ...byte) []byte {
	b = slices.Clone(b)
	copy(b[at:], values)
	return b
}

func toIPv4(f *tun.Frame) error { return xlat.ToIPv4(f, 0) }

func translates(t require.TestingT, translate func(*tun.Frame) error, in, want []byte, why ...any) {
	f := tun.FrameOf(in)
	defer f.Release()
	require.NoError(t, translate(f), why...)
	require.Equal(t, want, f.Bytes(), why...)
}

func refuses(t require.TestingT, translate func(*tun.Frame) error, in []byte, want error, why ...any) {
	f := tun.FrameOf(in)
	defer f.Release()
	require.ErrorIs(t, translate(f), want, why...)
	require.Equal(t, in, f.Bytes(), why...)
}
