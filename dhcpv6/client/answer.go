package client

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

// answer is an Advertise or a Reply with its IAs checked. Reading one changes
// nothing in the session.
type answer struct {
	dhcpv6.Message
	server     Server
	status     dhcpv6.Status
	preference dhcpv6.Preference
	ias        []answeredIA
	prefixOnly bool // It answers a message that left out addresses.
}

// answeredIA is what a server says about one of our IAs.
type answeredIA struct {
	dhcpv6.IA
	status    dhcpv6.Status
	leases    []Lease
	withdrawn []netip.Prefix
	saysWhy   bool // A withdrawn lease has a status of its own.
}

func (s *session) readAnswer(msg dhcpv6.Message, server Server) *answer {
	a := &answer{Message: msg, server: server, status: msg.Options.Status()}
	answersFallback := msg.ID != s.exchange.id
	a.prefixOnly = s.PrefixOnly != answersFallback
	a.preference, _ = dhcpv6.Get[dhcpv6.Preference](msg.Options)
	unicast, _ := dhcpv6.Get[dhcpv6.ServerUnicast](msg.Options)
	a.server.Unicast = unicast.Addr
	for ia := range msg.Options.IAs() {
		ours := s.find(ia.Type, ia.ID)
		// RFC 9915 §21.4. A zero T2 leaves the choice to us, so it is never too early.
		timesInOrder := ia.T2 == 0 || ia.T1 <= ia.T2
		if ours != nil && timesInOrder && !slices.ContainsFunc(a.ias, ours.matches) {
			a.ias = append(a.ias, s.m.readIA(ia))
		}
	}
	if !s.isDecliningOrReleasing() {
		for range countOptions(msg.Options, dhcpv6.CodeIANA, dhcpv6.CodeIATA, dhcpv6.CodeIAPD) - len(a.ias) {
			s.m.drop(DropBadIA)
		}
	}
	return a
}

func countOptions(opts dhcpv6.Options, codes ...dhcpv6.Code) (n int) {
	for _, o := range opts {
		if slices.Contains(codes, o.Code()) {
			n++
		}
	}
	return n
}

func (ia IA) matches(got answeredIA) bool { return got.Type == ia.Type && got.ID == ia.ID }

func (m *machine) readIA(ia dhcpv6.IA) answeredIA {
	got := answeredIA{IA: ia, status: ia.Options.Status()}
	read := 0
	if ia.Type == dhcpv6.IAPD {
		for p := range dhcpv6.All[dhcpv6.IAPrefix](ia.Options) {
			m.readLease(&got, p.Prefix.Masked(), p.Preferred, p.Valid, p.Options)
			read++
		}
	} else {
		for a := range dhcpv6.All[dhcpv6.IAAddress](ia.Options) {
			m.readLease(&got, netip.PrefixFrom(a.Addr, 128), a.Preferred, a.Valid, a.Options)
			read++
		}
	}
	for range countOptions(ia.Options, dhcpv6.CodeIAAddress, dhcpv6.CodeIAPrefix) - read {
		m.drop(DropBadLease)
	}
	return got
}

func (m *machine) readLease(got *answeredIA, prefix netip.Prefix, preferred, valid dhcpv6.Seconds, opts dhcpv6.Options) {
	l := Lease{Prefix: prefix, PreferredUntil: preferred.After(m.now), ValidUntil: valid.After(m.now)}
	if params, ok := dhcpv6.Get[dhcpv6.AddrParams](opts); ok && m.config.Routerless && got.Type != dhcpv6.IAPD {
		l.OnLinkBits = int(params.PrefixLen)
	}
	if got.Type == dhcpv6.IAPD {
		l.Excluded = m.readExclusion(prefix, opts)
	}
	ok := opts.Status().Result == dhcpv6.Success
	switch {
	case preferred > valid: // RFC 9915 §21.6.
		m.drop(DropBadLease)
	case valid == 0 || !ok:
		got.withdrawn = append(got.withdrawn, prefix)
		got.saysWhy = got.saysWhy || !ok
	case !l.usable() || got.status.Result != dhcpv6.Success:
		m.drop(DropBadLease)
	default:
		got.leases = append(got.leases, l)
	}
}

