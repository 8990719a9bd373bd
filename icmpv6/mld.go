package icmpv6

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/timers"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

// Defaults of RFC 9777 §9 and RFC 2710 §7.
const (
	defaultRobustness    = 2
	defaultQueryInterval = 125 * time.Second
	queryResponseTime    = 10 * time.Second
	repeatWithin         = time.Second
	repeatWithinV1       = 10 * time.Second

	// A query about more sources than this is answered for the whole group.
	maxQueriedSources = 64
)

// Listener is the host side of Multicast Listener Discovery on one interface:
// MLDv2 (RFC 9777), and MLDv1 (RFC 2710) while a router of that version is
// heard. It does no I/O and is not safe for concurrent use.
type Listener struct {
	// Send transmits an IPv6 packet to a multicast address, and releases it.
	Send func(packet *tun.Frame, why string)
	// Source returns our link-local address, or "::" until DAD is done
	// (RFC 3590 §4).
	Source func() netip.Addr
	Rand   *rand.Rand

	groups        []*group
	robustness    int
	queryInterval time.Duration
	v1Until       time.Time // zero in MLDv2 mode
	repeatAt      time.Time // when to repeat the pending changes
	answerAllAt   time.Time // when to answer a general query
}

type group struct {
	addr     netip.Addr
	members  int // zero while the leaving is still being announced
	repeats  int // how many more reports are to carry the last change
	answerAt time.Time
	sources  []netip.Addr // asked about, if only some were
}

func (l *Listener) find(addr netip.Addr) *group {
	if i := slices.IndexFunc(l.groups, func(g *group) bool { return g.addr == addr }); i >= 0 {
		return l.groups[i]
	}
	return nil
}

// Join adds one member to a group. The first is announced.
func (l *Listener) Join(now time.Time, addr netip.Addr) {
	// Everybody is in all-nodes, and interface-local groups never leave the
	// node, so neither is reported (RFC 9777 §6).
	if addr == netip.IPv6LinkLocalAllNodes() || addr.IsInterfaceLocalMulticast() {
		return
	}
	g := l.find(addr)
	if g == nil {
		g = &group{addr: addr}
		l.groups = append(l.groups, g)
	}
	if g.members++; g.members == 1 {
		l.changed(now, g)
	}
}

// Leave undoes one Join. The last is announced.
func (l *Listener) Leave(now time.Time, addr netip.Addr) {
	if g := l.find(addr); g != nil && g.members > 0 {
		if g.members--; g.members == 0 {
			g.answerAt, g.sources = time.Time{}, nil
			l.changed(now, g)
		}
	}
}

// Announce reports every group again. It is for a link that has come back, and
// for when there is at last a source address that routers accept (RFC 3590 §4).
func (l *Listener) Announce(now time.Time) {
	// What was left is not named again: the link may be another one now.
	l.groups = slices.DeleteFunc(l.groups, func(g *group) bool { return g.members == 0 })
	l.changed(now, l.groups...)
}

func (l *Listener) changed(now time.Time, groups ...*group) {
	for _, g := range groups {
		g.repeats = cmp.Or(l.robustness, defaultRobustness)
	}
	l.reportChanges(now)
}

// reportChanges sends each recent change once more (RFC 9777 §6.1).
func (l *Listener) reportChanges(now time.Time) {
	var records []record
	l.repeatAt = time.Time{}
	for _, g := range l.groups {
		if g.repeats == 0 {
			continue
		}
		kind := uint8(changeToExclude)
		if g.members == 0 {
			kind = changeToInclude
		}
		records = append(records, record{kind: kind, group: g.addr})
		if g.repeats--; g.members == 0 && l.v1() {
			g.repeats = 0 // Done is sent once (RFC 2710 §4)
		}
		if g.repeats > 0 && l.repeatAt.IsZero() {
			l.repeatAt = l.within(now, l.repeatInterval())
		}
	}
	l.forgetLeft()
	l.report(records, "our groups changed, and switches and routers must know (RFC 9777 §6.1)")
}

func (l *Listener) forgetLeft() {
	l.groups = slices.DeleteFunc(l.groups, func(g *group) bool { return g.members == 0 && g.repeats == 0 })
}

func (l *Listener) v1() bool { return !l.v1Until.IsZero() }

func (l *Listener) repeatInterval() time.Duration {
	if l.v1() {
		return repeatWithinV1
	}
	return repeatWithin
}

// within picks a moment in (now, now+d], so that hosts do not answer together.
func (l *Listener) within(now time.Time, d time.Duration) time.Time {
	return now.Add(1 + time.Duration(l.Rand.Int64N(int64(max(d, 1)))))
}

