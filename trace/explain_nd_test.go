package trace_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
)

func advertOf(router byte, ra wiretest.RA, options ...wiretest.Option) wiretest.Packet {
	return wiretest.NewRouter(router).RouterAdvert(wiretest.AllNodes(), ra, options...)
}

func (c *tape) advertises(router byte, ra wiretest.RA, options ...wiretest.Option) *tape {
	return c.send(advertOf(router, ra, options...))
}

func lifetimes(valid, preferred time.Duration) wiretest.Option {
	return wiretest.Prefix("2001:db8:1::/64", wiretest.OnLink|wiretest.Autonomous, valid, preferred)
}

var (
	usualRA   = wiretest.RA{Lifetime: 30 * time.Minute}
	managedRA = wiretest.RA{Lifetime: 30 * time.Minute, Flags: wiretest.Managed}
)

func TestDiagnosisOfRoutersThatDisagree(t *testing.T) {
	const hour = time.Hour
	first := func(options ...wiretest.Option) *tape { return ethernetTape().advertises(1, usualRA, options...) }
	timers := func(hops uint8, d time.Duration) wiretest.RA {
		return wiretest.RA{Lifetime: hour, HopLimit: hops, Reachable: d, Retrans: d}
	}
	cooked := func(options ...wiretest.Option) *tape {
		header := func(mac string) string { return "0002 0001 0006" + mac + "0000 86dd" }
		return (&tape{link: 113}).add(under(header(mac1), advertOf(1, usualRA, options...).Bytes()), under(header(mac2), advertOf(2, managedRA, options...).Bytes()))
	}
	diagnoses(t, "routers-disagree", map[string]story{
		"M":                                     {first().advertises(2, managedRA), "fe80::1 … fe80::2 … the M flag as 0 and 1 … See packet 1, then 2."},
		"MTU":                                   {first(wiretest.MTU(1500)).advertises(2, usualRA, wiretest.MTU(1492)), "the MTU as 1500 and 1492"},
		"timers":                                {ethernetTape().advertises(1, timers(64, time.Second)).advertises(2, timers(255, time.Minute)), "hop limit … reachable time … retransmission timer"},
		"lifetimes":                             {first(lifetimes(2*hour, hour)).advertises(2, usualRA, lifetimes(2*hour, 0)), "preferred lifetime of 2001:db8:1::/64 as 1h and 0s"},
		"one is changed, and the other goes on": {first().advertises(2, usualRA).advertises(2, managedRA).advertises(1, usualRA), "the M flag"},
		"any interface, with a common prefix":   {cooked(lifetimes(hour, hour)), "the M flag"},

		"a stub router sets M": {first().advertises(2, wiretest.RA{Flags: wiretest.Managed}), "the M flag as 0 and 1"},

		"a stub router, as for Thread": {ethernetTape().advertises(1, managedRA).advertises(2, wiretest.RA{}, wiretest.Route("fd00:1::/64", 0, hour)), ""},
		"files joined out of order":    {ethernetTape().wait(24*hour).advertises(1, usualRA).wait(-24*hour).advertises(2, managedRA), ""},
		"they agree":                   {first(lifetimes(hour, hour), wiretest.MTU(1492)).advertises(2, usualRA, lifetimes(hour, hour), wiretest.MTU(1492)), ""},
		"other prefixes":               {first(lifetimes(hour, hour)).advertises(2, timers(0, 0), wiretest.SLAAC("2001:db8:2::/64")), ""},
		"one leaves it open":           {first().advertises(2, timers(64, time.Second), wiretest.MTU(1400)), ""},
		"lifetimes count down":         {first(lifetimes(hour, hour)).wait(10*time.Minute).advertises(2, usualRA, lifetimes(50*time.Minute, 50*time.Minute)), ""},
		"other VLANs":                  {ethernetTape().onVLAN(1).advertises(1, usualRA).onVLAN(2).advertises(2, managedRA), ""},
		"any interface":                {cooked(), ""},
		"one changes its mind":         {first().advertises(1, managedRA).advertises(1, usualRA), ""},
		"both change, in turn":         {first().advertises(2, usualRA).advertises(1, managedRA).advertises(2, usualRA).advertises(2, managedRA), ""},
		"one has just changed":         {first().advertises(2, usualRA).advertises(2, managedRA), ""},
		"one has left":                 {first().advertises(1, wiretest.RA{}).advertises(2, managedRA), ""},
		"one is long gone":             {first().wait(hour).advertises(2, managedRA), ""},
		"hosts would ignore it":        {first().send(advertOf(2, managedRA).WithHopLimit(64)), ""},
	})
}

