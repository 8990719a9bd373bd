package lab

import (
	"encoding/json"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tcp"
)

func TestStateTellsOfEveryNode(t *testing.T) {
	withLab(t, Config{}, func(r *rig) {
		r.reaches("laptop", "nas.home.arpa")
		r.do(Action{Verb: Download, Node: "laptop", Target: "www.example.net", Size: 10_000_000}, time.Second)

		lease := r.addressOf("nas", nd.DHCP)
		require.Equal(t, nd.Preferred, lease.State)
		require.Equal(t, Forever, r.addressOf("nas", nd.LinkLocal).Valid)
		require.Equal(t, lease.Addr, r.get("nas").Leases[0].Prefix.Addr())
		require.True(t, slices.ContainsFunc(r.get("router").Leases, func(l Lease) bool { return l.Client == "nas.home.arpa" && l.Prefix.Addr() == lease.Addr }))
		require.True(t, slices.ContainsFunc(r.get("router").Leases, func(l Lease) bool { return l.Client == "" && l.Prefix.Bits() == 56 }))
		laptop := r.get("laptop")
		require.True(t, slices.ContainsFunc(laptop.Neighbors, func(n Neighbor) bool { return n.Addr == lease.Addr && n.MAC == r.get("nas").Ports[0].MAC }))
		require.Equal(t, tcp.Established, laptop.Connections[0].State)
		require.Equal(t, "[2001:db8::80]:8080", laptop.Connections[0].Remote.String())

		time.Sleep(time.Second)
		require.InDelta(t, float64(lease.Valid-1), float64(r.addressOf("nas", nd.DHCP).Valid), 0.01, "lifetimes run")
		text, err := json.Marshal(r.State())
		require.NoError(t, err)
		require.NotContains(t, string(text), "null")
	})
}

func TestPulledCableMakesANeighborUnreachable(t *testing.T) {
	withLab(t, Config{}, func(r *rig) {
		r.reaches("laptop", "nas")
		r.tells(r.do(Action{Verb: Pull, Node: "nas"}, time.Minute), "the cable from nas to lan is pulled")
		require.False(t, r.get("nas").Ports[0].Plugged)
		r.tells(r.do(Action{Verb: Ping, Node: "laptop", Target: "nas"}, 20*time.Second),
			"laptop pings nas", "no answer in 5s", "is failed", "no route to host")
		r.tells(r.do(Action{Verb: Plug, Node: "nas"}, 10*time.Second), "is plugged in", "Confirm")
		r.reaches("laptop", "nas")

		r.do(Action{Verb: Pull, Node: "router", Link: "access"}, 5*time.Second)
		r.reaches("laptop", "nas")
		r.tells(r.do(Action{Verb: Download, Node: "laptop", Target: "2001:db8::80"}, time.Minute), "failed after 0 bytes")
		r.do(Action{Verb: Plug, Node: "router"}, 15*time.Second)
		r.reaches("laptop", "www.example.net")
	})
}

func TestLossAndDelay(t *testing.T) {
	withLab(t, Config{}, func(r *rig) {
		r.tells(r.do(Action{Verb: SetLink, Link: "lan", Delay: new(50.0)}, 0), "the link lan now has a delay of 50 ms")
		r.do(Action{Verb: AddHost, Name: "phone"}, 10*time.Second)
		r.tells(r.do(Action{Verb: Ping, Node: "laptop", Target: "phone"}, 5*time.Second), "ping 3 of 3", "answered in 100.")
		r.do(Action{Verb: SetLink, Link: "lan", Loss: new(100.0)}, 0)
		require.Contains(t, r.State().Links, Link{"lan", 100, 50, 1500})
		r.tells(r.do(Action{Verb: Ping, Node: "laptop", Target: "phone", Count: 1}, 6*time.Second), "no answer")
	})
}

func TestCongestionControlsDifferUnderLoss(t *testing.T) {
	withLab(t, Config{}, func(r *rig) {
		r.do(Action{Verb: SetLink, Link: "access", Loss: new(2.0), Delay: new(20.0)}, 0)
		rate := func(congestion string) float64 {
			story := r.do(Action{Verb: Download, Node: "laptop", Target: "2001:db8::80", Size: 1_000_000, Congestion: congestion}, time.Minute)
			r.tells(story, "which sends with "+congestion, "laptop has downloaded 1000000 bytes")
			mbits, err := strconv.ParseFloat(regexp.MustCompile(`at ([\d.]+) Mbit/s`).FindStringSubmatch(story)[1], 64)
			require.NoError(t, err)
			return mbits
		}
		require.Greater(t, rate("bbr"), 1.5*rate("reno"))
	})
}

