package core

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
)

var (
	group1, group2 = w.Group("ff05::1:1"), w.Group("ff02::1:2")

	reportV1, done = w.Type(131), w.Type(132)
)

// Record types (RFC 9777 §5.2.13).
const (
	isInclude = 1 + iota
	isExclude
	toInclude
	toExclude
)

type record struct {
	kind    int
	group   netip.Addr
	sources int
}

// onLinkOnly checks what RFC 9777 §5 asks of every message.
func (l *lab) onLinkOnly(s *w.Seen) {
	l.t.Helper()
	require.EqualValues(l.t, 1, s.IP.HopLimit)
	require.Equal(l.t, []byte{5, 2, 0, 0}, s.Bytes[42:46], "Router Alert")
	require.True(l.t, s.From.Addr.IsLinkLocalUnicast() || s.From.Addr.IsUnspecified())
	require.LessOrEqual(l.t, len(s.Bytes), 1500)
}

func (l *lab) records(reports ...*w.Seen) (all []record) {
	l.t.Helper()
	for _, s := range reports {
		l.onLinkOnly(s)
		require.Equal(l.t, w.Addr("ff02::16"), s.To.Addr)
		for _, r := range w.Layer[*layers.MLDv2MulticastListenerReportMessage](s).MulticastAddressRecords {
			all = append(all, record{int(r.RecordType), netip.AddrFrom16([16]byte(r.MulticastAddress)), len(r.SourceAddresses)})
		}
	}
	return all
}

// reported returns the records of the next ten seconds.
func (l *lab) reported() []record { return l.records(l.Collect(10*second, w.ListenerReport)...) }

// query asks about a group, or with allGroups about all, to be answered in a second.
func query(group w.Node, sources ...net.IP) w.Packet {
	return router1.MLD(queryDestination(group), 130, &layers.MLDv2MulticastListenerQueryMessage{
		MaximumResponseCode: 1000, MulticastAddress: group.Addr.AsSlice(), SourceAddresses: sources,
		QueriersRobustnessVariable: 2, QueriersQueryIntervalCode: 125,
	})
}

func messageV1(kind uint8, group w.Node) w.Packet {
	return router1.MLD(queryDestination(group), kind, &layers.MLDv1MulticastListenerQueryMessage{
		MLDv1Message: layers.MLDv1Message{MaximumResponseDelay: second, MulticastAddress: group.Addr.AsSlice()},
	})
}

var allGroups = nobody

func queryDestination(group w.Node) w.Node {
	if group.Addr.IsUnspecified() {
		return w.AllNodes()
	}
	return group
}

// listening is a host in group1 and group2, whose changes have been reported.
func listening(body func(*lab)) func(*testing.T) {
	return loneHost(func(l *lab) {
		l.listen("[ff05::1:1]:5000")
		l.listen("[ff02::1:2]:5000")
		l.reported()
		body(l)
	})
}

