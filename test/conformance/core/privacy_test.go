package core

import (
	"encoding/binary"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/nd"
)

// private is a host with temporary addresses. Its global is the stable one.
func private(body func(*lab)) func(*testing.T) {
	return starting(sixstack.Config{TemporaryLifetime: day, EUI64: true, MAC: eui64.MAC})(func(l *lab) {
		l.boot()
		l.global = eui64Node.At("2001:db8:1::211:22ff:fe33:4455")
		body(l)
	})
}

// temporary returns the node at the address that it now starts flows from.
func (l *lab) temporary() w.Node {
	l.t.Helper()
	self := l.global.At(l.source(globalPeer.Addr.String()).String())
	require.NotEqual(l.t, l.global, self)
	return self
}

// RFC 8981 §3
func TestTemporaryAddresses(t *testing.T) {
	t.Run("off by default", host(func(l *lab) {
		l.ExpectNone(3*day, w.Probe)
		require.Equal(l.t, l.global.Addr, l.source(globalPeer.Addr.String()))
	}))
	t.Run("each has a successor in time", private(func(l *lab) {
		l.Advertise(router1, defaultRouter, w.SLAAC(prefix1))
		l.Forget()
		born, gaps := l.Now()-w.SettleTime, map[time.Duration]bool{}
		for range 10 {
			old := l.temporary()
			next := l.Expect(day, w.Probe)
			between(l.t, next.At-born, day*6/10-10*second, day)
			gaps[next.At-born], born = true, next.At
			require.Equal(l.t, old, l.temporary(), "until the new one has passed DAD")
			l.Sleep(5 * second)
			require.Equal(l.t, next.Target(), l.temporary().Addr)
			l.keeps(old, true)
			l.keeps(l.global, true)
		}
		require.Len(l.t, gaps, 10, "hosts do not change in step")
	}))
	t.Run("advertisements extend it up to twice the lifetime", private(func(l *lab) {
		end, option := l.Now()+2*day, w.Prefix(prefix1, bothFlags, 5*hour, 4*hour)
		l.Advertise(router1, defaultRouter, option)
		first := l.temporary()
		for range 47 {
			l.Sleep(hour)
			l.tell(router1, defaultRouter, option)
		}
		l.livesUntil(first, end)
		l.keeps(l.temporary(), true)
	}))
	t.Run("it ends with its prefix", private(func(l *lab) {
		l.Advertise(router1, defaultRouter, w.SLAAC(prefix1))
		self, end := l.temporary(), l.Now()+2*hour
		l.tell(router1, defaultRouter, w.Prefix(prefix1, w.Autonomous, 0, 0))
		l.ExpectNone(hour, w.Probe)
		l.livesUntil(self, end)
	}))
	t.Run("none for a prefix about to be deprecated", private(func(l *lab) {
		l.tell(router1, defaultRouter, w.Prefix(prefix1, bothFlags, hour, 5*second))
		require.Len(l.t, l.Collect(minute, w.Probe), 1)
	}))
	t.Run("identifiers differ between prefixes", private(func(l *lab) {
		l.tell(router1, defaultRouter, w.SLAAC(prefix1), w.SLAAC(prefix2))
		identifiers := map[[8]byte]bool{}
		for _, ns := range l.Collect(minute, w.Probe) {
			identifiers[[8]byte(ns.Target().AsSlice()[8:])] = true
		}
		require.Len(l.t, identifiers, 3, "the MAC's, and two more")
	}))
	t.Run("it gives up after repeated duplicates", private(func(l *lab) {
		l.Respond(func(s *w.Seen) []w.Packet { return []w.Packet{rivalAdvert(l.global.At(s.Target().String()))} },
			w.Probe, w.Match{Name: "temporary", Test: func(s *w.Seen) bool { return s.Target() != l.global.Addr }})
		l.tell(router1, defaultRouter, w.SLAAC(prefix1))
		require.Len(l.t, l.Collect(minute, w.Probe), 1+4)
		l.tell(router1, defaultRouter, w.SLAAC(prefix1))
		l.ExpectNone(minute, w.Probe)
		require.Equal(l.t, l.global.Addr, l.source(globalPeer.Addr.String()))
	}))
	t.Run("it does not follow the host to another link", private(func(l *lab) {
		l.Advertise(router1, defaultRouter, w.SLAAC(prefix1))
		old := l.temporary()
		l.Device.SetCarrier(false)
		l.Forget()
		l.Device.SetCarrier(true)
		l.ExpectNone(w.SettleTime, w.Target(old.Addr))
		for _, r := range l.reported() {
			require.False(l.t, r.group == w.SolicitedNode(old.Addr).Addr, "its group gives away three bytes of it")
		}
		l.Advertise(router1, defaultRouter, w.SLAAC(prefix1))
		l.keeps(old, false)
		l.keeps(l.temporary(), true)
	}))
}

func pref64(addr string, lengthCode uint16, lifetime time.Duration) w.Option {
	return w.RawOption(38, binary.BigEndian.AppendUint16(nil, uint16(lifetime/second)|lengthCode), w.Addr(addr).AsSlice()[:12])
}

// RFC 8781 §4
func TestPREF64(t *testing.T) {
	t.Run("each length, for its lifetime", loneHost(func(l *lab) {
		for code, bits := range []int{96, 64, 56, 48, 40, 32} {
			l.tell(router1, w.RA{}, pref64("2001:db8:1111:2222:3333:4444::", uint16(code), 16*second))
			l.Sleep(16*second - moment)
			want := netip.PrefixFrom(w.Addr("2001:db8:1111:2222:3333:4444::"), bits).Masked()
			require.Equal(l.t, []netip.Prefix{want}, l.State().NAT64)
			l.Sleep(moment)
			require.Empty(l.t, l.State().NAT64)
		}
	}))
	t.Run("events, and withdrawal", loneHost(func(l *lab) {
		for _, lifetime := range []time.Duration{hour, hour, 0} {
			l.tell(router1, w.RA{}, pref64("64:ff9b::", 0, lifetime))
		}
		require.Equal(l.t, []nd.NAT64Event{{Prefixes: []netip.Prefix{netip.MustParsePrefix("64:ff9b::/96")}}, {}}, w.Events[nd.NAT64Event](l.Lab))
	}))
	good := pref64("64:ff9b::", 0, hour)
	t.Run("invalid", each(loneHost, map[string]w.Option{
		"code 6": pref64("64:ff9b::", 6, hour), "code 7": pref64("64:ff9b::", 7, hour),
		"short": w.RawOption(38, good.Data[:6]), "long": w.RawOption(38, good.Data, make([]byte, 8)),
	}, func(l *lab, bad w.Option) {
		l.counted("nd.bad_option", func() { l.tell(router1, w.RA{}, bad) })
		require.Empty(l.t, l.State().NAT64)
		l.tell(router1, w.RA{}, bad, good)
		require.Len(l.t, l.State().NAT64, 1)
	}))
}

func TestSLAACCanBeTurnedOff(t *testing.T) {
	starting(sixstack.Config{NoSLAAC: true})(func(l *lab) {
		l.boot()
		l.Advertise(router1, defaultRouter, w.SLAAC(prefix1))
		require.Len(l.t, l.State().Addresses, 1)
		require.Len(l.t, l.State().Routes, 2, "the prefix is on-link all the same")
	})(t)
}
