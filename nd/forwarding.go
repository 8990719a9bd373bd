package nd

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/timers"
	"github.com/sixstack/sixstack/ipv6"
)

// This file has what a router does besides advertising.

const (
	maxAnycastDelay   = time.Second // RFC 4861 §10
	maxDelayedAnswers = 64
)

// anycast returns the address that reaches any router of a's subnet
// (RFC 4291 §2.6.1). A link with two addresses has none (RFC 6164 §6).
func (n *Interface) anycast(a Address) (netip.Addr, bool) {
	prefix, _ := a.Addr.Prefix(a.OnLinkBits)
	subnetHasOne := a.OnLinkBits > 0 && a.OnLinkBits < 127
	return prefix.Addr(), n.cfg.Router && subnetHasOne && prefix.Addr() != a.Addr
}

// Anycast returns the addresses that a router shares with the link's others.
func (n *Interface) Anycast() (addrs []netip.Addr) {
	for _, a := range n.addresses {
		if addr, ok := n.anycast(a.Address); ok && a.Usable() {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// answerForAnycast waits, and does not override, so that the first router to
// answer keeps the asker (RFC 4861 §7.2.7).
func (n *Interface) answerForAnycast(now time.Time, e envelope, ns neighborSolicit) error {
	if !slices.Contains(n.Anycast(), ns.target) {
		return drop.NDNotOurTarget
	}
	dst := netip.IPv6LinkLocalAllNodes()
	na := neighborAdvert{ns.target, n.ownMAC(), flagRouter}
	if !e.src.IsUnspecified() {
		dst = e.src
		na.flags |= flagSolicited
	}
	answer := func(now time.Time) {
		if src := n.LinkLocalAddr(); !src.IsUnspecified() {
			n.send(now, src, dst, na.message(), "a neighbor asked for any router (RFC 4861 §7.2.7)")
		}
	}
	if !n.answerWithin(now, maxAnycastDelay, answer) {
		return drop.NDAnswerLimit
	}
	n.learnNeighbor(now, e.src, ns.mac)
	return nil
}

// answerWithin calls answer after a random delay, unless too many wait already.
func (n *Interface) answerWithin(now time.Time, limit time.Duration, answer func(time.Time)) bool {
	if n.delayedAnswers == maxDelayedAnswers {
		return false
	}
	n.delayedAnswers++
	n.timers.Set(&timers.Timer{Fire: func(now time.Time) {
		n.delayedAnswers--
		if n.up {
			answer(now)
		}
	}}, now.Add(n.jitter(limit)))
	return true
}

// routerFlag returns the R flag of our Neighbor Advertisements.
func (n *Interface) routerFlag() uint32 {
	if n.cfg.Router {
		return flagRouter
	}
	return 0
}

// Redirect is for a packet that leaves by the link that it came from. It tells
// a sender on that link to go to hop directly (RFC 4861 §8.2).
func (n *Interface) Redirect(now time.Time, packet ipv6.Header, hop netip.Addr) {
	src := n.LinkLocalAddr()
	r := redirect{target: hop, dst: packet.Dst()}
	back, _ := n.NextHop(netip.Addr{}, packet.Src())
	canRedirect := n.cfg.Router && !src.IsUnspecified()
	fromNeighbor := back.Addr == packet.Src()
	if !canRedirect || !fromNeighbor || !r.hasValidTarget() {
		return
	}
	if !n.redirectLimit.Allow(now) {
		n.link.Dropped(drop.ICMPRateLimit)
		return
	}
	if nb := n.neighbors.get(hop); nb != nil {
		r.mac = nb.MAC
	}
	n.send(now, src, packet.Src(), r.message(packet), "a better first hop is on the sender's own link (RFC 4861 §8.2)")
}

func (r redirect) message(cause []byte) icmpv6.Message {
	m := appendMAC(icmpv6.New(icmpv6.Redirect, 0, 0, append(r.target.AsSlice(), r.dst.AsSlice()...)), optTargetMAC, r.mac)
	const optionHeader = 8
	room := ipv6.MinMTU - ipv6.HeaderLen - len(m) - optionHeader
	return appendOption(m, optRedirected, append(make([]byte, optionHeader-2), cause[:min(len(cause), room)]...))
}
