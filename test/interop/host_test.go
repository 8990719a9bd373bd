package interop_test

import (
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun"
)

func TestHostWithSLAACAlone(t *testing.T) {
	t.Parallel()
	lab := newTapLab(t)
	lab.AddAddress("lo", "2001:db8:ff::1/128")
	lab.advertise(`AdvLinkMTU 1400; AdvCurHopLimit 33; route 2001:db8:ff::/48 { AdvRoutePreference high; };
		RDNSS 2001:db8:1::53 {}; DNSSL lab.example {};`)
	h := lab.startHost(sixstack.Config{EUI64: true, MAC: net.HardwareAddr{2, 0, 0, 0, 0, 9}})

	require.Equal(t, "2001:db8:1::ff:fe00:9", h.address(nd.SLAAC).String())
	h.requireDNS()
	state := h.Snapshot()[0]
	require.Equal(t, 1400, state.MTU)
	var routes []string
	for _, r := range state.Routes {
		routes = append(routes, r.Prefix.String()+" "+r.Preference.String())
	}
	require.Equal(t, []string{"2001:db8:1::/64 medium", "2001:db8:ff::/48 high", "::/0 medium"}, routes)
	require.Contains(t, lab.Run("ping", "-c", "1", "-w", "30", h.address(nd.SLAAC).String()), "ttl=33")
	lab.ping(h.address(nd.LinkLocal).WithZone("br0"), 56)
	_, err := h.Ping(patientContext(t), netip.MustParseAddr("2001:db8:ff::1"), nil)
	require.NoError(t, err, "through the router")
	require.Zero(t, h.Client().Counters().Sent, "no flag asked for DHCPv6")
}

func TestHostStateless(t *testing.T) {
	withRealServers(t, func(t *testing.T, lab tapLab, server realServer) {
		lab.advertise("AdvOtherConfigFlag on;")
		p := server.start(lab.Namespace, server.stateless)
		h := lab.startHost(sixstack.Config{})
		server.saw(p, server.inform)
		h.requireDNS()
		require.Len(t, h.Snapshot()[0].Addresses, 2, "link-local and SLAAC")
		lab.ping(h.address(nd.SLAAC), 56)
	}, realDibbler, realKea, realDnsmasq)
}

// The server's log shows each message, and the host's events that it was answered.
func TestHostRenewsAndRebinds(t *testing.T) {
	withRealServers(t, func(t *testing.T, lab tapLab, server realServer) {
		lab.advertise("AdvManagedFlag on;")
		p := server.start(lab.Namespace, server.stateful)
		stopCapture := lab.Capture("tap0")
		h := lab.startHost(sixstack.Config{NoOffload: true, Client: client.Config{Hostname: "probe"}})
		leased := h.address(nd.DHCP)
		server.saw(p, "RENEW")
		require.Equal(t, leased, h.nextLease(client.LeaseRenewed).Addr)

		const renew = "5"
		lab.Run("nft", "add table ip6 lab; add chain ip6 lab in { type filter hook input priority 0; };",
			"add rule ip6 lab in udp dport 547 @th,64,8", renew, "drop")
		p.SkipOutput()
		server.saw(p, "REBIND")
		h.forgetLeases()
		require.Equal(t, leased, h.nextLease(client.LeaseRenewed).Addr)
		lab.ping(leased, 56)

		require.NoError(t, h.Close())
		netlab.CheckCapture(t, stopCapture(), h.Interface("tap0").HardwareAddr())
	}, realDibbler, realKea)
}

func TestHostConfirmsDeclinesAndReleases(t *testing.T) {
	withRealServers(t, func(t *testing.T, lab tapLab, server realServer) {
		squatter := netlab.New(t)
		lab.AddVeth("v0", squatter, "eth0")
		lab.IP("link set dev v0 master br0")
		lab.advertise("AdvManagedFlag on;")
		p := server.start(lab.Namespace, server.stateful)
		stopCapture := lab.Capture("br0")
		cfg := sixstack.Config{NoOffload: true, Client: client.Config{Store: new(client.MemoryStore), KeepLease: true}}

		h := lab.startHost(cfg)
		server.saw(p, "REQUEST")
		first := h.address(nd.DHCP)
		require.True(t, netip.MustParsePrefix("2001:db8:1::100/120").Contains(first), first)
		h.requireDNS()
		lab.ping(first, 56)
		lab.ping(h.address(nd.SLAAC), 56)

		t.Log("the cable is pulled and put back")
		lab.IP("link set dev tap0 down")
		netlab.Eventually(t, "the link to go down", func() bool { return !h.Snapshot()[0].Up })
		_, err := h.Ping(patientContext(t), tapLabLinux, nil)
		require.Error(t, err)
		p.SkipOutput()
		lab.IP("link set dev tap0 up")
		server.saw(p, "CONFIRM")
		require.Equal(t, first, h.nextLease(client.LeaseKept).Addr)
		require.Equal(t, first, h.address(nd.DHCP))
		lab.ping(first, 56)

		t.Log("the host restarts, and meanwhile another node has taken its address")
		require.NoError(t, h.Close())
		squatter.AddAddress("eth0", first.String()+"/64")
		p.SkipOutput()
		cfg.Client.KeepLease = false
		h = lab.startHost(cfg)
		server.saw(p, "CONFIRM")
		server.saw(p, "DECLINE")
		require.Equal(t, first, h.nextLease(client.LeaseDeclined).Addr)
		second := h.address(nd.DHCP)
		require.NotEqual(t, first, second)
		lab.ping(second, 56)

		p.SkipOutput()
		require.NoError(t, h.Close())
		server.saw(p, "RELEASE")
		require.Equal(t, second, h.nextLease(client.LeaseReleased).Addr)
		netlab.CheckCapture(t, stopCapture(), h.Interface("tap0").HardwareAddr())
	}, realDibbler, realKea, realDnsmasq)
}

