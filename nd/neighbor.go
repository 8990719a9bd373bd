package nd

import (
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/timers"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd/internal/dad"
	"github.com/sixstack/sixstack/tun"
)

// NeighborState says how sure we are of a neighbor (RFC 4861 §7.3.2):
//
//	incomplete --answer--> reachable --time--> stale --we send--> delay --5 s--> probe
//	     |                     ^                                    |             | |
//	     |                     +------------- answer or hint -------+-------------+ |
//	     +-------------------> failed <-------------- no answer --------------------+
type NeighborState string

// The neighbor states. Failed appears only in events: the entry is gone.
const (
	Incomplete NeighborState = "incomplete"
	Reachable  NeighborState = "reachable"
	Stale      NeighborState = "stale"
	Delay      NeighborState = "delay"
	Probe      NeighborState = "probe"
	Failed     NeighborState = "failed"
)

// Neighbor is an entry of the neighbor cache.
type Neighbor struct {
	Addr     netip.Addr    `json:"addr"`
	MAC      MAC           `json:"mac,omitzero"`
	State    NeighborState `json:"state"`
	IsRouter bool          `json:"is_router"`
}

type neighbor struct {
	Neighbor
	timer       timers.Timer
	solicits    int        // sent in this state
	solicitedAt time.Time  // when the last one was
	source      netip.Addr // of the packet that made us ask
	queue       []queuedPacket
}

// Lookup returns the MAC address of a next hop if packets can go there without
// passing through Send. That holds until PathsChanged.
func (n *Interface) Lookup(hop netip.Addr) (MAC, bool) {
	if hop.IsMulticast() || n.cfg.Bare {
		return groupMAC(hop), true
	}
	if nb := n.neighbors.get(hop); nb != nil && nb.State != Incomplete && nb.State != Stale {
		return nb.MAC, true
	}
	return MAC{}, false
}

// Send transmits an IPv6 packet to its next hop, or keeps it until that hop's
// MAC address is known (RFC 4861 §7.2.2, §7.3.3). It takes over the frame.
func (n *Interface) Send(now time.Time, packet *tun.Frame, hop netip.Addr, why string) {
	if mac, ok := n.Lookup(hop); ok {
		n.link.Transmit(packet, mac, why)
		return
	}
	nb := n.neighbors.get(hop)
	if nb == nil {
		nb = n.addNeighbor(hop)
	}
	nb.source = ipv6.Header(packet.Bytes()).Src()
	if nb.State == Stale {
		n.transition(now, nb, Delay, "we are sending to it again (RFC 4861 §7.3.3)")
		n.link.Transmit(packet, nb.MAC, why)
		return
	}
	n.enqueue(nb, packet, why)
	if nb.solicits == 0 {
		n.solicitNeighbor(now, nb)
	}
}

// Confirm takes an upper layer's word that a neighbor is reachable
// (RFC 4861 §7.3.1).
func (n *Interface) Confirm(now time.Time, hop netip.Addr) {
	if nb := n.neighbors.get(hop); nb != nil && nb.State != Incomplete {
		n.transition(now, nb, Reachable, "a connection through it is making progress (RFC 4861 §7.3.1)")
	}
}

// transition moves a neighbor whose MAC address is known to a state, and does
// what goes with that: it sets the timer and, when address resolution has just
// completed, sends the queued packets (RFC 4861 Appendix C).
func (n *Interface) transition(now time.Time, nb *neighbor, state NeighborState, why string) {
	old := nb.State
	nb.State = state
	nb.solicits = 0
	switch state {
	case Reachable:
		n.timers.Set(&nb.timer, now.Add(n.reachable))
		n.neighbors.markConfirmed(nb)
	case Delay: // no sooner than RetransTimer after the last solicitation
		n.timers.Set(&nb.timer, now.Add(max(delayFirstProbe, nb.solicitedAt.Add(n.retransTimer).Sub(now))))
	default:
		n.timers.Stop(&nb.timer)
	}
	if state != old {
		n.link.PathsChanged()
		n.link.Notify(NeighborEvent{nb.Neighbor, why})
	}
	if old == Incomplete {
		n.clearRouterFailure(nb.Addr)
		for _, p := range n.dequeueAll(nb) {
			n.Send(now, p.packet, nb.Addr, p.why)
		}
	}
}

func (n *Interface) onNeighborTimer(now time.Time, nb *neighbor) {
	switch {
	case nb.State == Reachable:
		n.transition(now, nb, Stale, "nothing has confirmed it for a while (RFC 4861 §7.3.3)")
	case nb.State == Delay:
		n.transition(now, nb, Probe, "nothing confirmed it within 5 s (RFC 4861 §7.3.3)")
		n.solicitNeighbor(now, nb)
	case nb.solicits < maxNeighborSolicits:
		n.solicitNeighbor(now, nb)
	default:
		for _, p := range n.dequeueAll(nb) {
			n.link.Unresolved(p.packet)
		}
		n.removeNeighbor(nb)
		n.neighborFailed(now, nb.Addr)
		nb.State = Failed
		n.link.Notify(NeighborEvent{nb.Neighbor, "it did not answer (RFC 4861 §7.3.3)"})
	}
}

