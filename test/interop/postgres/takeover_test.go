//go:build linux

package postgres

import (
	"fmt"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

// await sends a message, if there is one, until a message of some type comes.
func (s socket) await(t *testing.T, want dhcpv6.MessageType, ask *dhcpv6.Message) (answer dhcpv6.Message, raw []byte) {
	t.Helper()
	netlab.Eventually(t, fmt.Sprint("a ", want), func() bool {
		if ask != nil {
			s.send(*ask)
		}
		require.NoError(t, s.SetReadDeadline(time.Now().Add(300*time.Millisecond)))
		for raw = make([]byte, 1500); ; {
			n, err := s.Read(raw)
			if err != nil {
				return false
			}
			answer, err = dhcpv6.Parse(raw[:n])
			if forUs := ask == nil || ask.ID == answer.ID; err == nil && answer.Type == want && forUs {
				raw = raw[:n]
				return true
			}
		}
	})
	return answer, raw
}

const laptop = dhcpv6.DUID("\x00\x02\x00\x00\x7e\xd9laptop")

// lease gets the laptop an address with a name, a prefix and a Reconfigure key.
func (s socket) lease(t *testing.T, id uint32) dhcpv6.Message {
	t.Helper()
	reply, _ := s.await(t, dhcpv6.Reply, &dhcpv6.Message{Type: dhcpv6.Solicit, ID: transactionID(id), Options: dhcpv6.Options{
		dhcpv6.ClientID(laptop), dhcpv6.RapidCommit{}, dhcpv6.ReconfigureAccept{}, dhcpv6.IA{ID: 1}, dhcpv6.IA{Type: dhcpv6.IAPD, ID: 2},
		dhcpv6.FQDN{Flags: dhcpv6.FQDNServerUpdates, Name: "laptop"},
	}})
	return reply
}

const (
	laptopAddr, laptopPrefix = "2001:db8:1::100", "2001:db8:100::/56"
	onlyForLaptop            = `
		[[network]]
		iface = "eth0"
		domain = "lab.example"
		subnet = { prefix = "2001:db8:1::/64", pools = "2001:db8:1::100-2001:db8:1::100" }
		delegation = { prefix = "2001:db8:100::/56", length = 56 }`
)

func (l *lab) resolves(at string) bool {
	out, err := l.link.Try("dig", "+short", "+tries=1", "+time=2", "@"+at, "laptop.lab.example", "AAAA")
	return err == nil && strings.TrimSpace(out) == laptopAddr
}

// awaitDuties waits until a server has the laptop's route and name, or has neither.
func (n *node) awaitDuties(has bool) {
	n.lab.t.Helper()
	netlab.Eventually(n.lab.t, fmt.Sprint("the route at ", n.name, " to be ", has), func() bool { return (n.IP("-6 route show %s", laptopPrefix) != "") == has })
	netlab.Eventually(n.lab.t, fmt.Sprint("the name at ", n.name, " to be ", has), func() bool { return n.lab.resolves(n.addr) == has })
}

func TestNamesRoutesAndKeysFollow(t *testing.T) {
	netlab.Require(t, "dig")
	l := newLab(t)
	a, b := l.newPair(func(n *node) string {
		return fmt.Sprintf("rapid-commit = true\ninstall-routes = true\nnames = { serve = %q }\n%s", n.addr, onlyForLaptop)
	})
	client := l.listen()
	reply := client.lease(t, 1)
	grant, _ := dhcpv6.Get[dhcpv6.Authentication](reply.Options)
	key, ok := grant.ReconfigureKey()
	require.True(t, ok)
	replay := grant.Replay
	tookOver := func(successor *node) {
		t.Helper()
		successor.awaitHealth("serving")
		successor.awaitDuties(true)
		successor.Signal(syscall.SIGHUP)
		for last := replay; replay <= last; { // The last server's may still be in the socket.
			reconfigure, raw := client.await(t, dhcpv6.Reconfigure, nil)
			require.Equal(t, reply.Options.ServerID(), reconfigure.Options.ServerID())
			counter, err := key.Verify(raw)
			require.NoError(t, err)
			if counter>>32 > last>>32 {
				replay = counter
			}
		}
	}
	a.awaitDuties(true)
	b.awaitDuties(false)

	require.NoError(t, a.Stop())
	require.NotContains(t, l.db.SQL(`select holder from sixstack.groups`), "/var/lib/a", "it gave up its claim")
	tookOver(b)
	a.launch()
	a.awaitHealth("standby")
	a.awaitDuties(false)

	b.Signal(syscall.SIGSTOP)
	tookOver(a)
	b.Signal(syscall.SIGCONT)
	b.awaitHealth("standby")
	b.awaitDuties(false)

	a.Kill()
	tookOver(b)
	require.NotEmpty(t, a.IP("-6 route show %s", laptopPrefix), "a crash leaves the routes")
	a.launch()
	a.awaitDuties(false)

	require.NoError(t, a.Stop())
	require.NoError(t, b.Stop())
	require.NotEmpty(t, b.IP("-6 route show %s", laptopPrefix), "without a successor the routes stay")
}

func TestServersOnTAPsTakeTurns(t *testing.T) {
	netlab.Require(t, "dig")
	l := newLab(t)
	a, b := l.newNode("a"), l.newNode("b")
	for _, n := range []*node{a, b} {
		n.AddTAP("tap0")
		n.AddBridge("br0", "eth0", "tap0") // The address of eth0 passes to the TAP's stack.
		n.Process = n.Start(l.command, "server", "--tap", "tap0", "--addr", n.addr+"/64", "--serve-dns", n.addr, "--domain", "lab.example",
			"--prefix", "2001:db8:1::/64", "--pool", laptopAddr+"/128", "--rapid-commit",
			"--store", l.db.URL(), "--metrics", "[::1]:9547", "--state-dir", "/var/lib/"+n.name)
	}
	client := l.listen()
	for turn := range uint32(3) {
		serving, standby := l.sortOut(a, b)
		client.lease(t, turn)
		netlab.Eventually(t, "the name at "+serving.name+" alone", func() bool { return l.resolves(serving.addr) && !l.resolves(standby.addr) })
		if turn < 2 {
			serving.Signal(syscall.SIGSTOP)
			standby.awaitHealth("serving")
			serving.Signal(syscall.SIGCONT)
		}
	}
}

// A server that is cut off sees leases run out, which its successor has renewed.
func TestCutOffServerLeavesDNSAlone(t *testing.T) {
	const secret = "c2l4c3RhY2sgdGVzdCBrZXkgZm9yIEtub3QgRE5TISE="
	netlab.Require(t, "dig")
	l := newLab(t)
	l.link.StartKnot(netlab.Knot{Addr: "2001:db8:1::1", Secret: secret, Zones: map[string]string{
		"lab.example": "$TTL 300\n@ SOA ns.example. nobody.invalid. 1 3600 600 86400 5\n@ NS ns.example.\n",
	}})
	a, b := l.newPair(func(n *node) string {
		lifetime := map[string]string{"a": "8s", "b": "1h"}[n.name]
		return fmt.Sprintf("rapid-commit = true\nvalid-lifetime = %q\nnames.update = { server = \"2001:db8:1::1\", key = \"hmac-sha256:dhcp:%s\" }\n%s",
			lifetime, secret, onlyForLaptop)
	})
	client, id := l.listen(), uint32(0)
	netlab.Eventually(t, "the name", func() bool {
		id++
		client.lease(t, id)
		return strings.Contains(a.Output(), "added laptop")
	})
	a.cut()
	b.awaitHealth("serving")
	client.lease(t, id+1)
	require.Equal(t, "cannot remove", a.WaitFor(`(cannot remove|removed) laptop`, patience)[1])
	a.mend()
	a.awaitHealth("standby")
	netlab.Eventually(t, "the name to be there still", func() bool { return l.resolves("2001:db8:1::1") })
}

// These are the commands of docs/postgres.md.
func TestDhcpcdRenewsAtTheSuccessor(t *testing.T) {
	netlab.Require(t, "dhcpcd")
	l := newLab(t)
	a, b, client := l.newNode("a"), l.newNode("b"), netlab.New(t)
	for _, n := range []*node{a, b} {
		n.WriteFile("/etc/pgpass", "*:*:dhcp:dhcp:"+netlab.PostgresPassword+"\n")
		n.Run("chmod", "600", "/etc/pgpass")
		n.Process = n.Start("env", "PGPASSFILE=/etc/pgpass", l.command, "server", "--iface", "eth0", "--prefix", "2001:db8:1::/64",
			"--store", "postgres://dhcp@["+databaseAddr+"]/dhcp", "--metrics", "[::1]:9547",
			"--state-dir", "/var/lib/"+n.name, "--preferred-lifetime", "10s", "--valid-lifetime", "10m")
	}
	a, b = l.sortOut(a, b)
	plug(l.link, "to-client", client, "eth0")
	client.WriteFile("/etc/dhcpcd.conf", "noipv6rs\nnodelay\nduid\nia_na 1\n")
	dhcpcd := client.Start("dhcpcd", "--ipv6only", "--nobackground", "--script", "/usr/bin/env", "eth0")
	addr := netip.MustParseAddr(dhcpcd.WaitFor(`^new_dhcp6_ia_na1_ia_addr1=(\S+)\n`, patience)[1])
	require.Equal(t, addr.String(), l.db.SQL(`select address from sixstack.leases where valid_until > now()`))
	a.Kill()
	dhcpcd.SkipOutput()
	b.WaitFor(`renewed `+addr.String(), patience)
	dhcpcd.WaitFor(`^reason=RENEW6$`, patience)
	require.Equal(t, addr.String(), l.db.SQL(`select address from sixstack.leases`))
}
