//go:build linux

package dhcp

import (
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

// otherClient is another project's client, asking on eth0 for an address, a
// prefix and options. Its output shows what it made of them.
type otherClient struct {
	start   func(machine) *netlab.Process
	release func(machine, *netlab.Process)
	// leases and options are what it prints for a server with basicConfig.
	leases, options []string
}

func terminate(m machine, p *netlab.Process) { require.NoError(m.t, p.Stop()) }

func startDibblerClient(m machine, global, iface string) *netlab.Process {
	m.WriteFile("/etc/dibbler/client.conf", "log-level 8\nlog-mode short\nscript \"/etc/dibbler/show\"\n"+global+"\niface \"eth0\" {\n"+iface+"\n}\n")
	m.WriteFile("/etc/dibbler/show", "#!/bin/sh\n/usr/bin/env\n")
	m.Run("chmod", "+x", "/etc/dibbler/show")
	return m.Start("dibbler-client", "run")
}

func startDhcpcd(m machine, config string) *netlab.Process {
	m.WriteFile("/etc/dhcpcd.conf", "noipv6rs\nnodelay\nrelease\nduid\nia_na 1\n"+config+"\n")
	return m.Start("dhcpcd", "--ipv6only", "--nobackground", "--debug", "--script", "/usr/bin/env", "eth0")
}

func otherClients() map[string]otherClient {
	dhclient := []string{"-6", "-N", "-P", "-d", "--no-pid", "-sf", "/usr/bin/env", "eth0"}
	return map[string]otherClient{
		"dhcpcd": {
			start: func(m machine) *netlab.Process {
				return startDhcpcd(m, "ia_pd 2\noption dhcp6_name_servers, dhcp6_domain_search, dhcp6_posix_timezone, "+
					"dhcp6_tzdb_timezone, dhcp6_bootfile_url, dhcp6_ntp_server")
			},
			release: func(m machine, p *netlab.Process) {
				// It releases nothing in the middle of a Renew, and misses a signal while its script runs.
				p.WaitFor(`^reason=RENEW6$`, patience)
				netlab.Eventually(m.t, "dhcpcd to release", func() bool {
					p.Signal(syscall.SIGTERM)
					time.Sleep(200 * time.Millisecond)
					return strings.Contains(p.Output(), "received SIGTERM")
				})
			},
			leases: []string{`^new_dhcp6_ia_na1_ia_addr1=2001:db8:1::100$`, `^new_dhcp6_ia_pd1_prefix1=2001:db8:100::$`},
			options: []string{
				`name_servers=2001:db8::53$`, `domain_search=example.org$`, `ntp_server_addr=2001:db8::124$`,
				`posix_timezone=CET-1$`, `tzdb_timezone=Europe/Warsaw$`, `bootfile_url=http://boot.example/efi$`,
			},
		},
		"dhclient": {
			start: func(m machine) *netlab.Process {
				m.WriteFile("/etc/dhcp/dhclient.conf", "request dhcp6.name-servers, dhcp6.domain-search, dhcp6.sntp-servers, dhcp6.sip-servers-addresses;\n")
				return m.Start("dhclient", dhclient...)
			},
			release: func(m machine, p *netlab.Process) {
				p.Kill()
				m.Run("dhclient", append([]string{"-r"}, dhclient...)...)
			},
			leases:  []string{`^new_ip6_address=2001:db8:1::100$`, `^new_ip6_prefix=2001:db8:100::/56$`},
			options: []string{`name_servers=2001:db8::53$`, `domain_search=example.org\.$`, `sntp_servers=2001:db8::123$`, `sip_servers_addresses=2001:db8::5060$`},
		},
		"dibbler": {
			start: func(m machine) *netlab.Process {
				return startDibblerClient(m, "", `ia
					pd
					option dns-server
					option domain
					option ntp-server
					option time-zone
					option sip-server
					option sip-domain
					option nis-server
					option nis-domain
					option nis+-server
					option nis+-domain
					option vendor-spec 32473
					option 65010 hex`)
			},
			release: terminate,
			leases:  []string{`^ADDR1=2001:db8:1::100$`, `^PREFIX1=2001:db8:100::$`},
			options: []string{
				`SRV_OPTION23=2001:db8::53 ?$`, `SRV_OPTION24=example.org ?$`, `SRV_OPTION31=2001:db8::123 ?$`, `SRV_OPTION42=Europe/Warsaw ?$`,
				`SRV_OPTION22=2001:db8::5060 ?$`, `SRV_OPTION21=sip.example.org ?$`, `SRV_OPTION27=2001:db8::111 ?$`, `SRV_OPTION29=nis.example.org ?$`,
				`SRV_OPTION28=2001:db8::112 ?$`, `SRV_OPTION30=plus.example.org ?$`, `SRV_OPTION17=.*32473`, `SRV_OPTION65010=01:?02:?ff`,
			},
		},
	}
}

// basicConfig is for the link 2001:db8:1::/64. Top and network say where that is.
func basicConfig(top, network string) string {
	return top + `
		preference = 255
		renew-time = 3
		[options]
		dns = "2001:db8::53"
		search = "example.org"
		sntp-servers = "2001:db8::123"
		ntp-servers = "2001:db8::124"
		sip-servers = "2001:db8::5060"
		sip-domains = "sip.example.org"
		nis-servers = "2001:db8::111"
		nis-domain = "nis.example.org"
		nisplus-servers = "2001:db8::112"
		nisplus-domain = "plus.example.org"
		posix-time-zone = "CET-1"
		time-zone = "Europe/Warsaw"
		boot-url = "http://boot.example/efi"
		vendor-data = { enterprise = 32473, options = { code = 1, text = "blue" } }
		custom = { code = 65010, hex = "0102ff" }
		[[network]]
		subnet = { prefix = "2001:db8:1::/64", pools = "2001:db8:1::100/128" }
		delegation = { prefix = "2001:db8:100::/56", length = 56 }
		` + network
}

// wholeLife has a client get, renew and release its leases at our server.
func (c otherClient) wholeLife(host machine, server *netlab.Process) {
	t := host.t
	both := func(verb string) {
		waitForAll(t, server, verb+regexp.QuoteMeta(" 2001:db8:1::100 for"), verb+regexp.QuoteMeta(" 2001:db8:100::/56 for"))
	}
	p := c.start(host)
	waitForAll(t, p, c.leases...)
	waitForAll(t, p, c.options...)
	both("renewed")
	c.release(host, p)
	both("released")
}

func eachClient(t *testing.T, body func(*testing.T, otherClient)) {
	t.Parallel()
	for name, c := range otherClients() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			body(t, c)
		})
	}
}

