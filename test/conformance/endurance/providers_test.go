package endurance

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/test/interop/router/provider"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// TestWeekWithProviders has a router with no settings live through a week of
// faults behind each kind of provider.
func TestWeekWithProviders(t *testing.T) {
	for name, habits := range map[string]provider.Habits{
		"NoPrefixAvail":  {Refusal: provider.NoPrefixAvail, NumbersLink: true, TrailingJunk: true},
		"NoBinding":      {Refusal: provider.NoBinding, OnlyAnswers: true},
		"Prefix Exclude": {Bits: 62, Excludes: true, MTU: 1492},
		"on-link":        {Bits: 62, UsesFirst64: true},
		"sparing":        {Bits: 64, PrefixOnly: true},
		"silent":         {Silent: true},
	} {
		for n := range *weeks {
			t.Run(fmt.Sprint(name, "/seed=", *weekSeed+n), func(t *testing.T) {
				t.Parallel()
				synctest.Test(t, func(t *testing.T) { weekWithProvider(t, *weekSeed+n, habits) })
			})
		}
	}
}

func weekWithProvider(t *testing.T, seed uint64, habits provider.Habits) {
	w := &town{T: t, rand: rand.New(rand.NewPCG(seed, 0)), access: vswitch.New(seed), hosts: make([]node, 2)}
	w.lans = [2]*vswitch.Switch{vswitch.New(^seed), vswitch.New(seed << 8)}
	isp, cfg := provider.Start(t, w.access.Port("access"), habits), &w.home.cfg
	cfg.Leases, cfg.Client.Store, cfg.StateFile = new(server.MemoryStore), new(client.MemoryStore), t.TempDir()+"/state"
	if time.Sleep(5 * time.Second); habits.Silent {
		cfg.Gateway = isp.Gateway()
	}
	w.startHome()
	for at := range w.hosts {
		w.startHost(at)
		defer w.hosts[at].host.Close()
	}
	defer func() { require.NoError(t, w.home.router.Close()) }()
	faults := []func(){
		func() { w.cut(w.home.port) },
		isp.Renumber,
		func() { isp.Renumber(); w.cut(w.home.port) },
		func() { require.NoError(t, w.home.router.Close()); w.outage(); w.startHome() },
		func() { require.NoError(t, w.home.router.Close()); isp.Renumber(); w.outage(); w.startHome() },
		func() { require.NoError(t, w.home.router.Reload(*cfg)) },
		func() {
			w.home.port.Close()
			w.outage()
			w.home.port = w.plug(w.access, "wan")
			cfg.WAN = w.home.port
			require.NoError(t, w.home.router.Attach(cfg.WAN))
		},
	}
	length := week
	if testing.Short() {
		length = 24 * time.Hour
	}
	for start := time.Now(); time.Since(start) < length; {
		fault := w.rand.IntN(len(faults))
		w.fault = fmt.Sprintf("after fault %d at %s", fault, time.Now().Format("day 2 15:04"))
		faults[fault]()
		w.pass(3 * recovery)
		for _, n := range w.hosts {
			for _, a := range n.host.Snapshot()[0].Addresses {
				inUse := a.Origin != nd.LinkLocal && a.State == nd.Preferred
				require.False(t, inUse && !isp.Block().Contains(a.Addr), "%v is still preferred %s", a.Addr, w.fault)
			}
			require.True(t, reachesProvider(n.host), w.fault)
		}
	}
}

// reachesProvider tries several times, since the cables lose frames.
func reachesProvider(h *sixstack.Host) bool {
	return slices.ContainsFunc([]int{1, 2, 4, 8, 16}, func(seconds int) bool {
		ctx, cancel := context.WithTimeout(context.Background(), time.Duration(seconds)*time.Second)
		defer cancel()
		_, err := h.Ping(ctx, provider.WWW, nil)
		return err == nil
	})
}