func TestRoutersOnTwoInterfacesDoNotDisagree(t *testing.T) {
	for second, want := range []string{"fault", "healthy"} {
		var file bytes.Buffer
		w, err := pcapgo.NewNgWriter(&file, layers.LinkTypeEthernet)
		require.NoError(t, err)
		_, err = w.AddInterface(pcapgo.NgInterface{LinkType: layers.LinkTypeEthernet})
		require.NoError(t, err)
		for i, frame := range [][]byte{advertOf(1, usualRA).Frame(), advertOf(2, managedRA).Frame()} {
			info := gopacket.CaptureInfo{Timestamp: time.Unix(1e9, 0), CaptureLength: len(frame), Length: len(frame), InterfaceIndex: i * second}
			require.NoError(t, w.WritePacket(info, frame))
		}
		require.NoError(t, w.Flush())
		require.Equal(t, want, conclusionOf(t, file.Bytes()).Verdict)
	}
}

var (
	oldHost = wiretest.NewNode(9).At("2001:db8:1::9")
	farHost = wiretest.NewRouter(1).At("2001:db8:ffff::1")
)

func oldSYN() wiretest.Packet {
	return oldHost.Packet(farHost, layers.IPProtocolTCP, &layers.TCP{SrcPort: 5000, DstPort: 80, SYN: true, Seq: 1})
}

func TestDiagnosisOfAWithdrawnPrefix(t *testing.T) {
	const hour, minute = time.Hour, time.Minute
	data := oldHost.Packet(farHost, layers.IPProtocolTCP, &layers.TCP{SrcPort: 5000, DstPort: 80, ACK: true}, gopacket.Payload("x"))
	accept := oldHost.Packet(farHost, layers.IPProtocolTCP, &layers.TCP{SrcPort: 22, DstPort: 5000, SYN: true, ACK: true})
	offered := func() *tape { return ethernetTape().advertises(1, usualRA, lifetimes(24*hour, 4*hour)) }
	withdraw := func(c *tape) *tape {
		return c.advertises(1, usualRA, lifetimes(0, 0), wiretest.SLAAC("2001:db8:2::/64")).wait(10 * time.Second)
	}
	deprecated := func() *tape { return offered().advertises(1, usualRA, lifetimes(3*hour, 0)).wait(minute) }
	ended := func(before, after dhcpv6.IA) *tape {
		return ethernetTape().dhcp(dhcpv6.Renew, before).dhcp(dhcpv6.Reply, after).wait(minute)
	}
	address := func(valid dhcpv6.Seconds) dhcpv6.IA { return leasedAddress("2001:db8:1::9", valid) }
	delegation := func(valid dhcpv6.Seconds) dhcpv6.IA { return leasedPrefix("2001:db8:1::/56", valid) }
	diagnoses(t, "withdrawn-prefix", map[string]story{
		"a new connection":        {withdraw(offered()).send(oldSYN()), "2001:db8:1::/64 … 2001:db8:1::9 begins something new … See packet 2, then 3."},
		"a new ping":              {withdraw(ethernetTape()).send(oldHost.Echo(farHost, "")), "begins something new"},
		"after two hours":         {withdraw(offered()).wait(2 * hour).send(data), "after its lifetime"},
		"repeats do not extend":   {withdraw(withdraw(offered()).wait(hour)).wait(hour).send(data), "after its lifetime"},
		"deprecated, and run out": {deprecated().wait(3 * hour).send(data), "after its lifetime"},
		"a leased address":        {ended(address(9), address(0)).send(data), "ends the lease of 2001:db8:1::9"},
		"a delegated prefix":      {ended(delegation(9), delegation(0)).send(oldSYN()), "ends the delegation of 2001:db8:1::/56"},

		"no address is formed from a /48": {ethernetTape().advertises(1, usualRA, lifetimes(hour, hour), wiretest.Prefix("2001:db8:1::/48", wiretest.Autonomous, 0, 0)).wait(minute).send(oldSYN()), ""},
		"never withdrawn":                 {offered().wait(minute).send(oldSYN()), ""},
		"the new prefix is used":          {withdraw(offered()).send(oldHost.At("2001:db8:2::9").Echo(farHost, "")), ""},
		"deprecated but valid":            {deprecated().send(oldSYN()).wait(2 * hour).send(data), ""},
		"an old connection":               {withdraw(offered()).wait(119 * minute).send(data), ""},
		"the two-hour rule":               {offered().advertises(1, usualRA, lifetimes(minute, 0)).wait(hour).send(data), ""},
		"a SYN from before":               {withdraw(offered().send(oldSYN())).send(oldSYN()), ""},
		"a SYN that crossed it":           {offered().advertises(1, usualRA, lifetimes(0, 0)).send(oldSYN()), ""},
		"a connection is accepted":        {withdraw(offered()).send(accept), ""},
		"it came back":                    {withdraw(offered()).advertises(1, usualRA, lifetimes(hour, hour)).wait(minute).send(oldSYN()), ""},
		"it moved to another VLAN":        {withdraw(offered()).onVLAN(2).send(oldSYN()), ""},
		"it is only off-link now":         {ethernetTape().advertises(1, usualRA, wiretest.Prefix("2001:db8:1::/64", wiretest.OnLink, 0, 0)).wait(minute).send(oldSYN()), ""},
		"the address is leased":           {withdraw(ended(address(9), address(3600))).send(oldSYN()), ""},
		"a hint is turned down":           {ethernetTape().dhcp(dhcpv6.Request, address(0)).dhcp(dhcpv6.Reply, address(0)).wait(minute).send(data), ""},
		"a larger prefix replaces":        {ended(delegation(9), delegation(0)).dhcp(dhcpv6.Reply, leasedPrefix("2001:db8:1::/48", 3600)).send(oldSYN()), ""},
		"old connections behind PD":       {ended(delegation(9), delegation(0)).send(data), ""},
	})
	diagnoses(t, "routers-disagree", map[string]story{
		"another router offers it": {withdraw(ethernetTape().advertises(2, usualRA, lifetimes(hour, hour))).send(oldSYN()), "valid lifetime"},
	})
}

