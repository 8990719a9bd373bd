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
	initialAdverts     = 3
	maxInitialInterval = 16 * time.Second
	minAdvertDelay     = 3 * time.Second // between two to all nodes
	maxAnswerDelay     = 500 * time.Millisecond
)

// advertiser decides when Router Advertisements go out (RFC 4861 §6.2).
type advertiser struct {
	content *Advertisement // nil on an interface that does not advertise
	leaving bool           // content is the farewell, which goes out once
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
	a = a.completed()
	if err := a.check(n.cfg.MTU); err != nil {
		return err
	}
	if v := &n.advertiser; v.leaving || !reflect.DeepEqual(v.content, &a) {
		v.content, v.leaving = &a, false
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
	v := &n.advertiser
	if v.content == nil {
		return
	}
	v.content, v.leaving = new(v.content.farewell(now)), true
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
	v := &n.advertiser
	at := now
	if allowed := v.last.Add(minAdvertDelay); allowed.After(now) {
		at = allowed
	}
	v.next = timers.Earliest(v.next, at.Add(delay))
	n.timers.Set(&v.timer, v.next)
}

func (n *Interface) advertiseToAll(now time.Time) {
	v := &n.advertiser
	why := "describing the link to all its hosts (RFC 4861 §6.2.4)"
	if v.leaving {
		why = "telling the hosts that this router is leaving (RFC 4861 §6.2.5)"
	}
	sent := n.sendAdvert(now, netip.IPv6LinkLocalAllNodes(), why)
	if sent {
		v.last = now
		v.sent++
	}
	switch v.next = (time.Time{}); {
	case v.leaving:
		v.content = nil
	case sent: // otherwise passDAD starts again
		interval := v.content.MinInterval + n.jitter(v.content.MaxInterval-v.content.MinInterval)
		if v.sent < initialAdverts {
			interval = min(interval, maxInitialInterval)
		}
		v.next = now.Add(interval)
	}
	n.timers.Set(&v.timer, v.next)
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

// onRouterSolicit answers a host that asks (RFC 4861 §6.2.6): alone if it can,
// so that the others may sleep on (RFC 7772 §5.1).
func (n *Interface) onRouterSolicit(now time.Time, e envelope, m icmpv6.Message) error {
	o, err := parseOptions(m.Body(), optSourceMAC)
	switch {
	case !n.cfg.Router:
		return drop.ICMPUnhandled
	case err != nil || e.src.IsUnspecified() && o.mac.known(): // RFC 4861 §6.1.1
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
	if nb == nil || nb.State == Incomplete || !n.answerWithin(now, maxAnswerDelay, answer) {
		n.advertiseWithin(now, n.jitter(maxAnswerDelay))
	}
	return nil
}
