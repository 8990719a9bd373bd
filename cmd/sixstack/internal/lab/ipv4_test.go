package lab

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/nd"
)

func TestIPv4ThroughNAT64(t *testing.T) {
	withLab(t, Config{}, func(r *rig) {
		for _, target := range []string{"legacy", "192.0.2.80", "legacy.example.net"} {
			r.reaches("laptop", target)
			r.tells(r.do(Action{Verb: Download, Node: "laptop", Target: target}, 5*time.Second), "nat64", "has downloaded 200000 bytes")
		}
		r.do(Action{Verb: SetLink, Link: "ipv4", Delay: new(100.0)}, 0)
		r.tells(r.do(Action{Verb: Ping, Node: "laptop", Target: "legacy", Count: 1}, time.Second), "answered in 21")
		r.do(Action{Verb: SetLink, Link: "ipv4", MTU: new(1300)}, 0)
		r.tells(r.do(Action{Verb: Ping, Node: "laptop", Target: "legacy", Size: 1400, Count: 1}, pingWait), "no answer")

		// The server, beyond the narrow link, learns of it in IPv4.
		r.do(Action{Verb: SetLink, Link: "ipv4", MTU: new(1480)}, 0)
		r.do(Action{Verb: SetLink, Link: "access", MTU: new(1280)}, 5*time.Second)
		r.tells(r.do(Action{Verb: Download, Node: "laptop", Target: "legacy"}, 20*time.Second), "Packet Too Big", "has downloaded")

		r.do(Action{Verb: Pull, Node: "nat64", Link: "ipv4"}, 0)
		require.False(t, r.get("legacy").Ports[0].Plugged, "the two share a cable")
		r.tells(r.do(Action{Verb: Ping, Node: "laptop", Target: "legacy", Count: 1}, pingWait), "no answer")
		r.do(Action{Verb: Plug, Node: "legacy"}, time.Second)
		r.reaches("laptop", "legacy")
	})
}

func TestTheLinkToTheNAT64CanBePulledAndImpaired(t *testing.T) {
	withLab(t, Config{}, func(r *rig) {
		ping := Action{Verb: Ping, Node: "laptop", Target: "legacy", Count: 1}
		r.reaches("laptop", "legacy")
		r.do(Action{Verb: SetLink, Link: "ipv6", Delay: new(100.0)}, 0)
		r.tells(r.do(ping, time.Second), "answered in 21")

		r.do(Action{Verb: Pull, Node: "nat64", Link: "ipv6"}, 0)
		require.False(t, r.get("provider").Ports[1].Plugged, "the two share a cable")
		require.NotContains(t, r.do(ping, pingWait), "answered in")
		r.reaches("laptop", "www.example.net")
		r.do(Action{Verb: Plug, Node: "provider"}, time.Second)
		r.reaches("laptop", "legacy")
	})
}

func TestTheNAT64ShowsItsBindingsWhileTheyLast(t *testing.T) {
	withLab(t, Config{}, func(r *rig) {
		r.reaches("laptop", "legacy")
		bindings := r.get("nat64").Leases
		require.Len(t, bindings, 1)
		client := netip.MustParseAddrPort(bindings[0].Client)
		require.Equal(t, r.addressOf("laptop", nd.SLAAC).Addr, client.Addr())
		require.Equal(t, "192.0.2.1/32", bindings[0].Prefix.String())
		require.Regexp(t, `^ping identifier \d+$`, bindings[0].State)
		require.InDelta(t, 55, float64(bindings[0].Valid), 0.1)
		time.Sleep(time.Minute)
		require.Empty(t, r.get("nat64").Leases)

		r.do(Action{Verb: Download, Node: "laptop", Target: "legacy"}, time.Second)
		require.Regexp(t, `^TCP port \d+$`, r.get("nat64").Leases[0].State)
	})
}

func TestTheNAT64SaysThatItDropsFragments(t *testing.T) {
	withLab(t, Config{}, func(r *rig) {
		r.tells(r.do(Action{Verb: Ping, Node: "laptop", Target: "legacy", Size: 3000, Count: 1}, pingWait), "drops a packet: it is a fragment", "no answer")
	})
}

// Advertisements must come more often than the shortest lifetime runs out.
func TestTheShortestLifetimeKeepsTheWayToIPv4(t *testing.T) {
	withLab(t, Config{Lifetime: minLifetime}, func(r *rig) {
		for range 10 {
			time.Sleep(70 * time.Second)
			r.reaches("laptop", "192.0.2.80")
		}
	})
}
