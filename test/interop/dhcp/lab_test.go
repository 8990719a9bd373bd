//go:build linux

package dhcp

import (
	"encoding/json"
	"flag"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

const patience = netlab.Patience

func TestMain(m *testing.M) {
	// The tests wait for protocol timers, not for processors.
	_ = flag.Set("test.parallel", "16")
	programs.Main(m)
}

// machine is a namespace that can run our programs.
type machine struct {
	*netlab.Namespace
	t       *testing.T
	command string // the path of sixstack
}

func newMachine(t *testing.T) machine {
	ns := netlab.New(t)
	return machine{ns, t, programs.Sixstack(t)}
}

// newLink returns a machine that is 2001:db8:1::1 on br0, a bridge with some TAPs in it.
func newLink(t *testing.T, taps ...string) machine {
	m := newMachine(t)
	for _, tap := range taps {
		m.AddTAP(tap)
	}
	m.AddBridge("br0", taps...)
	m.AddAddress("br0", "2001:db8:1::1/64")
	return m
}

// plug returns a new machine whose eth0 is on m's br0.
func (m machine) plug(port string) machine {
	other := newMachine(m.t)
	m.AddVeth(port, other.Namespace, "eth0")
	m.Sysctl("net/ipv6/conf/"+port+"/disable_ipv6", "1")
	m.IP("link set %s master br0", port)
	return other
}

// launch starts a command of sixstack's. Its state is private to the machine.
func (m machine) launch(args string) *netlab.Process {
	return m.Start(m.command, strings.Fields(args+" --state-dir /var/lib/sixstack")...)
}

// sixstack is like launch, and waits until the command is ready.
func (m machine) sixstack(args string) *netlab.Process {
	m.t.Helper()
	p := m.launch(args)
	p.WaitFor(`ready (with|to)`, patience)
	return p
}

const configPath = "/etc/sixstack.toml"

func (m machine) serve(config string) *netlab.Process {
	m.t.Helper()
	m.WriteFile(configPath, config)
	return m.sixstack("server --trace --config " + configPath)
}

type lease struct {
	Address    netip.Addr
	Prefix     netip.Prefix
	Type, Name string
}

func (m machine) leases() (all []lease) {
	for line := range strings.Lines(m.Run(m.command, "leases", "--json", "--state-dir", "/var/lib/sixstack")) {
		var l lease
		require.NoError(m.t, json.Unmarshal([]byte(line), &l))
		all = append(all, l)
	}
	return all
}

func (m machine) metrics() string {
	return m.Run("curl", "-fsSg", "--noproxy", "*", "http://[::1]:9547/metrics")
}

// waitForAll waits for each pattern, in any order.
func waitForAll(t *testing.T, p *netlab.Process, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		p.WaitFor(pattern, patience)
	}
}
