//go:build linux

package dhcp

import (
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestOperatingAServer(t *testing.T) {
	t.Parallel()
	link := newLink(t, "tap0")
	config := func(subnet string) string {
		return "metrics = \"[::1]:9547\"\n[[network]]\niface = \"br0\"\nsubnet = { prefix = \"" + subnet + "\" }\n"
	}
	server := link.serve(config("2001:db8:1::/64"))
	host := link.sixstack("host --tap tap0 --dhcp stateful --hostname pc")
	first := link.leases()
	require.Len(t, first, 1)
	require.Regexp(t, `(?m)^`+first[0].Address.String()+` +active .* br0 +IA_NA .* pc$`,
		link.Run(link.command, "leases", "--state-dir", "/var/lib/sixstack"))
	require.Contains(t, link.metrics(), `sixstack_dhcpv6_leases{state="active"} 1`+"\n")

	second := link.launch("server --iface lo --prefix fd00::/64")
	require.ErrorContains(t, second.Wait(patience), "exit status 1")
	require.Contains(t, second.Output(), "the lease store is in use by another process")

	link.WriteFile(configPath, config("2001:db8:2::1/64"))
	server.Signal(syscall.SIGHUP)
	server.WaitFor(`keeping the old settings: /etc/sixstack.toml:4: network\[0\].subnet.prefix`, patience)
	require.Equal(t, first, link.leases())

	require.NoError(t, server.Stop())
	require.Equal(t, first, link.leases(), "they are read from the file now")
	server = link.serve(config("2001:db8:1::/64"))
	link.WriteFile(configPath, config("2001:db8:2::/64"))
	server.Signal(syscall.SIGHUP)
	moved := server.WaitFor(`assigned (\S+)`, patience)[1]
	require.True(t, netip.MustParsePrefix("2001:db8:2::/64").Contains(netip.MustParseAddr(moved)))
	host.WaitFor(moved, patience)
	require.NoError(t, host.Stop())

	link.IP("link delete br0")
	require.NoError(t, server.Stop())
}

func TestFullDisk(t *testing.T) {
	t.Parallel()
	link := newLink(t)
	load := newLoad(link.plug("v0"))
	link.Run("mkdir", "/var/lib/sixstack")
	link.Run("mount", "-t", "tmpfs", "-o", "size=2m", "none", "/var/lib/sixstack")
	server := link.serve(loadConfig)
	_, err := link.Try("dd", "if=/dev/zero", "of=/var/lib/sixstack/filler", "bs=4096", "count=1000")
	require.ErrorContains(t, err, "No space")

	load.until(func() bool { return strings.Contains(server.Output(), "cannot store leases") })
	require.Contains(t, server.Output(), "no space left on device")
	load.settle()
	granted := load.replies
	for range 3 {
		load.round()
	}
	require.Equal(t, granted, load.replies)

	link.Run("rm", "/var/lib/sixstack/filler")
	server.WaitFor(`the lease store works again`, patience)
	load.until(func() bool { return load.replies > granted })
	server.Kill()
	var stored []netip.Addr
	for _, l := range link.leases() {
		stored = append(stored, l.Address)
	}
	for addr := range load.holders {
		require.Contains(t, stored, addr)
	}
}

func TestFailuresToStartNameTheCure(t *testing.T) {
	t.Parallel()
	link := newLink(t)
	link.ListenPacket("udp6", "[::]:547")
	link.WriteFile("/var/lib/damaged/leases.db", "not a store")
	const server = "server --prefix 2001:db8:1::/64 --iface "
	for command, cure := range map[string]string{
		server + "eth0/9":          `"eth0/9" cannot name an interface`,
		server + "br0":             "stop the DHCPv6 program that already has the port",
		"relay --down br0 --up lo": "stop the DHCPv6 program that already has the port",
	} {
		p := link.launch(command)
		require.ErrorContains(t, p.Wait(patience), "exit status 1")
		require.Contains(t, p.Output(), cure)
	}
	_, err := link.Try(link.command, strings.Fields(server+"br0 --state-dir /var/lib/damaged")...)
	require.ErrorContains(t, err, "restore a backup")
	require.Equal(t, "not a store", link.ReadFile("/var/lib/damaged/leases.db"))
}
