//go:build linux

package service

import (
	"flag"
	"strings"
	"testing"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

const patience = netlab.Patience

func TestMain(m *testing.M) {
	// The tests wait for protocol timers, not for processors.
	_ = flag.Set("test.parallel", "16")
	programs.Main(m)
}

// machine is a namespace that can run the command.
type machine struct {
	*netlab.Namespace
	t       *testing.T
	command string
}

func newMachine(t *testing.T) machine {
	ns := netlab.New(t)
	return machine{ns, t, programs.Sixstack(t)}
}

// newPair returns a machine that is 2001:db8:1::1 on down0, and one whose eth0 is there.
func newPair(t *testing.T) (upstream, host machine) {
	upstream, host = newMachine(t), newMachine(t)
	upstream.AddVeth("down0", host.Namespace, "eth0")
	upstream.AddAddress("down0", "2001:db8:1::1/64")
	return upstream, host
}

// newChain puts a machine before a pair: it is 2001:db8:2::1 on down0, and the
// middle one is 2001:db8:2::2 on up0.
func newChain(t *testing.T) (upstream, middle, host machine) {
	middle, host = newPair(t)
	upstream = newMachine(t)
	upstream.AddVeth("down0", middle.Namespace, "up0")
	upstream.AddAddress("down0", "2001:db8:2::1/64")
	middle.AddAddress("up0", "2001:db8:2::2/64")
	upstream.IP("route add 2001:db8:1::/64 via 2001:db8:2::2")
	return upstream, middle, host
}

const (
	serverFlags = "server --iface down0 --prefix 2001:db8:1::/64 --pool 2001:db8:1::100-2001:db8:1::100 --rapid-commit"
	stateFlag   = " --state-dir /var/lib/sixstack"
)

func (m machine) launch(args string) *netlab.Process {
	return m.Start(m.command, strings.Fields(args+stateFlag)...)
}

// sixstack is like launch, and waits until the command is ready.
func (m machine) sixstack(args string) *netlab.Process {
	m.t.Helper()
	p := m.launch(args)
	p.WaitFor(`ready (with|to)`, patience)
	return p
}

// lease runs a client on eth0 until it is configured, and returns what it printed.
func (m machine) lease(flags ...string) string {
	m.t.Helper()
	return m.Run(m.command, append(strings.Fields("client --iface eth0 --dhcp stateful --rapid-commit --once"+stateFlag), flags...)...)
}

func (m machine) awaitAddress(addr string) {
	m.t.Helper()
	netlab.Eventually(m.t, "the address "+addr, func() bool { return strings.Contains(m.IP("-6 address show"), addr) })
}

func (m machine) metrics() string {
	return m.Run("curl", "-fsSg", "--noproxy", "*", "http://[::1]:9547/metrics")
}

// script writes a private program.
func (m machine) script(path, body string) {
	m.WriteFile(path, "#!/bin/sh\n"+body+"\n")
	m.Run("chmod", "755", path)
}
