package compat

import (
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

// This has every part that adds metrics. No name is leased, so no update is sent.
const liveServer = `
state-dir = "/var/lib/sixstack"
metrics = "[::1]:9547"
rapid-commit = true
options.sntp-servers = "2001:db8::123"
names.serve = "[::1]:5353"
names.update = { server = "::1", key = "hmac-sha256:test:bm90IGEgc2VjcmV0LCBvbmx5IGZvciBhIHRlc3QhISE=" }

[[network]]
iface = "up0"
domain = "example.org"
subnet = [{ prefix = "2001:db8::/64", pools = "2001:db8::10-2001:db8::1f" }]
`

func TestRunningCommands(t *testing.T) {
	upstream, host := netlab.New(t), netlab.New(t)
	upstream.AddVeth("up0", host, "eth0")
	upstream.WriteFile("/etc/sixstack.toml", liveServer)
	upstream.Start(binary(t), "server", "--config", "/etc/sixstack.toml").WaitFor("ready with", netlab.Patience)

	t.Log("metrics, with their labels")
	page := upstream.Run("curl", "--silent", "--noproxy", "*", "http://[::1]:9547/metrics")
	series := regexp.MustCompile(`(?m)^sixstack_\w+(\{.*\})?`).FindAllString(page, -1)
	requireKept(t, released(t, "metrics.txt", series), series)

	t.Log("the hook's environment")
	client := host.Start("env", "-i", binary(t), "client", "--iface", "eth0", "--dhcp", "stateful", "--rapid-commit", "--once",
		"--request-option", "sntp-servers", "--state-dir", "/var/lib/sixstack", "--hook", netlab.Require(t, "env"))
	require.NoError(t, client.Wait(netlab.Patience))
	variables := regexp.MustCompile(`(?m)^SIXSTACK_\w+`).FindAllString(client.Output(), -1)
	requireKept(t, released(t, "hook.txt", variables), variables)
}
