package core

import (
	"net/netip"
	"testing"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/stretchr/testify/require"

	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
)

// lease answers a Solicit or a Request with one address.
func lease(addr netip.Addr) func(*w.Seen) []w.Packet {
	return func(s *w.Seen) []w.Packet {
		m, err := dhcpv6.MessageFromBytes(s.UDP.Payload)
		if err != nil {
			return nil
		}
		ia := &dhcpv6.OptIANA{IaId: m.Options.OneIANA().IaId}
		ia.Options.Add(&dhcpv6.OptIAAddress{IPv6Addr: addr.AsSlice(), PreferredLifetime: time.Hour, ValidLifetime: time.Hour})
		reply := &dhcpv6.Message{MessageType: dhcpv6.MessageTypeReply, TransactionID: m.TransactionID}
		if m.MessageType == dhcpv6.MessageTypeSolicit {
			reply.MessageType = dhcpv6.MessageTypeAdvertise
		}
		reply.AddOption(dhcpv6.OptClientID(m.Options.ClientID()))
		reply.AddOption(dhcpv6.OptServerID(&dhcpv6.DUIDLL{HWType: 1, LinkLayerAddr: router1.MAC}))
		reply.AddOption(ia)
		return []w.Packet{router1.UDP(s.From, 547, 546, string(reply.ToBytes()))}
	}
}

// RFC 5942 §4
func TestALeaseImpliesNoOnLinkPrefix(t *testing.T) {
	loneHost(func(l *lab) {
		leased := w.Addr("2001:db8:1::100")
		l.Respond(lease(leased), w.Port(547))
		l.tell(router1, w.RA{Flags: w.Managed, Lifetime: hour})
		l.Expect(5*second, w.Probe, w.Target(leased))
		require.NoError(l.t, l.Host.WaitReady(l.t.Context()))
		l.global = l.In(prefix1)
		l.sendsVia(globalPeer, router1)
		l.tell(router1, defaultRouter, w.Prefix(prefix1, w.OnLink, hour, hour))
		l.sendsVia(globalPeer, peer)
	})(t)
}
