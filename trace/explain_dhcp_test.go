package trace_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
)

// dhcp records a message between one client and a server.
func (c *tape) dhcp(kind dhcpv6.MessageType, options ...dhcpv6.Option) *tape {
	client, server := wiretest.NewNode(1), wiretest.NewRouter(2)
	m, err := dhcpv6.Message{Type: kind, Options: append(dhcpv6.Options{dhcpv6.ClientID(dhcpv6.NewDUIDLL(client.MAC))}, options...)}.Append(nil)
	if err != nil {
		panic(err)
	}
	if kind == dhcpv6.Advertise || kind == dhcpv6.Reply {
		return c.send(server.UDP(client, 547, 546, string(m)))
	}
	return c.send(client.UDP(wiretest.Group("ff02::1:2"), 546, 547, string(m)))
}

func leasedAddress(addr string, valid dhcpv6.Seconds) dhcpv6.IA {
	return dhcpv6.IA{Options: dhcpv6.Options{dhcpv6.IAAddress{Addr: wiretest.Addr(addr), Preferred: valid, Valid: valid}}}
}

func leasedPrefix(prefix string, valid dhcpv6.Seconds) dhcpv6.IA {
	return dhcpv6.IA{Type: dhcpv6.IAPD, Options: dhcpv6.Options{dhcpv6.IAPrefix{Prefix: netip.MustParsePrefix(prefix), Preferred: valid, Valid: valid}}}
}

func refusedIA(status dhcpv6.StatusCode) dhcpv6.IA {
	ia := dhcpv6.IA{Options: dhcpv6.Options{dhcpv6.Status{Result: status}}}
	if status == dhcpv6.NoPrefixAvail {
		ia.Type = dhcpv6.IAPD
	}
	return ia
}

func TestDiagnosisOfStatusCodes(t *testing.T) {
	address, prefix := leasedAddress("2001:db8::9", 3600), leasedPrefix("2001:db8:100::/56", 3600)
	noAddress, noPrefix := refusedIA(dhcpv6.NoAddrsAvail), refusedIA(dhcpv6.NoPrefixAvail)
	offered := func(ias ...dhcpv6.Option) *tape {
		return ethernetTape().dhcp(dhcpv6.Solicit).dhcp(dhcpv6.Advertise, ias...)
	}
	answered := func(question dhcpv6.MessageType, answer ...dhcpv6.Option) *tape {
		return ethernetTape().dhcp(question, address).dhcp(dhcpv6.Reply, answer...)
	}
	diagnoses(t, "pool-empty", map[string]story{
		"prefixes and no addresses": {offered(noAddress, prefix).dhcp(dhcpv6.Request).dhcp(dhcpv6.Reply, noAddress, prefix), ""},
		"addresses and no prefixes": {offered(address, noPrefix).dhcp(dhcpv6.Request).dhcp(dhcpv6.Reply, address, noPrefix), ""},
		"only the offer is seen":    {offered(noAddress, prefix), ""},
		"asked for separately":      {answered(dhcpv6.Request, prefix).dhcp(dhcpv6.Solicit).dhcp(dhcpv6.Advertise, noAddress), ""},
		"the prefix has run out":    {answered(dhcpv6.Request, prefix).wait(2*time.Hour).dhcp(dhcpv6.Advertise, noAddress), "no address"},
		"offered, and then refused": {offered(prefix).dhcp(dhcpv6.Request).dhcp(dhcpv6.Reply, noPrefix), "no prefix … See packet 4"},
		"beside a withdrawn prefix": {answered(dhcpv6.Renew, noAddress, leasedPrefix("2001:db8:100::/56", 0)), "no address"},
	})
	notOnLink := dhcpv6.Status{Result: dhcpv6.NotOnLink}
	diagnoses(t, "not-on-link", map[string]story{
		"Confirm":                 {answered(dhcpv6.Confirm, notOnLink), "2001:db8::9 … NotOnLink … See packet 2"},
		"Request":                 {answered(dhcpv6.Request, refusedIA(dhcpv6.NotOnLink)), "NotOnLink"},
		"and then a new lease":    {answered(dhcpv6.Confirm, notOnLink).dhcp(dhcpv6.Request).dhcp(dhcpv6.Reply, address), "NotOnLink … got a lease afterwards"},
		"another server confirms": {answered(dhcpv6.Confirm, notOnLink).dhcp(dhcpv6.Reply, dhcpv6.Status{}), ""},
		"another has confirmed":   {answered(dhcpv6.Confirm, dhcpv6.Status{}).dhcp(dhcpv6.Reply, notOnLink), ""},
	})
	noBinding := refusedIA(dhcpv6.NoBinding)
	diagnoses(t, "no-binding", map[string]story{
		"Renew":                    {answered(dhcpv6.Renew, noBinding), "NoBinding"},
		"one lease of two":         {ethernetTape().dhcp(dhcpv6.Renew, address, prefix).dhcp(dhcpv6.Reply, noBinding, prefix), "NoBinding"},
		"Release":                  {answered(dhcpv6.Release, noBinding), ""},
		"an IA that never had one": {ethernetTape().dhcp(dhcpv6.Renew, dhcpv6.IA{}, prefix).dhcp(dhcpv6.Reply, noBinding, prefix), ""},
		"a Release that is unseen": {ethernetTape().dhcp(dhcpv6.Reply, dhcpv6.Status{}, noBinding), ""},
	})
	diagnoses(t, "server-refused", map[string]story{
		"UnspecFail":             {answered(dhcpv6.Request, dhcpv6.Status{Result: dhcpv6.UnspecFail}), "UnspecFail"},
		"UseMulticast":           {answered(dhcpv6.Renew, dhcpv6.Status{Result: dhcpv6.UseMulticast}), "UseMulticast … multicast"},
		"an unknown status":      {answered(dhcpv6.Request, dhcpv6.Status{Result: 99}), "status 99"},
		"the next attempt works": {answered(dhcpv6.Renew, dhcpv6.Status{Result: dhcpv6.UseMulticast}).dhcp(dhcpv6.Renew).dhcp(dhcpv6.Reply, address), ""},
	})
}

