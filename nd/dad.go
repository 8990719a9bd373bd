package nd

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
)

// dad is the progress of Duplicate Address Detection on one address: we ask who
// has it, and take silence for an answer (RFC 4862 §5.4).
type dad struct {
	next   time.Time // zero unless DAD is running
	probes int       // still to send
	nonce  []byte
	groups []netip.Addr // the solicited-node groups joined for the address
}

func (n *Interface) startDAD(now time.Time, a *address, delay time.Duration) {
	const nonceLen = 6
	if n.Running() {
		a.dad.next = now.Add(delay)
		a.dad.probes = n.dadProbes(a)
		if !n.cfg.NoDADNonce {
			a.dad.nonce = binary.BigEndian.AppendUint64(nil, n.cfg.Rand.Uint64())[:nonceLen]
		}
		if a.dad.probes == 0 {
			a.dad.next = now
		}
	}
	n.setAddressState(a, Tentative, "another node might have it (RFC 4862 §5.4)")
	n.advanceAddress(now, a)
}

// dadProbes is zero where whoever set up a tunnel has chosen its addresses, and so
// knows those of the other end. RFC 4862 §5.4 lets them turn DAD off.
func (n *Interface) dadProbes(a *address) int {
	configured := n.cfg.Static || n.findAddress(func(a *address) bool { return a.Origin == Static }) != nil
	fromNetwork := a.Origin != Static && a.Origin != LinkLocal
	if n.cfg.Bare && configured && !fromNetwork {
		return 0
	}
	return n.cfg.DADProbes
}

// stepDAD sends the next DAD probe, or ends DAD if the last went unanswered.
func (n *Interface) stepDAD(now time.Time, a *address) {
	group := ipv6.SolicitedNode(a.Addr)
	// Join first, or a snooping switch would keep another node's probe from us
	// (RFC 4862 §5.4.2).
	n.joinSolicitedNodeGroups(a)
	if a.dad.probes == 0 {
		n.passDAD(now, a)
		return
	}
	a.dad.probes--
	a.dad.next = now.Add(n.retransTimer)
	probe := neighborSolicit{target: a.Addr, nonce: a.dad.nonce}
	n.send(now, netip.IPv6Unspecified(), group, probe.message(), "checking that no other node has the address (RFC 4862 §5.4.2)")
}

func (n *Interface) joinSolicitedNodeGroups(a *address) {
	if a.dad.groups != nil {
		return
	}
	a.dad.groups = []netip.Addr{ipv6.SolicitedNode(a.Addr)}
	if anycast, ok := n.anycast(a.Address); ok {
		a.dad.groups = append(a.dad.groups, ipv6.SolicitedNode(anycast))
	}
	for _, group := range a.dad.groups {
		n.link.JoinGroup(group)
	}
}

func (n *Interface) leaveSolicitedNodeGroups(a *address) {
	for _, group := range a.dad.groups {
		n.link.LeaveGroup(group)
	}
	a.dad.groups = nil
}

// passDAD assigns an address that proved unique, and sends what waited for it.
func (n *Interface) passDAD(now time.Time, a *address) {
	a.dad.next = time.Time{}
	n.assign(now, a, "no other node claimed it (RFC 4862 §5.4)")
	switch {
	case a.Addr.IsLinkLocalUnicast() && n.cfg.Router:
		n.startAdvertising(now)
	case a.Addr.IsLinkLocalUnicast() && n.cfg.Static:
	case a.Addr.IsLinkLocalUnicast():
		n.startSoliciting(now)
	case !n.cfg.Bare:
		announcement := neighborAdvert{a.Addr, n.cfg.MAC, n.routerFlag()}
		n.send(now, a.Addr, netip.IPv6LinkLocalAllRouters(), announcement.message(),
			"telling routers of the new address, so that the first answers need not wait (RFC 9131 §4.1)")
	}
}

// onDADProbe handles a probe for an address that we are probing for too.
func (n *Interface) onDADProbe(now time.Time, a *address, probe neighborSolicit) error {
	// Some links hand our own multicast back. The source MAC cannot tell: a
	// clone of this machine would have the same one.
	if len(probe.nonce) > 0 && bytes.Equal(probe.nonce, a.dad.nonce) {
		return drop.NDOwnProbe
	}
	n.failDAD(now, a, "another node is probing for it (RFC 4862 §5.4.3)")
	return nil
}

// failDAD gives up an address that another node has (RFC 4862 §5.4.5).
func (n *Interface) failDAD(now time.Time, a *address, why string) {
	formed := a.Origin == LinkLocal || a.Origin == SLAAC
	mayTryAnother := formed && !n.cfg.EUI64 && a.dadCounter < identifierRetries
	switch {
	case a.Origin == DHCP: // the client declines it and gets another
		n.removeAddress(a, Duplicate, why)
	case a.isTemporary():
		n.removeAddress(a, Duplicate, why)
		n.retryTemporary(now, a)
	case mayTryAnother:
		n.removeAddress(a, Duplicate, why)
		n.autoconfigure(now, &address{Address: a.Address, dadCounter: a.dadCounter + 1}, a.prefix(), n.jitter(identifierDelay))
	default:
		// It stays on the interface, so that the user sees it and the next
		// advertisement does not form it again.
		a.dad.next = time.Time{}
		n.leaveSolicitedNodeGroups(a)
		n.setAddressState(a, Duplicate, why)
		if a.Origin == LinkLocal && n.cfg.EUI64 {
			n.Down(now) // the MAC address must be a duplicate too, and nothing can work
		}
	}
}