func TestDownloadThatStallsSaysSo(t *testing.T) {
	withLab(t, Config{}, func(r *rig) {
		r.do(Action{Verb: Download, Node: "laptop", Target: "nas", Size: maxDownload}, 100*time.Millisecond)
		r.tells(r.do(Action{Verb: Pull, Node: "nas"}, time.Minute), "to laptop failed after", "nothing has arrived for 30s")
	})
}

func TestNarrowAccessLinkGivesPacketTooBig(t *testing.T) {
	withLab(t, Config{}, func(r *rig) {
		r.do(Action{Verb: SetLink, Link: "access", MTU: new(1280)}, 5*time.Second)
		require.Equal(t, 1500, r.get("laptop").Ports[0].MTU)
		r.tells(r.do(Action{Verb: Ping, Node: "laptop", Target: "www.example.net", Size: 1400}, 5*time.Second),
			"Packet Too Big", "ping 1 of 3", "ragment", "ping 2 of 3", "answered in")

		r.do(Action{Verb: SetLink, Link: "access", MTU: new(1500)}, 5*time.Second)
		story := r.do(Action{Verb: Ping, Node: "nas", Target: "www.example.net", Size: 1400, Count: 1}, 5*time.Second)
		r.tells(story, "answered in")
		require.NotContains(t, story, "Too Big")

		for _, mtu := range []int{1300, 1500} {
			r.do(Action{Verb: SetLink, Link: "lan", MTU: &mtu}, 5*time.Second)
			require.Equal(t, mtu, r.get("laptop").Ports[0].MTU)
			r.tells(r.do(Action{Verb: Download, Node: "laptop", Target: "nas"}, 5*time.Second), "has downloaded 200000 bytes")
		}
	})
}

func TestHostsOfEachMode(t *testing.T) {
	for mode, messages := range map[Mode][]string{
		ModeSLAAC: nil, ModeStateless: {"Information-request"}, ModeStateful: {"Solicit:", "Request"}, ModeAuto: {"Solicit:", "Request"},
	} {
		withLab(t, Config{}, func(r *rig) {
			story := r.do(Action{Verb: AddHost, Name: "phone", Mode: mode}, 10*time.Second)
			r.tells(story, append([]string{"phone joins the LAN"}, messages...)...)
			require.Equal(t, mode, r.get("phone").Mode)
			require.Equal(t, nd.Preferred, r.addressOf("phone", nd.SLAAC).State)
			leases := len(messages) == 2
			require.Equal(t, leases, r.addressOf("phone", nd.DHCP).Addr.IsValid(), mode)
			if leases {
				r.reaches("laptop", "phone.home.arpa")
				r.tells(r.do(Action{Verb: RemoveHost, Node: "phone"}, 5*time.Second), "phone shuts down", "Release")
				r.do(Action{Verb: AddHost, Name: "phone"}, 0)
			}
		})
	}
}

func TestMarkupIsAName(t *testing.T) {
	withLab(t, Config{}, func(r *rig) {
		const name = `<img src=x onerror="alert(1)">`
		r.do(Action{Verb: AddHost, Name: name}, 10*time.Second)
		r.reaches(name, "nas")
		r.reaches("nas", name)
	})
}

func TestTwinLosesTheAddress(t *testing.T) {
	withLab(t, Config{}, func(r *rig) {
		lease := r.addressOf("nas", nd.DHCP)
		r.tells(r.do(Action{Verb: AddTwin, Node: "nas"}, 5*time.Second), "nas-twin joins", "Neighbor Advertisement", "duplicate")
		claimed := r.addressOf("nas-twin", nd.Static)
		require.Equal(t, lease.Addr, claimed.Addr)
		require.Equal(t, nd.Duplicate, claimed.State)
		require.Equal(t, nd.Preferred, r.addressOf("nas", nd.DHCP).State)

		// With the owner away the twin wins, and the owner declines its lease on return.
		r.do(Action{Verb: Pull, Node: "nas"}, 0)
		r.do(Action{Verb: AddTwin, Node: "nas"}, 5*time.Second)
		require.Equal(t, nd.Preferred, r.addressOf("nas-twin2", nd.Static).State)
		r.tells(r.do(Action{Verb: Plug, Node: "nas"}, 15*time.Second), "Decline")
		require.NotEqual(t, lease.Addr, r.addressOf("nas", nd.DHCP).Addr)
	})
}

