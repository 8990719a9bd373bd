package nd

import (
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/internal/timers"
)

const (
	maxRouterSolicitInterval = time.Hour // RFC 7559 §2
	// minOptionLifetime keeps an option that is always about to end from causing
	// a solicitation every few seconds.
	minOptionLifetime = 40 * time.Second
)

// solicitor asks for Router Advertisements. It never gives up, but asks ever
// more rarely (RFC 4861 §6.3.7, RFC 7559 §2).
type solicitor struct {
	timer       timers.Timer
	started     bool // since the link came up
	interval    time.Duration
	resolicitAt time.Time // with Resolicit, when the first thing to expire needs asking for
}

// startSoliciting needs no random delay: DAD has had one (RFC 4861 §6.3.7).
func (n *Interface) startSoliciting(now time.Time) {
	if !n.solicitor.started {
		n.solicitor.started = true
		n.solicitor.interval = 0
		n.solicitRouters(now)
	}
}

func (n *Interface) stopSoliciting() {
	n.solicitor.started = false
	n.timers.Stop(&n.solicitor.timer)
}

func (n *Interface) solicitRouters(now time.Time) {
	s := &n.solicitor
	s.resolicitAt = time.Time{}
	// The interval doubles, give or take a tenth; the first is never below the
	// four seconds of RFC 4861.
	switch {
	case s.interval == 0:
		s.interval = routerSolicitInterval + n.jitter(routerSolicitInterval/10)
	case s.interval < maxRouterSolicitInterval/2:
		s.interval += s.interval*9/10 + n.jitter(s.interval/5)
	default:
		s.interval = maxRouterSolicitInterval*9/10 + n.jitter(maxRouterSolicitInterval/5)
	}
	n.timers.Set(&s.timer, now.Add(s.interval))

	src := n.LinkLocalAddr()
	rs := routerSolicit{n.ownMAC()}
	if src.IsUnspecified() {
		rs.mac = MAC{}
	}
	n.send(now, src, netip.IPv6LinkLocalAllRouters(), rs.message(), "asking routers to describe the link (RFC 4861 §6.3.7)")
}

// heardDefaultRouter ends the soliciting, or with Resolicit puts it off until
// three quarters of the lifetime are gone. A talkative router must not
// put it off further, or a silent one beside it would expire.
func (n *Interface) heardDefaultRouter(now time.Time, lifetime time.Duration) {
	s := &n.solicitor
	s.interval = 0
	if n.cfg.Resolicit && s.started {
		s.resolicitAt = timers.Earliest(s.resolicitAt, now.Add(max(lifetime*3/4, routerSolicitInterval)))
		n.timers.Set(&s.timer, s.resolicitAt)
	} else {
		n.timers.Stop(&s.timer)
	}
}

// shortestLifetime returns how soon the default route or any option needs another
// advertisement. What has been withdrawn needs none.
func (ra routerAdvert) shortestLifetime() time.Duration {
	shortest := ra.lifetime
	consider := func(l lifetime) {
		if l > 0 {
			shortest = min(shortest, max(time.Duration(l)*time.Second, minOptionLifetime))
		}
	}
	for _, p := range ra.prefixes {
		consider(p.valid)
		consider(p.preferred)
	}
	for _, r := range ra.routes {
		consider(r.lifetime)
	}
	for _, server := range ra.servers {
		consider(server.lifetime)
	}
	for _, domain := range ra.domains {
		consider(domain.lifetime)
	}
	for _, prefix := range ra.nat64 {
		consider(prefix.lifetime)
	}
	return shortest
}
