package main

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/examples/scenarios"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

func TestRouterUsageErrorsNameTheCure(t *testing.T) {
	const links = "--check --wan a --lan b "
	for args, cure := range map[string]string{
		"":                               "sixstack router --wan tap0 --lan tap1",
		"--lan b":                        "give a --prefix",
		links + "--lan a":                "named twice",
		links + "--open ssh":             "such as 443/tcp",
		links + "--prefix 2001:db8::/80": "64 bits or fewer",
		links + "--prefix-length 70":     "such as 56",
		links + "--delegate 65":          "from 1 to 64",
		links + "--config router.toml":   "put it in the file",
		links + "--mtu 1000":             "1280 or more",
		links + "--wan-iface c":          "one WAN",
		links + "--send-option 1,0x00":   "set duid",
		links + "--only gopher":          "--only",
	} {
		var stdout, stderr strings.Builder
		require.Equal(t, 2, run(t.Context(), strings.Fields("router "+args), &stdout, &stderr), args)
		require.Contains(t, stderr.String(), cure)
	}
	var stdout strings.Builder
	require.Zero(t, run(t.Context(), strings.Fields("router --check --config ../../docs/router.toml"), &stdout, &stdout))
	require.Contains(t, stdout.String(), "WAN tap0, LAN tap1 tap2")
}

func TestDemoCommand(t *testing.T) {
	var stdout, stderr strings.Builder
	require.Equal(t, 2, run(t.Context(), []string{"demo", "slack"}, &stdout, &stderr))
	require.Contains(t, stderr.String(), "use one of home, slaac,")
	require.Zero(t, run(t.Context(), []string{"demo", "--list"}, &stdout, &stderr))
	require.Equal(t, len(scenarios.All()), strings.Count(stdout.String(), "\n"))

	page, capture := filepath.Join(t.TempDir(), "page.html"), filepath.Join(t.TempDir(), "demo.pcapng")
	synctest.Test(t, func(t *testing.T) {
		require.Zero(t, run(t.Context(), []string{"demo", "--html", page, "--pcap", capture}, &stdout, &stderr), stderr.String())
	})
	require.Contains(t, stdout.String(), "stateless DHCPv6")
	require.FileExists(t, page)
	require.Zero(t, run(t.Context(), []string{"explain", capture}, &stdout, &stderr), stderr.String())
	require.Contains(t, stdout.String(), "Router Advertisement")
}

// background runs a command in a namespace. It returns what that has printed so
// far, and a way to its exit code.
func background(ctx context.Context, t *testing.T, ns *netlab.Namespace, args string) (output func() string, exit <-chan int) {
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(ctx)
	code, done := make(chan int, 1), make(chan struct{})
	go func() {
		defer close(done)
		defer log.Close()
		ns.Do(func() { code <- run(ctx, strings.Fields(args), log, log) })
	}()
	t.Cleanup(func() { cancel(); <-done })
	return func() string { text, _ := os.ReadFile(log.Name()); return string(text) }, code
}

func TestRouterCommandsMakeANetwork(t *testing.T) {
	t.Parallel()
	ns, dir := netlab.New(t), t.TempDir()
	for _, tap := range []string{"access", "wan", "lan", "desk"} {
		ns.AddTAP(tap)
	}
	ns.AddBridge("br0", "access", "wan")
	ns.AddBridge("br1", "lan", "desk")
	background(t.Context(), t, ns, "router --lan access --prefix 2001:db8::/48 --delegate 56 --state-dir "+dir+"/provider")
	router, routerExit := background(t.Context(), t, ns, "router --wan wan --lan lan --json --state-dir "+dir+"/home")
	hostCtx, stopHost := context.WithCancel(t.Context())
	defer stopHost()
	host, hostExit := background(hostCtx, t, ns, "host --tap desk --hostname desk --trace --html "+dir+"/page.html --state-dir "+dir)
	netlab.Eventually(t, "the host's lease", func() bool { return strings.Contains(router(), "to desk.home.arpa: assigned") })
	netlab.Eventually(t, "the host to say so", func() bool { return strings.Contains(host(), "desk.home.arpa") })
	assert.Contains(t, router(), `"kind":"subnet"`)
	assert.Contains(t, host(), "Router Advertisement")
	assert.Equal(t, 1, strings.Count(host(), "host started"))

	var leases strings.Builder
	require.Zero(t, run(t.Context(), []string{"leases", "--state-dir", dir + "/home"}, &leases, &leases))
	assert.Contains(t, leases.String(), "desk.home.arpa")

	stopHost()
	assert.Zero(t, <-hostExit)
	assert.FileExists(t, dir+"/page.html")
	assert.Empty(t, routerExit)
}
