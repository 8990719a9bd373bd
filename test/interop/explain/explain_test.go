package explain

import (
	"io"
	"net"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/trace"
)

// diagnosis returns what is said after the narration.
func diagnosis(t *testing.T, path string) string {
	file, err := os.Open(path)
	require.NoError(t, err)
	defer file.Close()
	var out strings.Builder
	require.NoError(t, trace.Explain(file, trace.Config{Narration: &out}))
	_, end, _ := strings.Cut(out.String(), "\nRead ")
	t.Log(end)
	return end
}

// narrowPath is a client, a router whose second link has an MTU of 1,300, and a
// server that does not know it.
type narrowPath struct{ client, router, server *netlab.Namespace }

func newNarrowPath(t *testing.T) narrowPath {
	p := narrowPath{netlab.New(t), netlab.New(t), netlab.New(t)}
	p.router.Sysctl("net/ipv6/conf/all/forwarding", "1")
	p.client.AddVeth("eth0", p.router, "wide")
	p.server.AddVeth("eth0", p.router, "narrow")
	p.router.IP("link set narrow mtu 1300")
	p.client.AddAddress("eth0", "2001:db8:1::2/64")
	p.router.AddAddress("wide", "2001:db8:1::1/64")
	p.router.AddAddress("narrow", "2001:db8:2::1/64")
	p.server.AddAddress("eth0", "2001:db8:2::2/64")
	p.client.IP("-6 route add default via 2001:db8:1::1")
	p.server.IP("-6 route add default via 2001:db8:2::1")
	return p
}

// upload writes two full segments and a small one, and returns the server's end.
func (p narrowPath) upload(t *testing.T, before func()) net.Conn {
	listener := p.server.Listen("tcp", "[2001:db8:2::2]:9")
	c := p.client.Dial("tcp", "[2001:db8:2::2]:9")
	accepted, err := listener.Accept()
	require.NoError(t, err)
	t.Cleanup(func() { accepted.Close() })
	before()
	for _, size := range []int{2 * 1428, 100} {
		_, err = c.Write(make([]byte, size))
		require.NoError(t, err)
	}
	return accepted
}

func (p narrowPath) awaitRetransmissions(t *testing.T) {
	netlab.Eventually(t, "four time-outs", func() bool {
		return regexp.MustCompile(`backoff:[4-9]`).MatchString(p.client.Run("ss", "-tni"))
	})
}

func drop(ns *netlab.Namespace, hook, match string) {
	ns.Run("nft", "add table ip6 t; add chain ip6 t c { type filter hook "+hook+" priority 0; }; add rule ip6 t c "+match+" drop")
}

func TestPathMTU(t *testing.T) {
	const tooBig = "icmpv6 type packet-too-big"
	for name, c := range map[string]struct {
		fault func(narrowPath)
		says  string
	}{
		"the router's message is dropped": {func(p narrowPath) { drop(p.router, "output", tooBig) }, "No Packet Too Big came back"},
		"the client's firewall drops it":  {func(p narrowPath) { drop(p.client, "input", tooBig) }, "ignores the Packet Too Big that gives an MTU of 1300"},
		"the server is dead":              {func(p narrowPath) { drop(p.server, "input", "meta l4proto tcp") }, ""},
		"discovery works":                 {nil, ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newNarrowPath(t)
			stop := p.client.Capture("eth0")
			if c.fault == nil {
				accepted := p.upload(t, func() {})
				require.NoError(t, accepted.SetDeadline(time.Now().Add(netlab.Patience)))
				_, err := io.CopyN(io.Discard, accepted, 2*1428+100)
				require.NoError(t, err)
			} else {
				p.upload(t, func() { c.fault(p) })
				p.awaitRetransmissions(t)
			}
			said := diagnosis(t, stop())
			require.Equal(t, c.says != "", strings.Contains(said, "black hole"), said)
			require.Contains(t, said, c.says)
		})
	}
}

func TestSilentNeighbor(t *testing.T) {
	t.Parallel()
	a, b := netlab.New(t), netlab.New(t)
	a.AddVeth("eth0", b, "eth0")
	a.AddAddress("eth0", "2001:db8::a/64")
	b.AddAddress("eth0", "2001:db8::b/64")
	stop := a.Capture("eth0")
	send := func(to, state string) {
		_, err := a.Dial("udp", "["+to+"]:9").Write([]byte("x"))
		require.NoError(t, err)
		netlab.Eventually(t, to+" to be "+state, func() bool { return strings.Contains(a.IP("-6 neigh show %s", to), state) })
	}
	send("2001:db8::b", "lladdr")
	// Two rounds, since the capture's times are those at which a busy test read it.
	send("2001:db8::dead", "FAILED")
	send("2001:db8::dead", "FAILED")
	said := diagnosis(t, stop())
	require.Regexp(t, `2001:db8::a sent \d Neighbor Solicitations for 2001:db8::dead,`, said)
	require.Equal(t, 1, strings.Count(said, "A neighbor does not answer"), said)
}