func TestClientsAtOurServer(t *testing.T) {
	eachClient(t, func(t *testing.T, c otherClient) {
		link := newLink(t)
		host := link.plug("v0")
		c.wholeLife(host, link.serve(basicConfig("", `iface = "br0"`)))
		require.Empty(t, link.leases())
	})
}

func TestClientsAtOurServerOnATAP(t *testing.T) {
	eachClient(t, func(t *testing.T, c otherClient) {
		link := newLink(t, "tap0")
		c.wholeLife(link.plug("v0"), link.serve(basicConfig("", `tap = "tap0"`)))
	})
}

func TestStatelessDhclient(t *testing.T) {
	t.Parallel()
	link := newLink(t)
	host := link.plug("v0")
	link.sixstack("server --iface br0 --dns 2001:db8::53")
	host.Start("dhclient", "-6", "-S", "-d", "-sf", "/usr/bin/env", "eth0").WaitFor(`name_servers=2001:db8::53$`, patience)
}

// Dhcpcd's DUID is a UUID here, and its address is not made from its MAC, so
// only the frame can tell who it is.
func TestStaticAddressByMACAndRapidCommit(t *testing.T) {
	t.Parallel()
	link := newLink(t)
	host := link.plug("v0")
	host.IP("link set eth0 address 02:00:00:00:00:77")
	host.WriteFile("/var/lib/dhcpcd/duid", "00:04:00:01:02:03:04:05:06:07:08:09:0a:0b:0c:0d:0e:0f\n")
	link.serve(`rapid-commit = true
		[[network]]
		iface = "br0"
		subnet = { prefix = "2001:db8:1::/64" }
		host = { mac = "02-00-00-00-00-77", address = "2001:DB8:1::77" }`)
	p := startDhcpcd(host, "option dhcp6_rapid_commit")
	p.WaitFor(`ia_addr1=2001:db8:1::77$`, patience)
	require.NotContains(t, p.Output(), "REQUEST6")
}