// solicitNeighbor asks the whole solicited-node group while the MAC address is
// unknown, and after that the neighbor alone.
func (n *Interface) solicitNeighbor(now time.Time, nb *neighbor) {
	nb.solicits++
	nb.solicitedAt = now
	n.timers.Set(&nb.timer, now.Add(n.retransTimer))
	src := n.solicitationSource(nb.source)
	if src.IsUnspecified() {
		return // that would be a DAD probe
	}
	dst, why := nb.Addr, "checking that the neighbor is still there (RFC 4861 §7.3.3)"
	if nb.State == Incomplete {
		dst, why = ipv6.SolicitedNode(nb.Addr), "finding the next hop's MAC address (RFC 4861 §7.2.2)"
	}
	n.send(now, src, dst, neighborSolicit{target: nb.Addr, mac: n.cfg.MAC}.message(), why)
}

// solicitationSource prefers the address that the neighbor will soon be
// answering, so that it need not ask in turn (RFC 4861 §7.2.2).
func (n *Interface) solicitationSource(prompt netip.Addr) netip.Addr {
	if a := n.address(prompt); a != nil && a.Usable() {
		return prompt
	}
	return n.LinkLocalAddr()
}

// learnNeighbor records a MAC address that came unsolicited, which does not
// confirm reachability (RFC 4861 §7.3.3). It returns the entry, if any.
func (n *Interface) learnNeighbor(now time.Time, addr netip.Addr, mac MAC) *neighbor {
	nb := n.neighbors.get(addr)
	if !mac.isSet() || n.cfg.Bare {
		return nb
	}
	if nb == nil {
		nb = n.addNeighbor(addr)
	}
	if nb.MAC != mac {
		nb.MAC = mac
		n.transition(now, nb, Stale, "we were told its MAC address (RFC 4861 §7.3.3)")
	}
	return nb
}

// onNeighborSolicit answers for our addresses (RFC 4861 §7.2.3, §7.2.4).
func (n *Interface) onNeighborSolicit(now time.Time, e envelope, m icmpv6.Message) error {
	ns, err := parseNeighborSolicit(e, m)
	if err != nil {
		return err
	}
	a := n.address(ns.target)
	if a != nil && a.State == Tentative {
		heard := dad.Event{Kind: dad.NeighborSolicitation, Source: e.src, Nonce: string(ns.nonce)}
		if n.onDADMessage(now, a, heard, "another node is probing for it (RFC 4862 §5.4.3)") {
			return nil
		}
		if e.src.IsUnspecified() {
			return drop.NDOwnProbe
		}
	}
	if a == nil || !a.Usable() {
		return n.answerForAnycast(now, e, ns)
	}
	answer := neighborAdvert{ns.target, n.ownMAC(), flagOverride | n.routerFlag()}
	if e.src.IsUnspecified() {
		n.send(now, ns.target, netip.IPv6LinkLocalAllNodes(), answer.message(), "another node is about to take our address (RFC 4861 §7.2.4)")
		return nil
	}
	n.learnNeighbor(now, e.src, ns.mac)
	answer.flags |= flagSolicited
	n.send(now, ns.target, e.src, answer.message(), "a neighbor asked for our MAC address (RFC 4861 §7.2.4)")
	return nil
}

// onNeighborAdvert updates an entry (RFC 4861 §7.2.5). Only a router makes one,
// for the answers that a new host will soon get (RFC 9131 §6.1).
func (n *Interface) onNeighborAdvert(now time.Time, e envelope, m icmpv6.Message) error {
	na, err := parseNeighborAdvert(e, m)
	if err != nil {
		return err
	}
	if a := n.address(na.target); a != nil && a.State == Tentative {
		n.onDADMessage(now, a, dad.Event{Kind: dad.NeighborAdvertisement, Source: e.src}, "another node has it (RFC 4862 §5.4.4)")
		return nil
	}
	nb := n.neighbors.get(na.target)
	if nb == nil && n.cfg.Router && n.address(na.target) == nil {
		nb = n.learnNeighbor(now, na.target, na.mac)
		if nb != nil {
			nb.IsRouter = na.has(flagRouter)
			return nil
		}
	}
	if nb == nil {
		return drop.NDUnknownNeighbor
	}
	if nb.State == Incomplete && !na.mac.isSet() {
		return drop.NDUnknownNeighbor // it resolves nothing
	}
	macDiffers := na.mac.isSet() && na.mac != nb.MAC
	mayReplace := nb.State == Incomplete || na.has(flagOverride)
	if macDiffers && !mayReplace {
		if nb.State == Reachable {
			n.transition(now, nb, Stale, "another MAC address was advertised for it (RFC 4861 §7.2.5)")
		}
		return nil
	}
	if macDiffers {
		nb.MAC = na.mac
		n.link.PathsChanged()
	}
	wasRouter := nb.IsRouter || nb.State == Incomplete // a route or a redirect may have led to it
	nb.IsRouter = na.has(flagRouter)
	switch {
	case na.has(flagSolicited):
		n.transition(now, nb, Reachable, "it answered (RFC 4861 §7.2.5)")
	case macDiffers:
		n.transition(now, nb, Stale, "it announced a MAC address (RFC 4861 §7.2.5)")
	}
	if wasRouter && !nb.IsRouter {
		n.routerBecameHost(nb.Addr)
	}
	return nil
}
