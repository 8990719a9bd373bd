package client

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
)

// acceptReply records a Reply's leases and options (RFC 9915 §18.2.10.1). Each IA is
// judged alone. Leases that the Reply does not mention stay as they are, unless
// there is cause to think that it has replaced them.
func (s *session) acceptReply(a *answer) {
	replaces := s.exchange.msgType == dhcpv6.Request || s.leasesInDoubt() || s.renumbered || a.server.DUID != s.Server.DUID
	asksForMore := s.exchange.msgType == dhcpv6.Request && slices.ContainsFunc(s.IAs, s.m.isAddedAndEmpty)
	s.renumbered = false
	s.Server = a.server
	s.PrefixOnly = a.prefixOnly
	s.mayHaveMoved = false
	s.prefixesChanged = false
	s.unpublished = false
	s.m.out.changed = true
	s.Server.ClientAddr = s.m.linkLocal
	for i := range s.IAs {
		ia := &s.IAs[i]
		got := a.forIA(*ia)
		ia.ended = s.endedLease(*ia, got)
		if len(got.leases) == 0 || ia.Spent {
			s.retryLater(ia)
			continue
		}
		s.updateIA(ia, got)
		if replaces {
			s.deprecateReplaced(ia, got)
		}
	}
	lost := s.removeLeases(LeaseWithdrawn, func(ia IA, l Lease) bool {
		got := a.forIA(ia)
		refused := s.exchange.msgType == dhcpv6.Request && got.status.Result != dhcpv6.Success
		offLink := a.status.Result == dhcpv6.NotOnLink || got.status.Result == dhcpv6.NotOnLink
		// NoPrefixAvail at the top is then about the added IA, and not about those that came along.
		noneLeft := a.refuses(ia) && !asksForMore
		return refused || noneLeft || offLink || slices.Contains(got.withdrawn, l.Prefix)
	})
	if lost != nil {
		s.increaseBackoff()
	}
	if a.iasWithLeases() > 0 && s.hasLeases() {
		s.acceptOptions(a)
		s.acceptName(a)
	}
}

// endedLease returns a lease that the server ends without a reason or a successor.
func (s *session) endedLease(ia IA, got answeredIA) netip.Prefix {
	unexplained := got.status.Result == dhcpv6.Success && !got.saysWhy && len(got.leases) == 0
	mayName := ia.renewable() && !s.m.config.Anonymous
	i := slices.IndexFunc(got.withdrawn, func(p netip.Prefix) bool { return ia.index(p) >= 0 })
	if !unexplained || !mayName || i < 0 {
		return netip.Prefix{}
	}
	return got.withdrawn[i]
}

// deprecateReplaced ends the preferred lifetime of the leases that a server has
// passed over in favour of others. Connections that use them may still finish.
func (s *session) deprecateReplaced(ia *IA, got answeredIA) {
	granted := IA{Leases: got.leases}
	if !slices.ContainsFunc(ia.Leases, func(l Lease) bool { return granted.index(l.Prefix) >= 0 }) {
		return // None of the others could be used.
	}
	for i := range ia.Leases {
		l := &ia.Leases[i]
		mentioned := granted.index(l.Prefix) >= 0 || slices.Contains(got.withdrawn, l.Prefix)
		if !mentioned && !due(l.PreferredUntil, s.m.now) {
			l.PreferredUntil = s.m.now
			s.m.emit(s.leaseEvent(LeaseDeprecated, *ia, *l))
		}
	}
}

func (s *session) updateIA(ia *IA, got answeredIA) {
	ia.T1, ia.T2 = got.timers(s.m.now)
	ia.retryInterval = 0
	for _, l := range got.leases {
		switch i := ia.index(l.Prefix); {
		case i >= 0:
			ia.Leases[i] = l
			s.m.emit(s.leaseEvent(LeaseRenewed, *ia, l))
		case s.m.holdsLease(l):
			s.m.drop(DropBadLease)
		case s.makeRoom(ia, got):
			ia.Leases = append(ia.Leases, l)
			s.m.emit(s.leaseEvent(LeaseBound, *ia, l))
		default:
			s.m.drop(DropTooManyLeases)
		}
	}
	if !ia.hasLeases() {
		ia.T1, ia.T2 = s.m.now, time.Time{}
		s.retryLater(ia)
	}
}

// makeRoom lets a new lease into a full IA in place of one that the server no
// longer extends.
func (s *session) makeRoom(ia *IA, got answeredIA) bool {
	if len(ia.Leases) < maxLeasesPerIA {
		return true
	}
	current := IA{Leases: got.leases}
	i := slices.IndexFunc(ia.Leases, func(l Lease) bool { return current.index(l.Prefix) < 0 })
	if i >= 0 {
		s.m.emit(s.leaseEvent(LeaseWithdrawn, *ia, ia.Leases[i]))
		ia.Leases = slices.Delete(ia.Leases, i, i+1)
	}
	return i >= 0
}

