//go:build linux

package dhcp

import (
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

const (
	secret      = "0123456789abcdef"
	keyConfig   = "iface = \"br0\"\nkey = { realm = \"example.org\", id = 1, secret = \"" + secret + "\" }"
	dibblerAuth = "auth-protocol delayed\nauth-realm \"example.org\"\n"
	dibblerKey  = "/var/lib/dibbler/AAA/AAA-key-00000001"
)

func TestDibblersClientAuthenticates(t *testing.T) {
	t.Parallel()
	link := newLink(t)
	host := link.plug("v0")
	server := link.serve(basicConfig("", keyConfig))

	stranger := otherClients()["dhclient"].start(link.plug("v1"))
	server.WaitFor(`not signed with the client's key`, patience)
	stranger.Kill()

	host.WriteFile(dibblerKey, secret)
	p := startDibblerClient(host, dibblerAuth+"auth-methods digest-hmac-md5", "ia")
	waitForAll(t, p, `Checking delayed-auth`, `^ADDR1=2001:db8:1::100$`)

	// Dibbler 1.0.1 forgets its key after that, and what it cannot sign is refused.
	p.WaitFor(`Can't sign delayed-auth option`, patience)
	server.WaitFor(host.LinkLocal("eth0").String()+`, why the message is not signed`, patience)
	require.NotContains(t, server.Output(), "renewed")
}

func TestOurClientAuthenticatesToDibbler(t *testing.T) {
	t.Parallel()
	const duid = "00:03:00:01:02:00:00:00:00:01"
	link := newLink(t, "tap0", "wrong")
	link.WriteFile(dibblerKey, secret)
	link.WriteFile("/var/lib/dibbler/AAA/keys-mapping", duid+", 0x00000001\n")
	// Its "auth-required" would drop every Solicit, since none names a key.
	dibbler := link.StartDibbler("log-level 8\n" + dibblerAuth + "iface \"br0\" {\n t1 3\n class {\n pool 2001:db8:1::100-2001:db8:1::100\n }\n}\n")

	id, err := dhcpv6.ParseDUID(duid)
	require.NoError(t, err)
	wrong := link.host("wrong", client.Config{DUID: id, AuthKeys: []dhcpv6.DelayedKey{{Realm: "example.org", ID: 1, Secret: []byte("another")}}})
	netlab.Eventually(t, "a bad signature", func() bool { return wrong.Client().Counters().Drops[client.DropAuth] > 0 })
	require.NoError(t, wrong.Close())
	require.NotContains(t, dibbler.Output(), "Received REQUEST")

	host := link.sixstack("host --tap tap0 --dhcp stateful --duid " + duid + " --auth-key example.org,1," + dibblerKey)
	host.WaitFor(`2001:db8:1::100 renewed`, patience)
	digests := dibbler.WaitFor(`received digest: (\S+)\n.*proper digest: (\S+)\n`, patience)
	require.Equal(t, digests[2], digests[1])
}

func TestDhcpcdObeysReconfigure(t *testing.T) {
	t.Parallel()
	link := newLink(t)
	host := link.plug("v0")
	pool := func(addr string) string {
		return "[[network]]\niface = \"br0\"\nsubnet = { prefix = \"2001:db8:1::/64\", pools = \"" + addr + "/128\" }"
	}
	server := link.serve(pool("2001:db8:1::100"))
	p := startDhcpcd(host, "option dhcp6_reconfigure_accept")
	waitForAll(t, p, `accepted reconfigure key`, `^reason=BOUND6$`)

	link.WriteFile(configPath, pool("2001:db8:1::200"))
	server.Signal(syscall.SIGHUP)
	server.WaitFor(`reconfiguring 1 client`, patience)
	waitForAll(t, p, `RECONFIGURE6 from`, `^new_dhcp6_ia_na1_ia_addr\d=2001:db8:1::200$`)
}
