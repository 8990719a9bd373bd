//go:build linux

package dhcp

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

// above returns a machine that is 2001:db8:N::2 on its "down", with a cable
// from m, which is 2001:db8:N::1 on its "up".
func (m machine) above(n int) machine {
	upper := newMachine(m.t)
	m.AddVeth("up", upper.Namespace, "down")
	m.AddAddress("up", fmt.Sprintf("2001:db8:%d::1/64", n))
	upper.AddAddress("down", fmt.Sprintf("2001:db8:%d::2/64", n))
	return upper
}

func (m machine) dibblerRelay(down, server string) {
	m.WriteFile("/etc/dibbler/relay.conf", fmt.Sprintf(`log-level 8
		iface %q {
			client multicast yes
			interface-id 5555
		}
		iface "up" {
			server %s
		}
		`, down, server))
	m.Start("dibbler-relay", "run").WaitFor(`Accepting messages`, patience)
}

func TestClientsThroughOurRelayToKea(t *testing.T) {
	eachClient(t, func(t *testing.T, c otherClient) {
		link := newLink(t)
		host, top := link.plug("v0"), link.above(2)
		kea := top.StartKea(`{"Dhcp6": {
			"interfaces-config": {"interfaces": ["down/2001:db8:2::2"]}, "renew-timer": 3, "rebind-timer": 600,
			"subnet6": [{"id": 1, "subnet": "2001:db8:1::/64", "pools": [{"pool": "2001:db8:1::100/128"}],
				"pd-pools": [{"prefix": "2001:db8:100::", "prefix-len": 56, "delegated-len": 56}]}],
			"mac-sources": ["client-link-addr-option"]}}`)
		link.sixstack("relay --down br0 --up up --server 2001:db8:2::2 --remote-id br0=32473,line-7 --trace")
		p := c.start(host)
		waitForAll(t, p, c.leases...)
		kea.WaitFor(`RENEW \(type 5\) received`, patience)
		require.Contains(t, top.ReadFile("/var/lib/kea/kea-leases6.csv"), ","+host.Interface("eth0").HardwareAddr.String()+",")
		c.release(host, p)
		waitForAll(t, kea, `DHCP6_RELEASE_NA `, `DHCP6_RELEASE_PD `)
	})
}

func TestClientsThroughDibblersRelay(t *testing.T) {
	eachClient(t, func(t *testing.T, c otherClient) {
		link := newLink(t)
		host, top := link.plug("v0"), link.above(2)
		server := top.serve(basicConfig(`listen = "down"`, ""))
		link.dibblerRelay("br0", "unicast 2001:db8:2::2")
		c.wholeLife(host, server)
	})
}

// The lower relay sends to ff05::1:3 from a port of its own.
func TestClientsThroughTwoOfOurRelays(t *testing.T) {
	eachClient(t, func(t *testing.T, c otherClient) {
		link := newLink(t)
		host, middle := link.plug("v0"), link.above(2)
		server := middle.above(3).serve(basicConfig(`listen = "down"`, `allow = { remote-id = "line-7", interface-id = "br0" }`))
		middle.sixstack("relay --down down --up up --server 2001:db8:3::2 --trace")
		link.sixstack("relay --down br0 --up up --source-port 5547 --remote-id br0=32473,line-7 --trace")
		c.wholeLife(host, server)
	})
}

func TestChainOfDibblersRelayAndOurs(t *testing.T) {
	t.Parallel()
	link := newLink(t)
	host, middle := link.plug("v0"), link.above(2)
	server := middle.above(3).serve(basicConfig(`listen = "down"`, `allow = { interface-id = "0x000015b3" }`))
	middle.sixstack("relay --down down --up up --trace")
	link.dibblerRelay("br0", "multicast yes")
	otherClients()["dhclient"].wholeLife(host, server)
}

func TestRelayAndServerOnTAPs(t *testing.T) {
	t.Parallel()
	for name, to := range map[string]string{"unicast": "--server 2001:db8:2::2", "multicast": ""} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			link := newLink(t, "down")
			link.AddTAP("up")
			link.AddTAP("tap0")
			link.AddBridge("br1", "up", "tap0")
			host, stop := link.plug("v0"), link.Capture("tap0")
			server := link.serve(basicConfig(`tap = { name = "tap0", addresses = "2001:db8:2::2/64" }`, ""))
			link.sixstack("relay --tap --down down --up up --addr down=2001:db8:1::2/64 --addr up=2001:db8:2::1/64 --trace " + to)
			otherClients()["dhclient"].wholeLife(host, server)
			capture := stop()
			require.NotEmpty(t, netlab.Tshark(t, capture, "dhcpv6.msgtype == 13 && dhcpv6.iaaddr.ip == 2001:db8:1::100"))
			require.Empty(t, netlab.Tshark(t, capture, "_ws.malformed"))
		})
	}
}
