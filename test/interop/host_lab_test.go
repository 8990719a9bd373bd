package interop_test

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

// tapLab is a namespace where Linux is 2001:db8:1::1 on br0, a bridge with tap0 in it.
type tapLab struct {
	*netlab.Namespace
	t *testing.T
}

var (
	tapLabLinux = netip.MustParseAddr("2001:db8:1::1")
	tapLabDNS   = []netip.Addr{netip.MustParseAddr("2001:db8:1::53")}
)

func newTapLab(t *testing.T) tapLab {
	ns := netlab.New(t)
	ns.AddTAP("tap0")
	ns.AddBridge("br0", "tap0")
	ns.AddAddress("br0", "2001:db8:1::1/64")
	return tapLab{ns, t}
}

// advertise starts radvd with the link's prefix and more settings.
func (l tapLab) advertise(settings string) {
	l.StartRadvd(`interface br0 { AdvSendAdvert on; ` + settings + ` prefix 2001:db8:1::/64 {}; };`)
}

// ping pings from Linux with so many bytes of data.
func (l tapLab) ping(to netip.Addr, size int) {
	l.t.Helper()
	out := l.Run("ping", "-n", "-c", "1", "-w", "30", "-s", fmt.Sprint(size), to.String())
	require.Contains(l.t, out, fmt.Sprintf("%d bytes from %v", size+8, to.WithZone("")))
	require.NotContains(l.t, out, "wrong data")
}

// labHost is a host of the library, with its lease events.
type labHost struct {
	*sixstack.Host
	t *testing.T

	mu     sync.Mutex
	leases []client.LeaseEvent
}

// startHost returns a host on tap0 that is ready.
func (l tapLab) startHost(cfg sixstack.Config) *labHost {
	l.t.Helper()
	return startLabHost(l.t, l.OpenTAP("tap0", tun.Options{NoOffload: cfg.NoOffload}), cfg)
}

func startLabHost(t *testing.T, device tun.Device, cfg sixstack.Config) *labHost {
	t.Helper()
	h := &labHost{t: t}
	cfg.OnEvent = func(e stack.Event) {
		t.Log(e.Time.Format("05.000"), e)
		if lease, ok := e.Detail.(client.LeaseEvent); ok {
			h.mu.Lock()
			defer h.mu.Unlock()
			h.leases = append(h.leases, lease)
		}
	}
	var err error
	h.Host, err = sixstack.Open(device, cfg)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, h.Close()) })
	require.NoError(t, h.WaitReady(patientContext(t)))
	return h
}

func patientContext(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), netlab.Patience)
	t.Cleanup(cancel)
	return ctx
}

// address waits for a usable address of some origin.
func (h *labHost) address(origin nd.Origin) (addr netip.Addr) {
	h.t.Helper()
	netlab.Eventually(h.t, "an address from "+string(origin), func() bool {
		for _, a := range h.Snapshot()[0].Addresses {
			if a.Origin == origin && a.Usable() {
				addr = a.Addr
			}
		}
		return addr.IsValid()
	})
	return addr
}

// nextLease waits for a change, and forgets it and those before it.
func (h *labHost) nextLease(change client.LeaseChange) (lease client.LeaseEvent) {
	h.t.Helper()
	netlab.Eventually(h.t, "a lease to be "+string(change), func() bool {
		h.mu.Lock()
		defer h.mu.Unlock()
		i := slices.IndexFunc(h.leases, func(l client.LeaseEvent) bool { return l.Change == change })
		if i >= 0 {
			lease, h.leases = h.leases[i], h.leases[i+1:]
		}
		return i >= 0
	})
	return lease
}

func (h *labHost) forgetLeases() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.leases = nil
}

func (h *labHost) requireDNS() {
	h.t.Helper()
	servers, search := h.DNS()
	require.Equal(h.t, tapLabDNS, servers)
	require.Equal(h.t, []string{"lab.example"}, search)
}

// requireEcho sends a datagram on c and wants it back.
func requireEcho(t *testing.T, c net.Conn, size int) {
	t.Helper()
	sent, got := strings.Repeat("0123456789", size/10), make([]byte, 2*size)
	require.NoError(t, c.SetDeadline(time.Now().Add(netlab.Patience)))
	_, err := c.Write([]byte(sent))
	require.NoError(t, err)
	n, err := c.Read(got)
	require.NoError(t, err)
	require.Equal(t, sent, string(got[:n]))
}

// realServer is a DHCPv6 server for a tapLab. It sets T1 to two seconds and T2
// to four, and delegates from 2001:db8:100::/48; dnsmasq can do none of that.
type realServer struct {
	name                string
	start               func(*netlab.Namespace, string) *netlab.Process
	stateless, stateful string
	// logs matches the line for a message, with its name for %s.
	logs, inform string
}

func (s realServer) saw(p *netlab.Process, message string) {
	p.WaitFor(fmt.Sprintf(s.logs, message), netlab.Patience)
}

const (
	dibblerLabOptions = "option dns-server 2001:db8:1::53\noption domain lab.example\n"
	keaLabStart       = `{"Dhcp6": {
		"interfaces-config": {"interfaces": ["br0"]},
		"renew-timer": 2, "rebind-timer": 4, "preferred-lifetime": 300, "valid-lifetime": 600,
		"option-data": [{"name": "dns-servers", "data": "2001:db8:1::53"}, {"name": "domain-search", "data": "lab.example"}],
		"subnet6": [{"id": 1, "subnet": "2001:db8:1::/64", "interface": "br0"`
	dnsmasqLabOptions = "interface=br0\ndhcp-option=option6:dns-server,[2001:db8:1::53]\ndhcp-option=option6:domain-search,lab.example\n"
)

//nolint:misspell // Dibbler's keyword
var (
	realDibbler = realServer{
		name: "dibbler", start: (*netlab.Namespace).StartDibbler, logs: `Received %s on`, inform: "INF-REQUEST",
		stateless: "stateless\niface \"br0\" {\n" + dibblerLabOptions + "}\n",
		stateful: `iface "br0" {
			t1 2
			t2 4
			prefered-lifetime 300
			valid-lifetime 600
			class {
				pool 2001:db8:1::100-2001:db8:1::1ff
			}
			pd-class {
				pd-pool 2001:db8:100::/48
				pd-length 56
			}
			` + dibblerLabOptions + "}\n",
	}
	realKea = realServer{
		name: "kea", start: (*netlab.Namespace).StartKea, logs: `%s \(type \d+\) received`, inform: "INFORMATION_REQUEST",
		stateless: keaLabStart + `}]}}`,
		stateful: keaLabStart + `, "pools": [{"pool": "2001:db8:1::100/120"}],
			"pd-pools": [{"prefix": "2001:db8:100::", "prefix-len": 48, "delegated-len": 56}]}]}}`,
	}
	realDnsmasq = realServer{
		name: "dnsmasq", start: (*netlab.Namespace).StartDnsmasq, logs: `DHCP%s\(br0\)`, inform: "INFORMATION-REQUEST",
		stateless: dnsmasqLabOptions + "dhcp-range=2001:db8:1::,static\n",
		stateful:  dnsmasqLabOptions + "dhcp-range=2001:db8:1::100,2001:db8:1::1ff,64,10m\n",
	}
)

func withRealServers(t *testing.T, test func(*testing.T, tapLab, realServer), servers ...realServer) {
	t.Parallel()
	for _, s := range servers {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			test(t, newTapLab(t), s)
		})
	}
}
