package scenarios

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/trace"
)

func TestEveryScenarioTellsItsStory(t *testing.T) {
	stories := map[string][]string{
		"home":              {"link-local address", "/56 bound", "DHCPv6 options", "has dhcp address", "looks up nas", "200 OK"},
		"slaac":             {"Router Solicitation", "Router Advertisement", "is tentative", "is preferred", "Echo Reply"},
		"duplicate-address": {"a clone", "is duplicate"},
		"stateless":         {"Information-request", "Reply"},
		"stateful":          {"Solicit", "Advertise", "Request", "Reply", "shuts down", "Release"},
		"lease-life":        {"Renew", "the server stops", "Renew", "Rebind", "deprecated", "expired", "Solicit", "bound"},
		"relay":             {"Solicit", "Relay-forward", "Relay-reply", "Advertise"},
		"renumber":          {"the provider moves", "deprecated", "has dhcp address 2001:db8:bbbb"},
		"routerless":        {"Reply", "a pings b", "Echo Reply"},
		"path-mtu":          {"Packet Too Big", "sends it again", "ragment"},
		"unreachable":       {"cable is pulled", "is probe", "still there", "is failed", "host → backup/lan", "Echo Reply"},
		"delegation":        {"/56 bound", "numbering the link", `name "nas.home.arpa"`, "AAAA nas.home.arpa", "PTR", "Release", "NXDOMAIN"},
		"nat64":             {"NAT64 at [2001:db8:64::/96]", "Echo Request", "to IPv4", "Echo Reply", "to IPv6", "fetches", "SYN"},
		"tcp-loss":          {"SYN", "begins to lose", ", has ", "again", "FIN", "bbr sends", "SYN", "begins to lose", ", has ", "again", "FIN"},
	}
	for _, s := range All() {
		t.Run(s.Name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var narration, brief strings.Builder
				recorder, err := trace.New(trace.Config{Narration: &narration, Protocols: s.Protocols})
				require.NoError(t, err)
				start := time.Now()
				summary, err := s.Run(t.Context(), recorder, &brief, func() error {
					if s.Name == "home" {
						assert.Less(t, time.Since(start), 10*time.Second)
					}
					return recorder.Close()
				})
				require.NoError(t, err, brief.String())
				assert.NotEmpty(t, summary)

				story := narration.String()
				if s.Protocols == nil {
					story = brief.String()
				}
				require.NotEmpty(t, stories[s.Name])
				for _, step := range stories[s.Name] {
					var found bool
					_, story, found = strings.Cut(story, step)
					require.True(t, found, "%q is missing or out of order", step)
				}
			})
		})
	}
}

func TestBBROutrunsCUBICOnTheLossyLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		recorder, err := trace.New(trace.Config{})
		require.NoError(t, err)
		summary, err := Scenario{play: tcpLoss}.Run(t.Context(), recorder, nil, recorder.Close)
		require.NoError(t, err)
		// The figures that the lesson gives.
		assert.Regexp(t, `cubic: .* at [4-7]\.\d Mbit/s`, summary)
		assert.Regexp(t, `bbr: .* at 1[3-7]\.\d Mbit/s`, summary)
	})
}

func TestAFailedStepIsReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		recorder, err := trace.New(trace.Config{})
		require.NoError(t, err)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err = All()[0].Run(ctx, recorder, nil, recorder.Close)
		assert.ErrorContains(t, err, "expected the nas to lease an address")
	})
}
