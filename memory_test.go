//go:build !race

package sixstack_test

import (
	"io"
	"net"
	"net/netip"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/services"
	"github.com/sixstack/sixstack/internal/testkit/pair"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// The race detector makes pools lose what they hold, so it cannot run these.

func inUse() int {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // the pools
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc + m.StackInuse)
}

func TestEstablishedTCPDoesNotAllocate(t *testing.T) {
	for name, options := range map[string][]vswitch.Option{"plain": nil, "offloads": {vswitch.Offloads()}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := pair.New(t, sixstack.Config{Seed: 1}, options...)
				require.NoError(t, services.Start(p.B, []string{"echo"}))
				c, err := p.A.Dial("tcp", "[2001:db8::b]:7")
				require.NoError(t, err)
				for _, size := range []int{64, 100_000} {
					b, echoed := make([]byte, size), 0
					require.Zero(t, testing.AllocsPerRun(500, func() {
						_, _ = c.Write(b)
						n, _ := io.ReadFull(c, b)
						echoed += n
					}), size)
					require.Equal(t, 501*size, echoed)
				}
			})
		})
	}
}

func TestIdleConnectionsAreSmall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := pair.New(t, sixstack.Config{Seed: 1})
		ends := make([]net.Conn, 0, 10_000)
		before := inUse()
		for len(ends) < cap(ends) {
			a, b := p.Connect(t)
			_, err := a.Write(make([]byte, 5000))
			require.NoError(t, err)
			_, err = io.ReadFull(b, make([]byte, 5000))
			require.NoError(t, err)
			ends = append(ends, a, b)
			// Timers that all ring at one instant would leave the runtime with
			// thousands of spare goroutines.
			time.Sleep(time.Microsecond)
		}
		time.Sleep(time.Minute)
		require.LessOrEqual(t, (inUse()-before)/len(ends), 1900)
		runtime.KeepAlive(ends)
	})
}

func TestIdleHostsAreSmall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const hosts = 100
		link, before := vswitch.New(1), inUse()
		router, err := sixstack.OpenRouter(sixstack.RouterConfig{
			Prefixes: []netip.Prefix{netip.MustParsePrefix("2001:db8::/64")}, LANs: []sixstack.LAN{{Device: link.Port("lan")}},
		})
		require.NoError(t, err)
		defer router.Close()
		for range hosts {
			h, err := sixstack.Open(link.Port("eth0"), sixstack.Config{})
			require.NoError(t, err)
			defer h.Close()
			require.NoError(t, h.WaitReady(t.Context()))
		}
		require.LessOrEqual(t, (inUse()-before)/hosts, 64<<10)
	})
}