// readExclusion returns the one sound exclusion that a prefix may have (RFC 6603 §4.1).
func (m *machine) readExclusion(delegated netip.Prefix, opts dhcpv6.Options) (excluded netip.Prefix) {
	unused := countOptions(opts, dhcpv6.CodePrefixExclude)
	for o := range dhcpv6.All[dhcpv6.PrefixExclude](opts) {
		if p, err := o.Prefix(delegated); err == nil {
			excluded = p
			unused--
			break
		}
	}
	for range unused {
		m.drop(DropBadOption)
	}
	return excluded
}

// hasNoneFor reports whether the server says that it has no lease for an IA
// (RFC 9915 §18.2.10.1). Older servers say so at the top of the message.
func (a *answer) hasNoneFor(ia IA) bool {
	got := a.forIA(ia)
	noneOfItsType := dhcpv6.NoAddrsAvail
	if ia.Type == dhcpv6.IAPD {
		noneOfItsType = dhcpv6.NoPrefixAvail
	}
	inIA := got.status.Result == dhcpv6.NoAddrsAvail || got.status.Result == dhcpv6.NoPrefixAvail
	atTop := a.status.Result == noneOfItsType && len(got.leases) == 0
	return inIA || atTop
}

// refuses reports whether the answer has nothing for an IA that was to be extended.
func (a *answer) refuses(ia IA) bool { return ia.renewable() && a.hasNoneFor(ia) }

// forIA returns the zero value if the answer passes over the IA.
func (a *answer) forIA(ia IA) answeredIA {
	if i := slices.IndexFunc(a.ias, ia.matches); i >= 0 {
		return a.ias[i]
	}
	return answeredIA{}
}

// iasWithLeases counts the IAs for which the answer has a lease.
func (a *answer) iasWithLeases() (n int) {
	for _, got := range a.ias {
		n += min(len(got.leases), 1)
	}
	return n
}

// hasStatus reports whether the message or one of its IAs has the status.
func (a *answer) hasStatus(result dhcpv6.StatusCode) bool {
	return a.status.Result == result || slices.ContainsFunc(a.ias, func(got answeredIA) bool { return got.status.Result == result })
}

// refusal explains an answer that has no leases, in the server's words if it gave any.
func (a *answer) refusal() error {
	status := a.status
	for _, got := range a.ias {
		if status.Result == dhcpv6.Success {
			status = got.status
		}
	}
	if status.Result == dhcpv6.Success {
		status = dhcpv6.Status{Result: dhcpv6.NoAddrsAvail}
	}
	return &StatusError{a.server.DUID, status}
}

// timers turns the server's T1 and T2 into moments. Where the server left them to
// us they are 0.5 and 0.8 of the shortest lifetime (RFC 9915 §14.2, §21.4).
func (got answeredIA) timers(now time.Time) (t1, t2 time.Time) {
	preferred, valid := got.shortest(now)
	if got.Type == dhcpv6.IATA {
		return preferred, time.Time{}
	}
	t1, t2 = got.T1.After(now), got.T2.After(now)
	if got.T2 == 0 {
		t2 = partWay(now, preferred, 0.8)
	}
	if got.T1 == 0 {
		t1 = earliest(partWay(now, preferred, 0.5), partWay(now, t2, 0.625))
	}
	weChoseT2 := got.T2 == 0 && !t2.IsZero()
	t1IsLate := t1.IsZero() || !t2.After(t1)
	if weChoseT2 && t1IsLate {
		// Leave Renew half of the time that remains after the server's T1.
		t2 = t1
		if !t1.IsZero() {
			t2 = partWay(t1, valid, 0.5)
		}
	}
	return t1, t2
}

// shortest returns the first lifetimes to end. It passes over deprecated leases,
// which are on their way out, unless there are no others.
func (got answeredIA) shortest(now time.Time) (preferred, valid time.Time) {
	var deprecated time.Time
	live := false
	for _, l := range got.leases {
		if due(l.PreferredUntil, now) {
			deprecated = earliest(deprecated, l.ValidUntil)
		} else {
			preferred = earliest(preferred, l.PreferredUntil)
			valid = earliest(valid, l.ValidUntil)
			live = true
		}
	}
	if !live {
		return deprecated, deprecated
	}
	return preferred, valid
}

// partWay returns a moment between from and to, and at least a second after from.
func partWay(from, to time.Time, part float64) time.Time {
	if to.IsZero() {
		return to
	}
	return from.Add(max(time.Duration(float64(to.Sub(from))*part), time.Second))
}
