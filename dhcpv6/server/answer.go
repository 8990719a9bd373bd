package server

import (
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

// handle answers one datagram, or says why not.
func (m *machine) handle(d *datagram, now time.Time) drop {
	q, why := m.admit(d, now)
	if why != accepted {
		return why
	}
	leasing := q.Message.Type != dhcpv6.InformationRequest && q.Message.Type != dhcpv6.Confirm
	needsStore := leasing || q.authKey != nil
	if m.storeFailing && needsStore {
		return dropStore // Not even an Advertise, so that clients choose another server.
	}

	answer := dhcpv6.Message{Type: dhcpv6.Reply, ID: q.Message.ID, Options: m.scratch.answer[:0]}
	if q.Client != "" {
		answer.Options = append(answer.Options, dhcpv6.ClientID(q.Client))
	}
	answer.Options = append(answer.Options, dhcpv6.ServerID(m.duid))
	changes := len(m.batch.records)
	if !m.respond(q, &answer) {
		return dropUnanswerable
	}
	if answer.Type == dhcpv6.Reply {
		answer.Options = m.updateContactAndAppendKey(q, answer.Options)
	}

	m.scratch.answer = answer.Options

	var key signer
	if q.authKey != nil {
		key = q.authKey
	}
	p, err := m.encodePacket(answer, q.path, key)
	// Even with no change of its own, a Reply about leases may tell of one that
	// is not yet stored.
	awaitsStore := leasing || len(m.batch.records) > changes
	switch {
	case err != nil:
		return dropSend
	case answer.Type == dhcpv6.Reply && awaitsStore:
		m.batch.replies = append(m.batch.replies, p)
	default:
		m.out = append(m.out, p)
	}
	return accepted
}

// respond fills in the answer (RFC 9915 §18.3), or reports that there is none.
func (m *machine) respond(q *request, answer *dhcpv6.Message) bool {
	add := func(opts ...dhcpv6.Option) { answer.Options = append(answer.Options, opts...) }
	switch q.Message.Type {
	case dhcpv6.Solicit:
		// A Solicit is not signed, so it must not commit where keys are in use.
		if m.plan.RapidCommit && q.authKey == nil && q.Message.Options.Has(dhcpv6.CodeRapidCommit) {
			add(dhcpv6.RapidCommit{})
			m.answerIAsAndOptions(q, answer, m.assignAndRevoke)
			break
		}
		answer.Type = dhcpv6.Advertise
		m.answerIAsAndOptions(q, answer, m.serveSolicit)
		if m.plan.Preference != 0 {
			add(dhcpv6.Preference(m.plan.Preference))
		}
		if m.mayReconfigure(q) {
			add(dhcpv6.ReconfigureAccept{})
		}
	case dhcpv6.Request:
		m.answerIAsAndOptions(q, answer, m.serveRequest)
	case dhcpv6.Renew:
		m.answerIAsAndOptions(q, answer, m.serveRenewOrRebind)
	case dhcpv6.Rebind:
		m.answerIAsAndOptions(q, answer, m.serveRenewOrRebind)
		return len(q.ias) > 0
	case dhcpv6.Confirm:
		status, ok := serveConfirm(q)
		add(status)
		return ok
	case dhcpv6.Release, dhcpv6.Decline:
		add(dhcpv6.Status{Result: dhcpv6.Success, Message: "done"})
		add(m.serveReleaseOrDecline(q)...)
	default:
		answer.Options = q.appendOptions(answer.Options)
	}
	return true
}

// answerIAsAndOptions answers each IA with what serve puts in it, and adds
// the configuration.
func (m *machine) answerIAsAndOptions(q *request, answer *dhcpv6.Message, serve func(*request, dhcpv6.IA) dhcpv6.Options) {
	answer.Options = m.decideAndAppendName(q, answer.Options)
	contents := make([]dhcpv6.Options, len(q.ias))
	for i, ia := range q.ias {
		contents[i] = serve(q, ia)
	}
	for i, ia := range q.ias {
		// Every IA has the same T1 and T2 (§18.3.2).
		answer.Options = append(answer.Options,
			dhcpv6.IA{Type: ia.Type, ID: ia.ID, T1: q.times.t1, T2: q.times.t2, Options: contents[i]})
	}
	answer.Options = q.appendOptions(answer.Options)
}

// serveSolicit says what a Request would be given (§18.3.9).
func (m *machine) serveSolicit(q *request, ia dhcpv6.IA) (content dhcpv6.Options) {
	s := m.choose(q, ia)
	for _, c := range s.chosen {
		t := c.source.leaseTimes(q.now)
		q.noteTimes(t)
		content = append(content, q.leaseOption(ia, c, t))
		q.offered = append(q.offered, c.block)
	}
	q.newLeases += s.newLeases
	return m.refuseIfEmpty(ia, content)
}

// serveRequest serves an IA of a Request (§18.3.2).
func (m *machine) serveRequest(q *request, ia dhcpv6.IA) dhcpv6.Options {
	blocks, _ := leasesIn(ia)
	if ia.Type != dhcpv6.IAPD && slices.ContainsFunc(blocks, q.inappropriateAddr) {
		return dhcpv6.Options{notOnLink()}
	}
	return m.assignAndRevoke(q, ia)
}

// assignAndRevoke gives an IA its leases, and revokes those that it should not have.
func (m *machine) assignAndRevoke(q *request, ia dhcpv6.IA) (content dhcpv6.Options) {
	s := m.choose(q, ia)
	for _, c := range s.chosen {
		t := c.source.leaseTimes(q.now)
		m.grant(q, ia, c, t)
		q.noteTimes(t)
		content = append(content, q.leaseOption(ia, c, t))
	}
	content = m.refuseIfEmpty(ia, content)

	// A Reply to a Request lists nothing but what is assigned (§18.3.2).
	extending := q.Message.Type == dhcpv6.Renew || q.Message.Type == dhcpv6.Rebind
	for r := range m.table.ofClient(q.Client) {
		requested := slices.Contains(s.requested, r.block())
		passedOver := r.belongsTo(ia) && r.state == Active && !s.hasChosen(r.block())
		concernsThisLink := requested || r.network == q.network.name
		if passedOver && concernsThisLink {
			m.revoke(r)
			if extending && !requested {
				content = append(content, withZeroLifetimes(ia, r.block()))
			}
		}
	}
	for _, b := range s.requested {
		if extending && !s.hasChosen(b) {
			content = append(content, withZeroLifetimes(ia, b))
		}
	}
	return content
}

// serveRenewOrRebind serves an IA of a Renew or a Rebind (§18.3.4, §18.3.5).
func (m *machine) serveRenewOrRebind(q *request, ia dhcpv6.IA) (content dhcpv6.Options) {
	blocks, _ := leasesIn(ia)
	toUs := q.Message.Type == dhcpv6.Renew
	// An empty IA is a client that still asks for what it did not get at first.
	mayCreateBinding := toUs || m.plan.RapidCommit
	asksAnew := len(blocks) == 0 && mayCreateBinding
	if m.hasBinding(q, ia) || asksAnew {
		return m.assignAndRevoke(q, ia)
	}
	for _, b := range blocks {
		var inappropriate bool
		if ia.Type == dhcpv6.IAPD {
			inappropriate = m.inappropriatePrefix(q, b, toUs)
		} else {
			inappropriate = q.inappropriateAddr(b)
		}
		if inappropriate {
			content = append(content, withZeroLifetimes(ia, b))
		}
	}
	return append(content, noBinding())
}

// inappropriatePrefix reports whether b is known not to be appropriate to the
// client's link. In a Rebind, one that we have never heard of may be another server's.
func (m *machine) inappropriatePrefix(q *request, b block, toUs bool) bool {
	if p, ok := m.plan.pools.find(b.span()); ok {
		return p.source.network != q.network || !p.source.delegates
	}
	return toUs && b.prefix() != q.reserved.Prefix
}

func (m *machine) hasBinding(q *request, ia dhcpv6.IA) bool {
	for r := range m.table.ofClient(q.Client) {
		if r.belongsTo(ia) && r.state != ended {
			return true
		}
	}
	return false
}

// serveConfirm reports false if there is nothing to judge, or to judge by (§18.3.3).
func serveConfirm(q *request) (status dhcpv6.Status, ok bool) {
	for _, ia := range q.ias {
		if ia.Type == dhcpv6.IAPD {
			continue
		}
		blocks, _ := leasesIn(ia)
		if slices.ContainsFunc(blocks, q.inappropriateAddr) {
			return notOnLink(), true
		}
		ok = ok || len(blocks) > 0
	}
	return dhcpv6.Status{Result: dhcpv6.Success, Message: "all addresses are on this link"}, ok && len(q.network.subnets) > 0
}

// serveReleaseOrDecline serves a Release or a Decline (§18.3.7, §18.3.8), and returns the
// IAs that it does not know.
func (m *machine) serveReleaseOrDecline(q *request) (unknown dhcpv6.Options) {
	for _, ia := range q.ias {
		if !m.hasBinding(q, ia) || m.releasesNewExclusion(q, ia) {
			unknown = append(unknown, dhcpv6.IA{Type: ia.Type, ID: ia.ID, Options: dhcpv6.Options{noBinding()}})
			continue
		}
		blocks, _ := leasesIn(ia)
		for r := range m.table.ofClient(q.Client) {
			switch {
			case !r.belongsTo(ia) || r.state == ended || !slices.Contains(blocks, r.block()):
			case q.Message.Type == dhcpv6.Release:
				m.end(r, Released, q.now)
			case ia.Type != dhcpv6.IAPD:
				m.decline(q, r)
			}
		}
	}
	return unknown
}

// inappropriateAddr reports whether an address is known not to be appropriate
// to the client's link (§4.2).
func (q *request) inappropriateAddr(b block) bool {
	s := q.network.subnetOf(b.first.addr())
	linkKnown := len(q.network.subnets) > 0
	inValidSubnet := s != nil && !s.expired(q.now)
	return linkKnown && !inValidSubnet
}

// noteTimes works a lease's times into the answer's T1 and T2. A deprecated
// lease sets those only if there is no other.
func (q *request) noteTimes(t leaseTimes) {
	first := q.longestValid == 0
	preferred := t.preferred > 0
	onlyDeprecatedSoFar := q.times.preferred == 0
	firstPreferred := preferred && onlyDeprecatedSoFar
	switch {
	case first || firstPreferred:
		q.times = t
	case preferred || onlyDeprecatedSoFar:
		q.times.t1 = min(q.times.t1, t.t1)
		q.times.t2 = min(q.times.t2, t.t2)
	}
	q.longestValid = max(q.longestValid, t.valid)
}

// leaseOption returns the IA Address or IA Prefix option for a lease.
func (q *request) leaseOption(ia dhcpv6.IA, c choice, t leaseTimes) dhcpv6.Option {
	if ia.Type == dhcpv6.IAPD {
		return q.prefixOption(c, t)
	}
	o := dhcpv6.IAAddress{Addr: c.first.addr(), Preferred: t.preferred, Valid: t.valid}
	if q.network.Routerless && q.requestsOption(dhcpv6.CodeAddrParams) {
		o.Options = dhcpv6.Options{dhcpv6.AddrParams{PrefixLen: uint8(c.source.prefix.Bits())}}
	}
	return o
}

// withZeroLifetimes returns the option that tells a client to stop using b.
func withZeroLifetimes(ia dhcpv6.IA, b block) dhcpv6.Option {
	if ia.Type == dhcpv6.IAPD {
		return dhcpv6.IAPrefix{Prefix: b.prefix()}
	}
	return dhcpv6.IAAddress{Addr: b.first.addr()}
}

func (m *machine) refuseIfEmpty(ia dhcpv6.IA, content dhcpv6.Options) dhcpv6.Options {
	if len(content) > 0 {
		return content
	}
	m.counters.refused.Add(1)
	if ia.Type == dhcpv6.IAPD {
		return dhcpv6.Options{dhcpv6.Status{Result: dhcpv6.NoPrefixAvail, Message: "no prefix is available to this client"}}
	}
	return dhcpv6.Options{dhcpv6.Status{Result: dhcpv6.NoAddrsAvail, Message: "no address is available to this client"}}
}

func noBinding() dhcpv6.Status {
	return dhcpv6.Status{Result: dhcpv6.NoBinding, Message: "this server has no lease for the IA"}
}

func notOnLink() dhcpv6.Status {
	return dhcpv6.Status{Result: dhcpv6.NotOnLink, Message: "an address does not belong on this link"}
}
