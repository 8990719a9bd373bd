package main

import (
	"encoding/json"
	"io"
	"math"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spf13/pflag"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/serve"
	"github.com/sixstack/sixstack/trace"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// The device's name is too long to open, so a check that is lost touches nothing.
func TestHostUsageErrorsNameTheCure(t *testing.T) {
	const tap = "--tap a-name-that-no-device-can-have "
	for args, cure := range map[string]string{
		"":                                  "sixstack host --tap tap0",
		tap + "--mac 01:00:00:00:00:01":     "such as 02:00:00:00:00:01",
		tap + "--iid random":                "use one of eui64, stable",
		tap + "--addr 2001:db8::1":          "such as 2001:db8::1/64",
		tap + "--addr 192.0.2.1/24":         "unicast IPv6 address",
		tap + "--gateway ff02::2":           "such as 2001:db8::1",
		tap + "--serve echo,gopher":         `no service "gopher"; use any of`,
		tap + "--congestion vegas":          `"vegas" for "--congestion" flag: use one of bbr, cubic, reno`,
		tap + "--no-address":                "need --request-prefix",
		tap + "--request-prefix --dhcp off": "use --dhcp auto or stateful",
		tap + "--iface a/b":                 "either --tap or --iface",
		tap + "--static --dhcp stateless":   "either --static or --dhcp",
		tap + "--static --request-prefix":   "either --static or --request-prefix",
		tap + "--static --resolicit":        "either --static or --resolicit",
		tap + "--static --temporary":        "either --static or --temporary",
		tap + "--frobnicate":                "unknown flag",
	} {
		var stdout, stderr strings.Builder
		require.Equal(t, 2, run(t.Context(), strings.Fields("host "+args), &stdout, &stderr), args)
		require.Contains(t, stderr.String(), cure)
		require.Contains(t, stderr.String(), "sixstack host --help")
		require.Empty(t, stdout.String())
	}
}

func TestStaticAndNonceFlagsReachTheHost(t *testing.T) {
	for flag, want := range map[string][2]bool{"--static": {true, false}, "--no-dad-nonce": {false, true}} {
		h, flags := &hostCommand{}, pflag.NewFlagSet("", pflag.ContinueOnError)
		h.register(flags)
		require.NoError(t, flags.Parse([]string{"--iface", "unused", flag}))
		require.NoError(t, h.configure())
		require.Equal(t, want, [2]bool{h.config.Static, h.config.NoDADNonce})
	}
}

// Each algorithm is known by what it does at a loss.
func TestCongestionFlagReachesTheConnections(t *testing.T) {
	for args, kept := range map[string]float64{"": 0.7, "--congestion cubic": 0.7, "--congestion reno": 0.5} {
		synctest.Test(t, func(t *testing.T) {
			window, threshold := firstLoss(t, lossyDownload(t, args))
			require.InDelta(t, kept, float64(threshold)/float64(window), 0.05, args)
		})
	}
	synctest.Test(t, func(t *testing.T) {
		_, threshold := firstLoss(t, lossyDownload(t, "--congestion bbr"))
		require.Equal(t, math.MaxInt32, threshold, "BBR has no threshold")
	})
}

// lossyDownload reads from the chargen of a host with these flags, and returns that
// host's narration as JSON.
func lossyDownload(t *testing.T, args string) string {
	h, flags := &hostCommand{}, pflag.NewFlagSet("", pflag.ContinueOnError)
	h.register(flags)
	require.NoError(t, flags.Parse(strings.Fields("--tap unused --addr 2001:db8::1/64 --dhcp off "+args)))
	require.NoError(t, h.configure())
	var narration strings.Builder
	recorder, err := trace.New(trace.Config{Narration: &narration, JSON: true})
	require.NoError(t, err)
	h.config.Tracer = recorder.Node("host")

	link := vswitch.New(1)
	port := link.Port("eth0")
	host, err := sixstack.Open(port, h.config)
	require.NoError(t, err)
	defer host.Close()
	require.NoError(t, serve.Start(host, []string{"chargen"}))
	peer, err := sixstack.Open(link.Port("eth0"), sixstack.Config{Addresses: []netip.Prefix{netip.MustParsePrefix("2001:db8::2/64")}})
	require.NoError(t, err)
	defer peer.Close()
	time.Sleep(5 * time.Second) // for DAD

	port.ImpairOneWay(vswitch.Sent, vswitch.Impairment{Rate: 20e6, Delay: 20 * time.Millisecond, Loss: 0.02})
	c, err := peer.Dial("tcp", "[2001:db8::1]:19")
	require.NoError(t, err)
	defer c.Close()
	_, err = io.CopyN(io.Discard, c, 500_000)
	require.NoError(t, err)
	require.NoError(t, recorder.Close())
	return narration.String()
}

func firstLoss(t *testing.T, narration string) (window, threshold int) {
	for line := range strings.Lines(narration) {
		if !strings.Contains(line, "data was lost") {
			continue
		}
		var event struct {
			Detail struct {
				Window    int `json:"congestion_window"`
				Threshold int `json:"slow_start_threshold"`
			}
		}
		require.NoError(t, json.Unmarshal([]byte(line), &event))
		return event.Detail.Window, event.Detail.Threshold
	}
	require.FailNow(t, "nothing was lost")
	return 0, 0
}