func TestFlagsSteerANewHost(t *testing.T) {
	for _, c := range []struct{ managed, other, solicits, informs bool }{
		{false, false, false, false}, {false, true, false, true}, {true, false, true, false},
	} {
		withLab(t, Config{}, func(r *rig) {
			story := r.do(Action{Verb: SetFlags, Managed: &c.managed, Other: &c.other}, 5*time.Second)
			r.tells(story, "the router now advertises M=", "Router Advertisement")
			require.NotContains(t, story, "Reconfigure")
			require.Equal(t, []bool{c.managed, c.other}, []bool{r.State().Managed, r.State().Other})
			story = r.do(Action{Verb: AddHost, Name: "phone"}, 10*time.Second)
			require.Equal(t, c.solicits, r.addressOf("phone", nd.DHCP).Addr.IsValid(), c)
			require.Equal(t, c.informs, strings.Contains(story, "Information-request"), c)
			require.Equal(t, nd.Preferred, r.addressOf("nas", nd.DHCP).State, "a flag ends no lease")
		})
	}
}

func TestLeaseOutlivesItsServerForAMinute(t *testing.T) {
	withLab(t, Config{}, func(r *rig) {
		r.tells(r.do(Action{Verb: SetLifetime, Lifetime: 60}, 20*time.Second), "valid for 1m0s", "Reconfigure", "Renew", "Reply", "Renew", "Reply")
		first := r.addressOf("nas", nd.DHCP)
		require.LessOrEqual(t, first.Valid, Remaining(60))

		story := r.do(Action{Verb: StopDHCP}, 65*time.Second)
		r.tells(story, "DHCPv6 server stops", "Renew", "Rebind", "deprecated", "Solicit:")
		require.NotContains(t, story, "Reply:")
		require.Zero(t, r.addressOf("nas", nd.DHCP))
		require.False(t, r.State().DHCPServer)
		r.tells(r.do(Action{Verb: AddHost, Name: "phone"}, 5*time.Second), "phone", "Solicit:")

		r.do(Action{Verb: StartDHCP}, time.Minute)
		require.Equal(t, first.Addr, r.addressOf("nas", nd.DHCP).Addr)
		r.reaches("laptop", "nas.home.arpa")
	})
}

func TestServerKeepsItsLeasesWhileStopped(t *testing.T) {
	withLab(t, Config{Lifetime: 2 * time.Minute}, func(r *rig) {
		first := r.addressOf("nas", nd.DHCP)
		require.LessOrEqual(t, first.Valid, Remaining(120))
		r.do(Action{Verb: StopDHCP}, 35*time.Second)
		require.NotContains(t, r.do(Action{Verb: StartDHCP}, 3*time.Minute), "Solicit:")
		require.Equal(t, first.Addr, r.addressOf("nas", nd.DHCP).Addr)
		r.reaches("laptop", "nas.home.arpa")
	})
}

func TestRenumberingAgainAndAgain(t *testing.T) {
	withLab(t, Config{}, func(r *rig) {
		for n := range 24 {
			old, a := r.State().Prefix, Action{Verb: Renumber}
			if n == 5 {
				a.Prefix = netip.MustParsePrefix("2001:db8:77::/48")
			}
			r.tells(r.do(a, []time.Duration{15 * time.Second, 3 * time.Minute}[n/4%2]), "the provider moves to", "Reconfigure")
			require.NotEqual(t, old, r.State().Prefix)
			var preferred []nd.Origin
			for _, a := range r.get("nas").Addresses {
				if a.Origin != nd.LinkLocal && a.State == nd.Preferred {
					require.True(t, r.State().Prefix.Contains(a.Addr), "turn %d: %v", n, a)
					preferred = append(preferred, a.Origin)
				}
			}
			require.ElementsMatch(t, []nd.Origin{nd.SLAAC, nd.DHCP}, preferred, "turn %d", n)
			r.reaches("laptop", "www.example.net")
			r.reaches("laptop", "nas")
			r.reaches("laptop", "legacy")
		}
	})
}

