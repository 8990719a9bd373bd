//go:build linux && (amd64 || arm64)

package tcp

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/pair"
	sixtcp "github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/test/bench/netstack"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// gVisor parks its goroutines in a way that testing/synctest cannot see, so this
// runs on the real clock.
func TestTransferWithGVisorUnderLoss(t *testing.T) {
	for _, dialer := range []string{"sixstack", "gvisor"} {
		t.Run(dialer+" dials", func(t *testing.T) {
			t.Parallel()
			sw := vswitch.New(1)
			defer sw.Close()
			port := sw.Port("ours")
			host := pair.Host(t, port, "2001:db8::2/64", sixstack.Config{Seed: 1})
			link := netstack.OnDevice(sw.Port("theirs", vswitch.AllMulticast()), net.HardwareAddr{2, 0, 0, 0, 0, 1})
			peer, err := netstack.New(link, netip.MustParsePrefix("2001:db8::1/64"), "cubic")
			require.NoError(t, err)
			defer peer.Close()

			listen, dial, address := peer.Listen, host.DialContext, "[2001:db8::1]:80"
			if dialer == "gvisor" {
				listen, dial, address = host.Listen, peer.DialContext, "[2001:db8::2]:80"
			}
			l, err := listen("tcp", address)
			require.NoError(t, err)
			ours, err := dial(t.Context(), "tcp", address)
			require.NoError(t, err)
			theirs := accept(t, l)
			if dialer == "gvisor" {
				ours, theirs = theirs, ours
			}

			port.Impair(vswitch.Impairment{Loss: 0.02, Delay: 100 * time.Microsecond})
			transfer(t, ours, theirs, 2<<20)
			transfer(t, theirs, ours, 2<<20)
			info := ours.(*sixtcp.Conn).Info()
			require.True(t, info.SACK && info.Timestamps)
			require.NotZero(t, info.Retransmits)
		})
	}
}
