package nd

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd/internal/dad"
)

// detection is Duplicate Address Detection on one address. Package dad decides; this
// file starts it, lends it the link, and acts on its verdict (RFC 4862 §5.4).
type detection struct {
	dad.Detection
	next   time.Time    // zero unless DAD is running
	groups []netip.Addr // the solicited-node groups joined for the address
}

func (n *Interface) startDAD(now time.Time, a *address, delay time.Duration) {
	const nonceLen = 6
	if n.Running() {
		a.dad.next = now.Add(delay)
		a.dad.Detection = dad.Detection{Target: a.Addr, SolicitedNode: ipv6.SolicitedNode(a.Addr), Transmits: n.dadProbes(a)}
		if !n.cfg.NoDADNonce {
			a.dad.Nonce = string(binary.BigEndian.AppendUint64(nil, n.cfg.Rand.Uint64())[:nonceLen])
		}
		if a.dad.Transmits == 0 {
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

// onDADTimer sends the next DAD probe, or ends DAD if the last went unanswered.
func (n *Interface) onDADTimer(now time.Time, a *address) {
	a.dad.next = time.Time{}
	if a.dad.Step(dadLink{n, a, now}, dad.Event{Kind: dad.Timer}) == dad.Unique {
		n.passDAD(now, a)
	}
}

// onDADMessage takes a message about a tentative address, and reports whether that
// has made it a duplicate.
func (n *Interface) onDADMessage(now time.Time, a *address, e dad.Event, why string) bool {
	isDuplicate := a.dad.Step(dadLink{n, a, now}, e) == dad.Duplicate
	if isDuplicate {
		n.failDAD(now, a, why)
	}
	return isDuplicate
}

// dadLink is the link as one step of one address's DAD sees it.
type dadLink struct {
	n   *Interface
	a   *address
	now time.Time
}

func (l dadLink) JoinSolicitedNode()           { l.n.joinSolicitedNodeGroups(l.a) }
func (l dadLink) RetransTimer() time.Duration  { return l.n.retransTimer }
func (l dadLink) SetTimer(after time.Duration) { l.a.dad.next = l.now.Add(after) }

func (l dadLink) Solicit(s dad.Solicitation) {
	probe := neighborSolicit{target: s.Target, nonce: []byte(s.Nonce)}
	l.n.send(l.now, s.Source, s.Destination, probe.message(), "checking that no other node has the address (RFC 4862 §5.4.2)")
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
	n.joinSolicitedNodeGroups(a) // if no probe was sent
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