func TestAnAnswerThatIsCutIsStillAnAnswer(t *testing.T) {
	server := wiretest.NewRouter(2)
	advertise, err := dhcpv6.Message{Type: dhcpv6.Advertise, Options: dhcpv6.Options{
		leasedAddress("2001:db8::9", 3600), dhcpv6.ClientID(dhcpv6.NewDUIDLL(wiretest.NewNode(1).MAC)),
	}}.Append(nil)
	require.NoError(t, err)
	diagnoses(t, "", map[string]story{
		"the client is named last": {ethernetTape().dhcp(dhcpv6.Solicit).wait(time.Second).dhcp(dhcpv6.Solicit).send(server.UDP(wiretest.NewNode(1), 547, 546, string(advertise))), ""},
	})
}

func TestACopyOfAQuestionIsNoRepeat(t *testing.T) {
	diagnoses(t, "", map[string]story{
		"Solicit":             {ethernetTape().dhcp(dhcpv6.Solicit).dhcp(dhcpv6.Solicit), ""},
		"Router Solicitation": {ethernetTape().send(routerWanted(), routerWanted()), ""},
	})
}

func TestOneAddressOnTwoLinksIsNoDuplicate(t *testing.T) {
	addr := wiretest.Addr("fe80::1")
	probe := func(n byte) wiretest.Packet {
		return wiretest.NewNode(n).At("::").NeighborSolicit(wiretest.SolicitedNode(addr), addr)
	}
	diagnoses(t, "duplicate-address", map[string]story{
		"files joined out of order": {ethernetTape().wait(time.Hour).send(probe(1)).wait(-time.Hour).send(probe(2)), ""},
		"two VLANs":                 {ethernetTape().onVLAN(1).send(probe(1)).onVLAN(2).send(probe(2)), ""},
		"one VLAN":                  {ethernetTape().onVLAN(1).send(probe(1), probe(2)), "fe80::1 is a duplicate"},
	})
}