func TestHostGetsAPrefix(t *testing.T) {
	withRealServers(t, func(t *testing.T, lab tapLab, server realServer) {
		server.start(lab.Namespace, server.stateful)
		for _, alone := range []bool{false, true} {
			h := lab.startHost(sixstack.Config{Client: client.Config{Prefixes: 1, NoAddress: alone}})
			config := h.Snapshot()[0].DHCP
			require.Equal(t, alone, len(config.Addresses) == 0)
			require.Len(t, config.Prefixes, 1)
			prefix := config.Prefixes[0].Prefix
			require.Equal(t, 56, prefix.Bits())
			require.True(t, netip.MustParsePrefix("2001:db8:100::/48").Overlaps(prefix), prefix)
			if alone {
				require.Equal(t, prefix, h.nextLease(client.LeaseRenewed).Prefix)
			}
			require.NoError(t, h.Close())
		}
	}, realDibbler, realKea)
}

func TestHostExchangesLargePacketsWithLinux(t *testing.T) {
	t.Parallel()
	ours := netip.MustParsePrefix("2001:db8:1::2/64")
	for _, name := range []string{"tap offload", "tap plain", "tun offload", "tun plain"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lab, options := tapLab{netlab.New(t), t}, tun.Options{NoOffload: strings.HasSuffix(name, "plain")}
			open := lab.OpenTAP
			if strings.HasPrefix(name, "tun") {
				open = lab.OpenTUN
			}
			device := open("t0", options)
			lab.AddAddress("t0", "2001:db8:1::1/64")
			stopCapture := func() string { return "" }
			if name == "tap plain" {
				stopCapture = lab.Capture("t0")
			}
			h := startLabHost(t, device, sixstack.Config{Addresses: []netip.Prefix{ours}})

			linuxEcho := lab.ListenPacket("udp6", "[2001:db8:1::1]:7000")
			ourEcho, err := h.ListenPacket("udp", ":7001")
			require.NoError(t, err)
			go echoDatagrams(linuxEcho)
			go echoDatagrams(ourEcho)
			toLinux, err := h.Dial("udp", "[2001:db8:1::1]:7000")
			require.NoError(t, err)
			toUs := lab.Dial("udp6", "[2001:db8:1::2]:7001")
			for _, size := range []int{10, 1450, 3000, 30000} {
				lab.ping(ours.Addr(), size)
				_, err := h.Ping(patientContext(t), tapLabLinux, make([]byte, size))
				require.NoError(t, err)
				requireEcho(t, toLinux, size)
				requireEcho(t, toUs, size)
			}
			require.NotContains(t, h.Counters().Drops, "udp.checksum")

			refused := lab.Dial("udp6", "[2001:db8:1::2]:7002")
			_, err = refused.Write([]byte("anyone?"))
			require.NoError(t, err)
			require.NoError(t, refused.SetDeadline(time.Now().Add(netlab.Patience)))
			_, err = refused.Read(make([]byte, 1))
			require.ErrorContains(t, err, "connection refused", "Linux accepts our ICMPv6 error")
			if path := stopCapture(); path != "" {
				netlab.CheckCapture(t, path, h.Interface("t0").HardwareAddr())
			}
		})
	}
}

func echoDatagrams(c net.PacketConn) {
	b := make([]byte, 1<<16)
	for n, from, err := c.ReadFrom(b); err == nil; n, from, err = c.ReadFrom(b) {
		_, _ = c.WriteTo(b[:n], from) // the sender notices
	}
}

func TestHostEndsWithItsDevice(t *testing.T) {
	t.Parallel()
	lab := newTapLab(t)
	h := lab.startHost(sixstack.Config{Addresses: []netip.Prefix{netip.MustParsePrefix("2001:db8:1::2/64")}, DADProbes: -1})
	c, err := h.ListenPacket("udp", ":7")
	require.NoError(t, err)
	require.NoError(t, c.SetDeadline(time.Now().Add(netlab.Patience)))
	lab.IP("link delete dev tap0")
	_, _, err = c.ReadFrom(make([]byte, 1))
	require.ErrorContains(t, err, "the device was deleted")
	<-h.Done()
}
