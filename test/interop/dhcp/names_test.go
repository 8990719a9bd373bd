//go:build linux

package dhcp

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

// nameLab is a link, with a name server somewhere on it to ask.
type nameLab struct {
	machine
	at string
}

func (l nameLab) dig(question ...string) string {
	out, err := l.Try("dig", append([]string{"+short", "+time=5", "@" + l.at}, question...)...)
	if err != nil {
		return err.Error()
	}
	return strings.TrimSpace(out)
}

func (l nameLab) expect(want string, question ...string) {
	l.t.Helper()
	netlab.Eventually(l.t, strings.Join(question, " ")+" to be "+want, func() bool { return l.dig(question...) == want })
}

func (l nameLab) join(tap, flags string) *netlab.Process {
	return l.launch("host --dhcp stateful --tap " + tap + " --hostname " + tap + " " + flags)
}

func leased(p *netlab.Process) string {
	return p.WaitFor(`ready with .*(2001:[0-9a-f:]+)`, patience)[1]
}

// checkFlags starts a host for each choice of who updates DNS, and returns the
// one that leaves it to the server.
func (l nameLab) checkFlags() (host *netlab.Process, addr string) {
	own, none, nobody := l.join("own", "--dns-update client"), l.join("none", "--dns-update not-server"), l.join("nobody", "--dns-update nobody")
	ownAddr, unnamed := leased(own), []string{leased(none), leased(nobody)}
	host = l.join("pc", "") // Last, so that once it is in DNS the others would be too.
	addr = leased(host)
	l.expect(addr, "pc.example.org", "AAAA")
	l.expect("pc.example.org.", "+tcp", "-x", addr)
	l.expect("own.example.org.", "-x", ownAddr)
	for _, name := range []string{"own", "none", "nobody"} {
		require.Empty(l.t, l.dig(name+".example.org", "AAAA"))
	}
	for _, addr := range unnamed {
		require.Empty(l.t, l.dig("-x", addr))
	}
	return host, addr
}

func newNameLab(t *testing.T, at string) nameLab {
	netlab.Require(t, "dig")
	return nameLab{newLink(t, "pc", "own", "none", "nobody", "tap0"), at}
}

const namesFlags = " --prefix 2001:db8:1::/64 --routerless --preference 255 --domain example.org --honor-no-dns"

func TestDigReadsTheNamesOfLeases(t *testing.T) {
	t.Parallel()
	for at, device := range map[string]string{"2001:db8:1::1": "--iface br0", "2001:db8:1::2": "--tap tap0 --addr 2001:db8:1::2/64"} {
		t.Run(strings.Fields(device)[0][2:], func(t *testing.T) {
			t.Parallel()
			l := newNameLab(t, at)
			l.StartDnsmasq("listen-address=::1\nbind-interfaces\nhost-record=far.example,2001:db8:9::9\n")
			command := "server " + device + namesFlags + " --metrics [::1]:9547 --forward-dns ::1 --serve-dns " + at
			server := l.sixstack(command)
			host, addr := l.checkFlags()
			require.Contains(t, host.Output(), at, "clients are sent to the name server")
			l.expect("2001:db8:9::9", "far.example", "AAAA")
			require.Regexp(t, `name_questions_total{outcome="forwarded"} [1-9]`, l.metrics())

			server.Kill()
			l.sixstack(command)
			l.expect(addr, "pc.example.org", "AAAA")
			require.NoError(t, host.Stop())
			l.expect("", "pc.example.org", "AAAA")
			l.expect("", "-x", addr)
		})
	}
}

func TestKnotIsUpdated(t *testing.T) {
	t.Parallel()
	const key, reverse = "c2l4c3RhY2sgdGVzdCBrZXksIG5vdCBhIHNlY3JldCE=", "8.b.d.0.1.0.0.2.ip6.arpa"
	l := newNameLab(t, "2001:db8:1::1")
	l.WriteFile("/etc/update.key", "hmac-sha256:dhcp:"+key+"\n")
	server := l.sixstack("server --iface br0" + namesFlags +
		" --valid-lifetime 10 --update-dns 2001:db8:1::1 --update-key /etc/update.key --update-reverse 2001:db8::/32")

	// While the name server is down, leases are granted all the same.
	early := leased(l.join("tap0", ""))
	server.WaitFor(`cannot add tap0.example.org.* trying again`, patience)

	const empty = "@ 60 SOA ns.example. root.example. 1 60 60 60 60\n@ 60 NS ns.example.\n"
	l.StartKnot(netlab.Knot{Addr: l.at, Secret: key, Zones: map[string]string{"example.org": empty, reverse: empty}})
	host, addr := l.checkFlags()
	l.expect(early, "tap0.example.org", "AAAA")

	host.Kill() // Its lease has to run out.
	l.expect("", "pc.example.org", "AAAA")
	l.expect("", "-x", addr)
}