func TestDiagnosisOfAMissingRouter(t *testing.T) {
	asks := func(c *tape) *tape { return c.repeat(routerWanted(), 3, 4*time.Second) }
	diagnoses(t, "no-router", map[string]story{
		"only another VLAN has one":     {asks(ethernetTape().onVLAN(1)).onVLAN(2).advertises(2, usualRA), "3 Router Solicitations"},
		"a hop limit that hosts refuse": {asks(ethernetTape()).send(advertOf(2, usualRA).WithHopLimit(64)), "Hosts ignore the one in packet 4"},
		"a source that hosts refuse":    {asks(ethernetTape()).send(farHost.RouterAdvert(wiretest.AllNodes(), usualRA)), "Hosts ignore the one in packet 4"},

		"answered at last":                  {asks(ethernetTape().onVLAN(1)).advertises(2, usualRA), ""},
		"answered on one port of a bridge":  {asks(anyTape().onInterface(1)).onInterface(2).advertises(2, usualRA), ""},
		"answered under another label":      {asks(ethernetTape().labeled(1)).labeled(2).advertises(2, usualRA), ""},
		"a mirror tags one direction":       {asks(ethernetTape()).onVLAN(2).advertises(2, usualRA), ""},
		"two hosts have just asked":         {ethernetTape().send(routerWanted()).wait(200 * time.Millisecond).send(wiretest.NewNode(3).RouterSolicit(wiretest.AllRouters())), ""},
		"answered by unicast, out of sight": {ethernetTape().onVLAN(2).advertises(2, usualRA).onVLAN(1).send(routerWanted()).idle(time.Minute), ""},
	})
}

var asker, sought = wiretest.NewNode(1).At("2001:db8::1"), wiretest.NewNode(2).At("2001:db8::2")

// repeat sends a packet n times, and waits after each.
func (c *tape) repeat(p wiretest.Packet, n int, gap time.Duration) *tape {
	for range n {
		c.send(p).wait(gap)
	}
	return c
}

func whoHas(from wiretest.Node, target netip.Addr) wiretest.Packet {
	return from.NeighborSolicit(wiretest.SolicitedNode(target), target)
}

func (c *tape) asks(n int) *tape { return c.repeat(whoHas(asker, sought.Addr), n, time.Second) }

