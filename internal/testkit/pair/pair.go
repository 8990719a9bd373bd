// Package pair sets up what most transport tests need: two hosts that can reach
// each other at once, on an in-memory switch.
package pair

import (
	"net"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// Pair is hosts A, at 2001:db8::a, and B, at 2001:db8::b.
type Pair struct {
	Switch       *vswitch.Switch
	A, B         *sixstack.Host
	PortA, PortB *vswitch.Port
}

// New starts both hosts with cfg, until the test ends. Its seed, which must not
// be zero, decides everything.
func New(t testing.TB, cfg sixstack.Config, options ...vswitch.Option) *Pair {
	p := &Pair{Switch: vswitch.New(cfg.Seed, options...)}
	p.PortA, p.PortB = p.Switch.Port("a"), p.Switch.Port("b")
	p.A = Host(t, p.PortA, "2001:db8::a/64", cfg)
	cfg.Seed = ^cfg.Seed
	p.B = Host(t, p.PortB, "2001:db8::b/64", cfg)
	return p
}

// Host starts a host with a static address and no DAD, until the test ends.
func Host(t testing.TB, port tun.Device, address string, cfg sixstack.Config) *sixstack.Host {
	cfg.Addresses, cfg.DADProbes = append([]netip.Prefix{netip.MustParsePrefix(address)}, cfg.Addresses...), -1
	h, err := sixstack.Open(port, cfg)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, h.Close()) })
	return h
}

// Connect returns both ends of a new connection from A to B.
func (p *Pair) Connect(t testing.TB) (a, b *tcp.Conn) {
	l, err := p.B.Listen("tcp", "[2001:db8::b]:0")
	require.NoError(t, err)
	defer l.Close()
	var ends [2]net.Conn
	ends[0], err = p.A.Dial("tcp", l.Addr().String())
	require.NoError(t, err)
	ends[1], err = l.Accept()
	require.NoError(t, err)
	return ends[0].(*tcp.Conn), ends[1].(*tcp.Conn)
}
