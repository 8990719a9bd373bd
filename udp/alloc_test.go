//go:build !race

package udp_test

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/pair"
)

// The count covers both stacks and the switch between them. The race detector
// makes pools lose what they hold, so it cannot run this.
func TestARoundTripDoesNotAllocate(t *testing.T) {
	for _, local := range []string{"[2001:db8::b]:7", "[::]:7"} {
		t.Run(local, func(t *testing.T) { testRoundTrip(t, netip.MustParseAddrPort(local)) })
	}
}

func testRoundTrip(t *testing.T, local netip.AddrPort) {
	synctest.Test(t, func(t *testing.T) {
		p := pair.New(t, sixstack.Config{Seed: 1})
		address := netip.MustParseAddrPort("[2001:db8::b]:7")
		server, err := p.B.UDP().Listen(local, "")
		require.NoError(t, err)
		client, err := p.A.UDP().Dial(netip.AddrPort{}, address)
		require.NoError(t, err)
		require.NoError(t, client.SetDeadline(time.Now().Add(time.Minute)))
		go func() {
			b := make([]byte, 1500)
			for n, from, err := server.ReadFromUDPAddrPort(b); err == nil; n, from, err = server.ReadFromUDPAddrPort(b) {
				_, _ = server.WriteToUDPAddrPort(b[:n], from) // the client notices
			}
		}()
		b, echoed := make([]byte, 1200), 0
		require.Zero(t, testing.AllocsPerRun(1000, func() {
			_, _ = client.Write(b)
			n, _ := client.Read(b)
			echoed += n
		}))
		require.Equal(t, 1001*len(b), echoed)
	})
}

func TestWritingFromForeignAddressesDoesNotAllocate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := pair.New(t, sixstack.Config{Seed: 1})
		client := netip.MustParseAddrPort("[2001:db8::a]:7")
		_, err := p.B.UDP().Intercept()
		require.NoError(t, err)
		in, err := p.A.UDP().Listen(client, "")
		require.NoError(t, err)
		out, err := p.B.UDP().Listen(netip.AddrPort{}, "")
		require.NoError(t, err)
		servers := []netip.Addr{netip.MustParseAddr("2001:db8:f::1"), netip.MustParseAddr("2001:db8:f::2")}
		require.Zero(t, testing.AllocsPerRun(100, func() {
			for _, server := range servers {
				if _, err = out.WriteFromTo(nil, server, client); err == nil {
					_, err = in.Read(nil)
				}
			}
		}))
		require.NoError(t, err)
	})
}
