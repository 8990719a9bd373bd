package nd_test

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/icmpv6"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun"
)

// countingLink counts whatever an interface does.
type countingLink struct {
	quietLink
	acts int
}

func (l *countingLink) Transmit(*tun.Frame, nd.MAC, string) { l.acts++ }
func (l *countingLink) PathsChanged()                       { l.acts++ }
func (l *countingLink) Notify(nd.Event)                     { l.acts++ }

// FuzzReceive gives two messages to a host or a router. A message that is
// refused must change nothing, and no timer may spin.
func FuzzReceive(f *testing.F) {
	router, self := w.NewRouter(1), w.NewNode(2).At("fe80::ff:fe00:2")
	advert := router.RouterAdvert(self, w.RA{Lifetime: time.Hour, Retrans: time.Second}, w.SourceMAC(router.MAC), w.MTU(1400),
		w.Prefix("2001:db8::/64", w.OnLink|w.Autonomous, time.Hour, time.Minute), w.Route("2001:db8:f::/48", w.High, time.Hour),
		w.RDNSS(time.Hour, "2001:db8::53"), w.DNSSL(time.Hour, "lab.example"), w.RawOption(38, []byte{1, 0}, make([]byte, 12)))
	for _, p := range []w.Packet{
		advert, router.RouterSolicit(self, w.SourceMAC(router.MAC)),
		router.NeighborSolicit(self, self.Addr, w.SourceMAC(router.MAC), w.RawOption(14, []byte("nonce!"))),
		router.NeighborAdvert(self, router.Addr, w.Solicited|w.Override, w.TargetMAC(self.MAC)),
		router.Redirect(self, w.Addr("fe80::3"), w.Addr("2001:db8:f::1"), w.TargetMAC(self.MAC), w.Quoting(advert.Bytes()[:48])),
	} {
		f.Add(advert.Payload, p.Payload, false)
		f.Add(p.Payload, p.Payload, true)
	}
	f.Fuzz(func(t *testing.T, first, second []byte, isRouter bool) {
		link, now := new(countingLink), time.Unix(1e9, 0)
		n := nd.NewInterface(nd.Config{
			MAC: nd.MAC(self.MAC), EUI64: true, MTU: 1500, Router: isRouter, TemporaryLifetime: time.Hour, Rand: rand.New(rand.NewPCG(1, 2)),
		}, link)
		n.Up(now)
		if isRouter {
			require.NoError(t, n.Advertise(now, nd.Advertisement{}))
		}
		for _, m := range [][]byte{first, second} {
			if len(m) < icmpv6.HeaderLen || len(m) > 1460 {
				return
			}
			p, err := ipv6.Parse(tun.FrameOf(w.Packet{From: router, To: self, HopLimit: 255, Next: 58, Payload: m}.Bytes()), "")
			require.NoError(t, err)
			acts, neighbors := link.acts, n.Neighbors()
			if n.Receive(now, &p, m) != nil {
				require.Equal(t, acts, link.acts)
				require.Equal(t, neighbors, n.Neighbors())
			}
		}
		require.True(t, n.MTU() >= 1280 && n.MTU() <= 1500)
		for _, a := range n.Addresses() {
			require.NoError(t, a.Check())
		}
		_, search := n.DNS()
		for _, domain := range search {
			require.True(t, nd.IsSearchDomain(domain), "%q", domain)
		}
		n.NextHop(netip.Addr{}, w.Addr("2001:db8:f::1"))
		for i := 0; i < 20 && !n.Deadline().IsZero(); i++ {
			now = n.Deadline()
			n.Advance(now)
			require.True(t, n.Deadline().IsZero() || n.Deadline().After(now))
		}
	})
}