func TestDiagnosisOfASilentNeighbor(t *testing.T) {
	const second = time.Second
	atAsker := func() *tape { return ethernetTape().send(wiretest.NewNode(3).UDP(asker, 9, 9, "")) }
	answer, probe := sought.NeighborAdvert(asker, sought.Addr, wiretest.Solicited), asker.NeighborSolicit(sought, sought.Addr)
	slow := usualRA
	slow.Retrans = 10 * second
	diagnoses(t, "neighbor-silent", map[string]story{
		"one round":                        {atAsker().asks(3).idle(second), "2001:db8::1 sent 3 Neighbor Solicitations for 2001:db8::2 … See packet 2, then 4."},
		"only multicast, 2 rounds":         {ethernetTape().asks(3).wait(time.Minute).asks(3), "6 Neighbor Solicitations"},
		"it has stopped answering":         {atAsker().asks(1).send(answer).wait(time.Minute).repeat(probe, 3, second).idle(second), "§7.3.3"},
		"it is deaf to multicast":          {atAsker().asks(3).send(sought.UDP(wiretest.AllNodes(), 9, 9, "")), "Yet packet 5 … MLD snooping"},
		"a slow timer":                     {atAsker().advertises(5, slow).repeat(whoHas(asker, sought.Addr), 3, 10*second).idle(second), "3 Neighbor"},
		"another link's asker is answered": {anyTape().onInterface(1).asks(4).onInterface(2).send(sought.NeighborAdvert(wiretest.NewNode(4), sought.Addr, wiretest.Solicited)), "4 Neighbor"},
		"answered on another VLAN":         {ethernetTape().onVLAN(1).asks(4).onVLAN(2).send(answer), "4 Neighbor"},
		"it wakes, and announces itself":   {atAsker().asks(3).wait(time.Hour).send(sought.UDP(wiretest.AllNodes(), 9, 9, "")), ""},
		"it wakes, and asks for the asker": {atAsker().asks(3).send(whoHas(sought, asker.Addr), asker.NeighborAdvert(sought, asker.Addr, wiretest.Solicited)).idle(time.Minute), ""},
		"answered on one port of a bridge": {anyTape().onInterface(1).asks(4).onInterface(2).send(answer), ""},
		"answered under another label":     {ethernetTape().labeled(1).asks(4).labeled(2).send(answer), ""},
		"files joined out of order":        {atAsker().wait(9*time.Hour).repeat(whoHas(asker, sought.Addr), 5, -time.Hour), ""},
		"answered":                         {atAsker().asks(1).send(answer).idle(time.Minute), ""},
		"answered at last":                 {atAsker().asks(9).send(answer).idle(time.Minute), ""},
		"the capture ends too soon":        {atAsker().asks(3), ""},
		"asked twice":                      {atAsker().asks(2).idle(time.Minute), ""},
		"DAD":                              {atAsker().repeat(whoHas(asker.At("::"), sought.Addr), 5, second).idle(time.Minute), ""},
		"copies of one":                    {atAsker().repeat(whoHas(asker, sought.Addr), 5, 0).idle(time.Minute), ""},
		"only multicast, one round":        {ethernetTape().asks(3).idle(time.Minute), ""},
		"only multicast, for hours":        {ethernetTape().repeat(whoHas(asker, sought.Addr), 9, time.Hour), ""},
		"one direction, checks":            {ethernetTape().repeat(probe, 9, 30*second), ""},
		"one direction, then data":         {ethernetTape().asks(5).send(asker.UDP(sought, 9, 9, "")).idle(time.Minute), ""},
		"four nodes ask once each": {atAsker().asks(1).repeat(whoHas(wiretest.NewNode(4), sought.Addr), 1, second).
			repeat(whoHas(wiretest.NewNode(5), sought.Addr), 1, second).repeat(whoHas(wiretest.NewNode(6), sought.Addr), 1, second).idle(time.Minute), ""},
	})
}

func TestALongCaptureDoesNotHideAnEarlyFault(t *testing.T) {
	c := connect(1440).sends(1, 1440).sends(1441, 9).acks(1).repeats(1, 1440, 3).asks(4)
	for i := range 4200 {
		other := oldHost.At(fmt.Sprintf("2001:db8:7::%x", i))
		c.send(whoHas(oldHost, other.Addr), other.Packet(farHost, layers.IPProtocolTCP, &layers.TCP{SYN: true}))
	}
	require.Equal(t, []string{"mtu-black-hole", "neighbor-silent"}, conclusionOf(t, c.bytes()).faults)
}