// RFC 9777 §6
func TestMLDv2(t *testing.T) {
	t.Run("joins before DAD, and again with a source", starting(sixstack.Config{})(func(l *lab) {
		report := l.Expect(second) // the very first packet
		self := l.probed()
		joined := record{toExclude, w.SolicitedNode(self.Addr).Addr, 0}
		require.Equal(l.t, []record{joined}, l.records(report))
		require.True(l.t, report.From.Addr.IsUnspecified())
		require.Equal(l.t, []record{joined}, l.records(l.Expect(second, w.ListenerReport, w.From(self.Addr))))
	}))
	t.Run("changes are sent twice", loneHost(func(l *lab) {
		l.reported()
		a, b := l.listen("[ff05::1:1]:5000"), l.listen("[ff05::1:1]:5001")
		joined, left := record{toExclude, group1.Addr, 0}, record{toInclude, group1.Addr, 0}
		require.Equal(l.t, []record{joined, joined}, l.records(l.Collect(second, w.ListenerReport)...))
		require.NoError(l.t, a.Close())
		require.Empty(l.t, l.reported(), "one member is left")
		require.NoError(l.t, b.Close())
		require.Equal(l.t, []record{left, left}, l.reported())
		l.ignores("ipv6.not_for_us", peer.Echo(group1, ""))
	}))
	t.Run("groups that are never reported", loneHost(func(l *lab) {
		l.reported()
		l.listen("[ff02::1]:5000")
		require.Error(l.t, l.listen("[ff01::5]:5000").JoinGroup(w.Addr("ff00::5")), "scope 0 is reserved")
		require.Empty(l.t, l.reported())
	}))
	t.Run("addresses share a solicited-node group", loneHost(func(l *lab) {
		eth0 := l.Host.Interface("eth0")
		require.NoError(l.t, eth0.AddAddress(netip.MustParsePrefix("2001:db8:1::7/64")))
		require.NoError(l.t, eth0.AddAddress(netip.MustParsePrefix("2001:db8:2::7/64")))
		l.reported()
		require.NoError(l.t, eth0.RemoveAddress(w.Addr("2001:db8:1::7")))
		require.Empty(l.t, l.reported()) // RFC 4861 §7.2.1
		require.NoError(l.t, eth0.RemoveAddress(w.Addr("2001:db8:2::7")))
		require.Contains(l.t, l.reported(), record{toInclude, w.Addr("ff02::1:ff00:7"), 0})
	}))
	t.Run("general queries, for ever", listening(func(l *lab) {
		want := []record{{isExclude, w.SolicitedNode(l.local.Addr).Addr, 0}, {isExclude, group1.Addr, 0}, {isExclude, group2.Addr, 0}}
		delays := map[time.Duration]bool{}
		for range 20 {
			start := l.Now()
			l.Send(query(allGroups))
			report := l.Expect(second, w.ListenerReport)
			require.ElementsMatch(l.t, want, l.records(report))
			delays[report.At-start] = true
			l.ExpectNone(hour, w.ListenerReport)
		}
		require.Len(l.t, delays, 20)
	}))
	t.Run("specific queries", listening(func(l *lab) {
		a, b := net.ParseIP("2001:db8::a"), net.ParseIP("2001:db8::b")
		for _, c := range []struct {
			queries []w.Packet
			want    record
		}{
			{[]w.Packet{query(group1)}, record{isExclude, group1.Addr, 0}},
			{[]w.Packet{query(group1, a)}, record{isInclude, group1.Addr, 1}},
			{[]w.Packet{query(group1, a), query(group1, a, b)}, record{isInclude, group1.Addr, 2}},
			{[]w.Packet{query(group1, a), query(group1)}, record{isExclude, group1.Addr, 0}},
			{[]w.Packet{query(group1), query(group1, a)}, record{isExclude, group1.Addr, 0}},
		} {
			l.Send(c.queries...)
			require.Equal(l.t, []record{c.want}, l.reported())
		}
	}))
	t.Run("invalid queries", listening(func(l *lab) {
		good := query(allGroups)
		bare := good
		bare.Next, bare.Payload = layers.IPProtocolICMPv6, good.Payload[8:]
		for _, change := range []func(w.Packet) w.Packet{
			func(p w.Packet) w.Packet { return p.WithHopLimit(2) },
			fromAddr("2001:db8:1::1"), fromAddr("::"),
			func(p w.Packet) w.Packet { return p.Edit(func(m []byte) []byte { return m[:26] }) },
			func(p w.Packet) w.Packet { return p.Edit(func(m []byte) []byte { return m[:23] }) },
			setBytes(8, 0x20), setBytes(27, 1), // a unicast group; a source that is not there
		} {
			l.ignores("mld.invalid", change(bare).Behind(hopByHop, good.Payload[2:8]...))
		}
		l.ignores("mld.invalid", bare)
		require.Empty(l.t, l.reported())
		l.Send(good)
		require.Len(l.t, l.reported(), 3)
	}))
	t.Run("many groups fill several reports", loneHost(func(l *lab) {
		c := l.listen(":5000")
		for i := range byte(200) {
			require.NoError(l.t, c.JoinGroup(netip.AddrFrom16([16]byte{0xff, 5, 15: i})))
		}
		l.reported()
		l.Send(query(allGroups))
		require.Len(l.t, l.reported(), 201)
	}))
	t.Run("again when the link returns", listening(func(l *lab) {
		l.Device.SetCarrier(false)
		l.Device.SetCarrier(true)
		require.Contains(l.t, l.reported(), record{toExclude, group1.Addr, 0})
	}))
}

// RFC 9777 §8.2, RFC 2710 §4
func TestMLDv1(t *testing.T) {
	t.Run("while an old querier is heard", listening(func(l *lab) {
		start := l.Now()
		l.Send(messageV1(130, allGroups))
		var groups []netip.Addr
		for _, s := range l.Collect(second, reportV1) {
			l.onLinkOnly(s)
			require.Equal(l.t, s.To.Addr.AsSlice(), s.ICMP.Payload[4:])
			groups = append(groups, s.To.Addr)
		}
		require.ElementsMatch(l.t, []netip.Addr{w.SolicitedNode(l.local.Addr).Addr, group1.Addr, group2.Addr}, groups)

		c := l.listen("[ff05::9]:5000")
		require.Len(l.t, l.Collect(20*second, reportV1, w.To(w.Addr("ff05::9"))), 2)
		require.NoError(l.t, c.Close())
		require.Len(l.t, l.Collect(20*second, done, w.To(w.AllRouters().Addr)), 1)
		require.Empty(l.t, l.reported())

		l.Sleep(start + 258*second - l.Now())
		l.Send(query(group1))
		l.Expect(second, reportV1)
		l.Sleep(start + 260*second - l.Now())
		l.Send(query(group1))
		l.Expect(second, w.ListenerReport)
	}))
	t.Run("another's report speaks for us", listening(func(l *lab) {
		l.Send(messageV1(130, allGroups), messageV1(131, group1))
		l.ExpectNone(10*second, reportV1, w.To(group1.Addr))
		l.Expect(0, reportV1, w.To(group2.Addr))
	}))
	t.Run("but not in version 2", listening(func(l *lab) {
		l.Send(query(group1), messageV1(131, group1))
		require.Len(l.t, l.reported(), 1)
	}))
}
