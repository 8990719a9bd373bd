package netlab_test

import (
	"io"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/tun"
)

// twoMachines returns a router with br0, and a host whose eth0 is on that link.
func twoMachines(t *testing.T) (router, host *netlab.Namespace) {
	router, host = netlab.New(t), netlab.New(t)
	router.AddVeth("v0", host, "eth0")
	router.AddBridge("br0", "v0")
	router.AddAddress("br0", "2001:db8::1/64")
	return router, host
}

func TestRadvdConfiguresLinux(t *testing.T) {
	t.Parallel()
	router, host := twoMachines(t)
	radvd := router.StartRadvd(`interface br0 { AdvSendAdvert on; prefix 2001:db8::/64 {}; };`)
	netlab.Eventually(t, "SLAAC", func() bool { return strings.Contains(host.IP("address show dev eth0"), "2001:db8::") })
	require.NoError(t, radvd.Stop())
}

func TestServersLeaseToDhclient(t *testing.T) {
	t.Parallel()
	for name, server := range map[string]struct {
		start       func(*netlab.Namespace, string) *netlab.Process
		config, log string
	}{
		"dibbler": {(*netlab.Namespace).StartDibbler, `iface "br0" {
			preference 255
			class {
				pool 2001:db8::100-2001:db8::100
			}
		}`, `Received REQUEST on`},
		"kea": {(*netlab.Namespace).StartKea, `{"Dhcp6": {
			"interfaces-config": {"interfaces": ["br0"]},
			"subnet6": [{"id": 1, "subnet": "2001:db8::/64", "interface": "br0", "pools": [{"pool": "2001:db8::100/128"}]}]
		}}`, `REQUEST \(type 3\) received`},
		"dnsmasq": {(*netlab.Namespace).StartDnsmasq, "interface=br0\ndhcp-range=2001:db8::100,2001:db8::100,64\n", `DHCPREQUEST\(br0\)`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			router, host := twoMachines(t)
			p := server.start(router, server.config)
			host.Start("dhclient", "-6", "-d", "-sf", "/usr/bin/env", "eth0").WaitFor(`^new_ip6_address=2001:db8::100$`, netlab.Patience)
			p.WaitFor(server.log, netlab.Patience)
			p.Kill()
			server.start(router, server.config) // It starts again after a crash.
		})
	}
}

type transport interface {
	gopacket.SerializableLayer
	SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
}

func frame(t *testing.T, protocol layers.IPProtocol, header transport, data string) []byte {
	ip := &layers.IPv6{Version: 6, HopLimit: 255, NextHeader: protocol, SrcIP: net.ParseIP("fe80::2"), DstIP: net.ParseIP("fe80::9")}
	require.NoError(t, header.SetNetworkLayerForChecksum(ip))
	buf := gopacket.NewSerializeBuffer()
	require.NoError(t, gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		&layers.Ethernet{SrcMAC: sender(0), DstMAC: sender(9), EthernetType: layers.EthernetTypeIPv6}, ip, header, gopacket.Payload(data)))
	return buf.Bytes()
}

func sender(n byte) net.HardwareAddr { return net.HardwareAddr{2, 0, 0, 0, 0, n} }

func TestCheckCaptureCanFail(t *testing.T) {
	t.Parallel()
	netlab.Require(t, "tshark")
	ns := netlab.New(t)
	device := ns.OpenTAP("t0", tun.Options{NoOffload: true})
	stop := ns.Capture("t0")
	send := func(from byte, b []byte, damage func([]byte)) {
		b = slices.Clone(b)
		b[11] = from
		damage(b)
		require.NoError(t, device.Write(tun.FrameOf(b)))
	}
	intact := func([]byte) {}
	dhcp := func(message string) []byte {
		return frame(t, layers.IPProtocolUDP, &layers.UDP{SrcPort: 546, DstPort: 547}, message)
	}
	echo := frame(t, layers.IPProtocolICMPv6, &layers.ICMPv6{TypeCode: 128 << 8}, "abcdefgh")
	solicit := dhcp("\x01abc\x00\x08\x00\x02\x00\x00")
	for _, good := range [][]byte{
		echo, solicit,
		frame(t, layers.IPProtocolTCP, &layers.TCP{SrcPort: 40000, DstPort: 9, RST: true}, ""),
		frame(t, layers.IPProtocolUDP, &layers.UDP{SrcPort: 40000, DstPort: 5353}, "not DNS"),
	} {
		send(1, good, intact)
		send(2, good, func(b []byte) { b[len(b)-1]++ })
	}
	send(2, solicit, func(b []byte) { b[60], b[61] = 0, 0 }) // no checksum
	send(2, solicit, func(b []byte) { b[19] += 8 })          // payload length
	send(2, dhcp("\x01abc\x00\x08\x00\x01\x00"), intact)
	send(2, frame(t, layers.IPProtocolICMPv6, &layers.ICMPv6{TypeCode: 133 << 8}, "\x00\x00\x00\x00\x01\x00abcdef"), intact)
	path := stop()

	verdict := func(from byte) error {
		return netlab.Run(io.Discard, func(t netlab.T) { netlab.CheckCapture(t, path, sender(from)) })
	}
	require.NoError(t, verdict(1))
	require.ErrorContains(t, verdict(2), "fault with 8 frames")
	require.ErrorContains(t, verdict(3), "nothing was checked")
}