func (l *Listener) report(records []record, why string) {
	for len(records) > 0 {
		var m Message
		dst := netip.AddrFrom16([16]byte{0xff, 0x02, 15: 0x16}) // all MLDv2 routers
		switch r := records[0]; {
		case !l.v1():
			m, records = packReport(records)
		case r.kind == changeToInclude:
			m, records, dst = New(ListenerDone, 0, 0, r.group.AsSlice()), records[1:], netip.IPv6LinkLocalAllRouters()
		default:
			m, records, dst = New(ListenerReportV1, 0, 0, r.group.AsSlice()), records[1:], r.group
		}
		l.Send(mldPacket(l.Source(), dst, m), why)
	}
}

// Receive handles a query, or another listener's MLDv1 report.
func (l *Listener) Receive(now time.Time, p *ipv6.Packet, m Message) error {
	if !p.Src.IsLinkLocalUnicast() || p.Header().HopLimit() != 1 || !p.RouterAlert || len(m) < mldV1Len {
		return drop.BadMLD
	}
	if m.Type() == ListenerReportV1 {
		// In MLDv1, one answer speaks for the whole link (RFC 2710 §4).
		if g := l.find(netip.AddrFrom16([16]byte(m.Body()))); g != nil && l.v1() {
			g.answerAt = time.Time{}
		}
		return nil
	}
	q, err := parseQuery(m)
	if err != nil {
		return err
	}
	if !q.v1 {
		l.robustness, l.queryInterval = q.robustness, q.interval // zero is the default (RFC 9777 §5.1.8)
	} else if q.group.IsUnspecified() {
		// RFC 9777 §8.2.1, §9.12
		queries := time.Duration(cmp.Or(l.robustness, defaultRobustness)) * cmp.Or(l.queryInterval, defaultQueryInterval)
		l.setV1Until(now.Add(queries + queryResponseTime))
	}
	l.scheduleAnswer(now, q)
	return nil
}

// setV1Until sets the mode. A change of mode cancels all that is pending.
func (l *Listener) setV1Until(until time.Time) {
	if l.v1() == until.IsZero() {
		l.repeatAt, l.answerAllAt = time.Time{}, time.Time{}
		for _, g := range l.groups {
			g.repeats, g.answerAt, g.sources = 0, time.Time{}, nil
		}
		l.forgetLeft()
	}
	l.v1Until = until
}

// scheduleAnswer follows the five rules of RFC 9777 §6.2.
func (l *Listener) scheduleAnswer(now time.Time, q query) {
	at, general := l.within(now, q.maxDelay), q.group.IsUnspecified()
	g := l.find(q.group)
	switch {
	case l.v1():
		for _, g := range l.groups {
			if g.members > 0 && (general || g.addr == q.group) {
				g.answerAt = timers.Earliest(g.answerAt, l.within(now, q.maxDelay))
			}
		}
	case timers.Due(l.answerAllAt, at):
	case general:
		l.answerAllAt = at
	case g != nil && g.members > 0:
		wholeGroup := len(q.sources) == 0 || !g.answerAt.IsZero() && len(g.sources) == 0
		g.sources = append(g.sources, q.sources...)
		slices.SortFunc(g.sources, netip.Addr.Compare)
		if g.sources = slices.Compact(g.sources); wholeGroup || len(g.sources) > maxQueriedSources {
			g.sources = nil
		}
		g.answerAt = timers.Earliest(g.answerAt, at)
	}
}

// Deadline returns when Advance is next needed, or the zero time.
func (l *Listener) Deadline() time.Time {
	next := timers.Earliest(l.v1Until, timers.Earliest(l.repeatAt, l.answerAllAt))
	for _, g := range l.groups {
		next = timers.Earliest(next, g.answerAt)
	}
	return next
}

// Advance sends the reports that are due (RFC 9777 §6.3).
func (l *Listener) Advance(now time.Time) {
	if timers.Due(l.v1Until, now) {
		l.setV1Until(time.Time{})
	}
	if timers.Due(l.repeatAt, now) {
		l.reportChanges(now)
	}
	all := timers.Due(l.answerAllAt, now)
	if all {
		l.answerAllAt = time.Time{}
	}
	var records []record
	for _, g := range l.groups {
		if g.members == 0 || !all && !timers.Due(g.answerAt, now) {
			continue
		}
		r := record{kind: modeIsExclude, group: g.addr}
		if !all && len(g.sources) > 0 {
			r.kind, r.sources = modeIsInclude, g.sources
		}
		records = append(records, r)
		g.answerAt, g.sources = time.Time{}, nil
	}
	l.report(records, "a router asked which groups have listeners (RFC 9777 §6.3)")
}
