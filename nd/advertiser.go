package nd

import (
	"errors"
	"net/netip"
	"reflect"
	"time"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/timers"
)

// Router constants (RFC 4861 §10).
const (
	initialAdverts     = 3                      // MAX_INITIAL_RTR_ADVERTISEMENTS
	maxInitialInterval = 16 * time.Second       // MAX_INITIAL_RTR_ADVERT_INTERVAL
	minAdvertDelay     = 3 * time.Second        // MIN_DELAY_BETWEEN_RAS, to all nodes
	maxAnswerDelay     = 500 * time.Millisecond // MAX_RA_DELAY_TIME
)

// advertiser decides when Router Advertisements go out (RFC 4861 §6.2).
type advertiser struct {
	content *Advertisement // nil on an interface that does not advertise
	ceasing bool           // content is the final advertisement, which goes out once
	timer   timers.Timer
	next    time.Time
	last    time.Time // when all nodes last got one
	sent    int       // since the content changed
}

// Advertise starts advertising, or changes what is advertised. Hosts hear of a
// change at once, and twice more in case that was lost (RFC 4861 §6.2.4).
func (n *Interface) Advertise(now time.Time, a Advertisement) error {
	if !n.cfg.Router {
		return errors.New("only a router may advertise; turn forwarding on, and use an interface that is not upstream")
	}
	a = a.withDefaults()
	if err := a.check(n.cfg.MTU); err != nil {
		return err
	}
	adv := &n.advertiser
	if adv.ceasing || !reflect.DeepEqual(adv.content, &a) {
		adv.content = &a
		adv.ceasing = false
		n.learnParameters(now, routerAdvert{
			hopLimit: a.HopLimit, reachable: a.ReachableTime, retransTimer: a.RetransTimer, options: options{mtu: uint32(a.MTU)},
		})
		n.startAdvertising(now)
	}
	return nil
}

// StopAdvertising sends a last advertisement that takes the router out of use
// (RFC 4861 §6.2.5). If the node is exiting, it cannot wait for its turn.
func (n *Interface) StopAdvertising(now time.Time, exiting bool) {
	adv := &n.advertiser
	if adv.content == nil {
		return
	}
	adv.content = new(adv.content.final(now))
	adv.ceasing = true
	if exiting {
		n.advertiseToAll(now)
	} else {
		n.advertiseWithin(now, 0)
	}
}

func (n *Interface) startAdvertising(now time.Time) {
	if n.advertiser.content != nil {
		n.advertiser.sent = 0
		n.advertiseWithin(now, 0)
	}
}

// advertiseWithin brings the next multicast forward, as far as the rate limit
// allows (RFC 4861 §6.2.6).
func (n *Interface) advertiseWithin(now time.Time, delay time.Duration) {
	adv := &n.advertiser
	at := now
	if allowed := adv.last.Add(minAdvertDelay); allowed.After(now) {
		at = allowed
	}
	adv.next = timers.Earliest(adv.next, at.Add(delay))
	n.timers.Set(&adv.timer, adv.next)
}

func (n *Interface) advertiseToAll(now time.Time) {
	adv := &n.advertiser
	why := "describing the link to all its hosts (RFC 4861 §6.2.4)"
	if adv.ceasing {
		why = "telling the hosts that this router is leaving (RFC 4861 §6.2.5)"
	}
	sent := n.sendAdvert(now, netip.IPv6LinkLocalAllNodes(), why)
	if sent {
		adv.last = now
		adv.sent++
	}
	adv.next = time.Time{}
	switch {
	case adv.ceasing:
		adv.content = nil
	case sent: // otherwise passDAD starts again
		interval := adv.content.MinInterval + n.jitter(adv.content.MaxInterval-adv.content.MinInterval)
		if adv.sent < initialAdverts {
			interval = min(interval, maxInitialInterval)
		}
		adv.next = now.Add(interval)
	}
	n.timers.Set(&adv.timer, adv.next)
}

func (n *Interface) sendAdvert(now time.Time, dst netip.Addr, why string) bool {
	src := n.LinkLocalAddr()
	if n.advertiser.content == nil || !n.up || src.IsUnspecified() {
		return false
	}
	for _, m := range n.advertiser.content.messages(now, n.ownMAC(), n.mtu) {
		n.send(now, src, dst, m, why)
	}
	return true
}

// onRouterSolicit answers a host that asks (RFC 4861 §6.2.6): by unicast if it
// can, so that the others may sleep on (RFC 7772 §5.1).
func (n *Interface) onRouterSolicit(now time.Time, e envelope, m icmpv6.Message) error {
	o, err := parseOptions(m.Body(), optSourceMAC)
	macWithoutSource := e.src.IsUnspecified() && o.mac.isSet() // RFC 4861 §6.1.1
	switch {
	case !n.cfg.Router:
		return drop.ICMPUnhandled
	case err != nil || macWithoutSource:
		return drop.BadND
	}
	nb := n.learnNeighbor(now, e.src, o.mac)
	if nb != nil {
		nb.IsRouter = false
	}
	if n.advertiser.content == nil {
		return nil
	}
	answer := func(now time.Time) { n.sendAdvert(now, e.src, "a host asked for routers (RFC 4861 §6.2.6)") }
	canUnicast := nb != nil && nb.State != Incomplete
	if canUnicast && n.answerWithin(now, maxAnswerDelay, answer) {
		return nil
	}
	n.advertiseWithin(now, n.jitter(maxAnswerDelay))
	return nil
}