func TestBadActionsChangeNothingAndNameTheCure(t *testing.T) {
	withLab(t, Config{}, func(r *rig) {
		r.after(0)
		before := r.State()
		for _, c := range []struct {
			Action
			cure string
		}{
			{Action{Verb: "kick"}, "add-host, add-twin"},
			{Action{Verb: Pull, Node: "toaster"}, "laptop, printer"},
			{Action{Verb: Pull, Node: "nas", Link: "access"}, "leave the link out"},
			{Action{Verb: SetLink, Link: "wifi"}, "access, lan"},
			{Action{Verb: Ping, Node: "nat64", Target: "nas"}, "choose a host"},
			{Action{Verb: Renumber, Prefix: netip.MustParsePrefix("2001:db8:64::/48")}, "give another"},
			{Action{Verb: SetLink, Link: "lan"}, "give a loss"},
			{Action{Verb: SetLink, Link: "lan", Loss: new(math.NaN())}, "0 to 100"},
			{Action{Verb: SetLink, Link: "lan", Loss: new(5.0), Delay: new(-1.0)}, "0 to 2000"},
			{Action{Verb: SetLink, Link: "lan", MTU: new(1279)}, "use 1280"},
			{Action{Verb: AddHost, Name: " "}, "give it one"},
			{Action{Verb: AddHost, Name: "nas"}, "another name"},
			{Action{Verb: AddHost, Name: "a\x1b[2J"}, "printable"},
			{Action{Verb: AddHost, Name: strings.Repeat("a", 101)}, "up to 100"},
			{Action{Verb: AddHost, Name: "tv", Mode: "magic"}, "stateful"},
			{Action{Verb: AddTwin, Node: "provider"}, "choose a node that is"},
			{Action{Verb: RemoveHost, Node: "router"}, "pull the cable"},
			{Action{Verb: SetFlags}, "give managed"},
			{Action{Verb: SetLifetime, Lifetime: 59}, "from 60 s"},
			{Action{Verb: Renumber, Prefix: netip.MustParsePrefix("2001:db8:1::/64")}, "global /48"},
			{Action{Verb: Renumber, Prefix: netip.MustParsePrefix("fe80::/48")}, "global /48"},
			{Action{Verb: Renumber, Prefix: before.Prefix}, "give another"},
			{Action{Verb: Ping, Node: "nas"}, "try nas"},
			{Action{Verb: Ping, Node: "nas", Target: "fe80::1%\x1b"}, "try nas"},
			{Action{Verb: Ping, Node: "nas", Target: "laptop", Size: -1}, "1 to 65000"},
			{Action{Verb: Ping, Node: "nas", Target: "laptop", Count: 1000}, "1 to 120"},
			{Action{Verb: Download, Node: "nas", Target: "laptop", Size: maxDownload + 1}, "use 1 to"},
			{Action{Verb: Download, Node: "nas", Target: "laptop", Congestion: "vegas"}, "reno or bbr"},
		} {
			require.ErrorContains(t, r.Do(t.Context(), c.Action), c.cure)
		}
		require.Empty(t, r.after(0))
		require.Equal(t, before, r.State())
	})
}

func TestHostsAndWorkAreBounded(t *testing.T) {
	withLab(t, Config{}, func(r *rig) {
		for range maxHosts - 3 {
			r.do(Action{Verb: AddTwin, Node: "nas"}, 0)
		}
		require.ErrorContains(t, r.Do(t.Context(), Action{Verb: AddHost, Name: "tv"}), "remove one first")
		long := Action{Verb: Ping, Node: "laptop", Target: "nas", Count: maxPingCount}
		for range maxJobs {
			r.do(long, 0)
		}
		require.ErrorContains(t, r.Do(t.Context(), long), "wait until one has ended")

		r.do(Action{Verb: RemoveHost, Node: "laptop"}, 5*time.Second)
		r.do(Action{Verb: AddHost, Name: "tv"}, 0)
		r.reaches("printer", "nas")
		start := time.Now()
		require.NoError(t, r.Close())
		require.Less(t, time.Since(start), time.Second, "the user waits for Close")
		require.ErrorIs(t, r.Do(t.Context(), long), errClosed)
	})
}