func (m *machine) holdsLease(l Lease) bool {
	return slices.ContainsFunc(m.sessions, func(s *session) bool {
		return slices.ContainsFunc(s.IAs, func(ia IA) bool { return ia.index(l.Prefix) >= 0 })
	})
}

// retryLater backs off from an IA that is due but that the server passed over.
// Asking again at once would only get the same answer (RFC 9915 §18.2.10.1).
func (s *session) retryLater(ia *IA) {
	now := s.m.now
	beforeT1 := ia.hasLeases() && !due(ia.T1, now)
	if !ia.requestable() || beforeT1 {
		return
	}
	longest := renewMRT
	if !ia.hasLeases() {
		longest = s.m.solMaxRT
	}
	ia.retryInterval = min(max(2*ia.retryInterval, renewIRT), longest)
	ia.T1 = now.Add(ia.retryInterval)
	if due(ia.T2, now) {
		ia.T2 = ia.T1
	}
}

// acceptOptions replaces the options, so that any which the server no longer
// sends are gone (RFC 9915 §18.2.10.5).
func (s *session) acceptOptions(a *answer) {
	var kept dhcpv6.Options
	for _, o := range a.Options {
		if malformed(o) {
			s.m.drop(DropBadOption)
		} else if !isProtocolOption(o.Code()) {
			kept = append(kept, o)
		}
	}
	wire, _ := kept.Append(nil) // They have just been parsed, so they fit.
	if bytes.Equal(wire, s.Options) {
		return
	}
	s.Options = wire
	var e OptionsEvent
	e.DNS, e.Search = dnsSettings(kept)
	for _, o := range kept {
		if code := o.Code(); code != dhcpv6.CodeDNSServers && code != dhcpv6.CodeDomainSearch {
			e.Other = append(e.Other, code)
		}
	}
	s.m.emit(e)
}

// malformed checks the options that the client reads itself.
func malformed(o dhcpv6.Option) bool {
	for _, into := range []dhcpv6.Decoder{new(dhcpv6.DNSServers), new(dhcpv6.DomainSearch), new(dhcpv6.FQDN)} {
		if into.Code() == o.Code() {
			return dhcpv6.Options{o}.Decode(into) != nil
		}
	}
	return false
}

func (s *session) acceptName(a *answer) {
	config := s.m.config
	fqdn, answered := dhcpv6.Get[dhcpv6.FQDN](a.Options)
	e := NameEvent{fqdn.Name, fqdn.Flags, config.DNSUpdate == NoDNS && fqdn.Flags&dhcpv6.FQDNNoDNS == 0}
	hasOutcome := answered || e.NoDNSIgnored
	changed := s.lastName == nil || *s.lastName != e
	if config.Hostname != "" && hasOutcome && changed {
		s.lastName = &e
		s.m.emit(e)
	}
}

// snapshot gathers the link's whole configuration. Where servers send the same
// option, the first session's wins.
func (m *machine) snapshot() (config common.Config) {
	var opts dhcpv6.Options
	for _, s := range m.sessions {
		if s.unpublished {
			continue
		}
		for _, ia := range s.IAs {
			addLeases(&config, ia)
		}
		more, _ := dhcpv6.ParseOptions(slices.Clone(s.Options)) // If the store damaged them, there are none.
		opts = append(opts, slices.DeleteFunc(more, func(o dhcpv6.Option) bool { return opts.Has(o.Code()) })...)
	}
	config.DNS, config.Search = dnsSettings(opts)
	for _, o := range opts {
		data, _ := o.AppendData(nil) // A raw option cannot fail.
		config.Options = append(config.Options, common.Option{Code: uint16(o.Code()), Data: data})
	}
	return config
}

func addLeases(config *common.Config, ia IA) {
	for _, l := range ia.Leases {
		lifetimes := common.Lifetimes{PreferredUntil: l.PreferredUntil, ValidUntil: l.ValidUntil}
		if ia.Type == dhcpv6.IAPD {
			config.Prefixes = append(config.Prefixes, common.Prefix{Prefix: l.Prefix, Lifetimes: lifetimes, Excluded: l.Excluded})
			continue
		}
		config.Addresses = append(config.Addresses, common.Address{
			Addr: l.Prefix.Addr(), Lifetimes: lifetimes, Temporary: ia.Type == dhcpv6.IATA, OnLinkBits: l.OnLinkBits,
		})
	}
}

// dnsSettings returns the DNS settings, without servers that cannot be one.
func dnsSettings(opts dhcpv6.Options) (servers []netip.Addr, search []string) {
	addrs, _ := dhcpv6.Get[dhcpv6.DNSServers](opts)
	for _, addr := range addrs {
		unicast := addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast()
		if unicast && !addr.Is4In6() {
			servers = append(servers, addr)
		}
	}
	search, _ = dhcpv6.Get[dhcpv6.DomainSearch](opts)
	return servers, search
}
