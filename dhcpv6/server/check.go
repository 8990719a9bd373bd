package server

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/internal/enterprise"
)

// This file checks single values of a Config.

func routable(addr netip.Addr) bool {
	return addr.Is6() && !addr.Is4In6() && addr.IsGlobalUnicast() && addr.Zone() == ""
}

func (p *plan) checkPrefix(at string, prefix netip.Prefix) bool {
	switch {
	case !prefix.IsValid():
		p.fail(at, "the prefix is missing; give one such as 2001:db8::/64")
	case !routable(prefix.Addr()):
		p.fail(at, "%v is not a global or unique local IPv6 prefix; give one such as 2001:db8::/64", prefix)
	case prefix != prefix.Masked():
		p.fail(at, "%v has bits set beyond its length; write %v", prefix, prefix.Masked())
	default:
		return true
	}
	return false
}

func (p *plan) checkName(at, name string) {
	if _, err := (dhcpv6.FQDN{Name: name}).AppendData(nil); err != nil {
		p.fail(at, "%v", err)
	}
}

func (p *plan) checkSubscribers() {
	for i, s := range p.Subscribers {
		if s.OnEvent == nil {
			p.fail(item("Subscribers", i)+".OnEvent", "the subscriber has no function to call; give one")
		} else if s.Limit < 0 {
			p.fail(item("Subscribers", i)+".Limit", "%d is negative; give 1 or more", s.Limit)
		}
	}
}

func (p *plan) checkMatchAndNoteMAC(at string, n *network, m Match) {
	if m.DUID == "" && m.HardwareAddr == nil && !m.readsOptions() {
		p.fail(at, "this describes every client; say which are meant, such as by DUID")
	}
	n.usesMACs = n.usesMACs || m.HardwareAddr != nil
}

func (p *plan) compileMatcher(at string, n *network, matches []Match) matcher {
	var list matcher
	for i, m := range matches {
		p.checkMatchAndNoteMAC(item(at, i), n, m)
		list.add(m, i)
	}
	return list
}

// checkAndFillLifetimes fills in l. Renew and Rebind stay zero where
// they are to follow the preferred lifetime.
func (p *plan) checkAndFillLifetimes(at string, l, parent Lifetimes) Lifetimes {
	for i, d := range []time.Duration{l.Preferred, l.Valid, l.Renew, l.Rebind} {
		outOfRange := d < time.Second || d > Forever
		if d != 0 && outOfRange {
			field := [...]string{".Preferred", ".Valid", ".Renew", ".Rebind"}[i]
			p.fail(at+field, "%v is not a lifetime; give from one second to 136 years", d)
		}
	}
	switch {
	case l == Lifetimes{}:
		return parent
	case l.Preferred == 0 && l.Valid == 0:
		l.Preferred, l.Valid = parent.Preferred, parent.Valid
	case l.Preferred == 0:
		l.Preferred = fraction(dhcpv6.SecondsOf(l.Valid), 5).Duration()
	default:
		l.Valid = cmp.Or(l.Valid, min(2*l.Preferred, Forever))
	}
	bothForever := l.Renew == Forever && l.Preferred == Forever
	switch {
	case l.Preferred > l.Valid:
		p.fail(at+".Preferred", "the preferred lifetime %v is longer than the valid lifetime %v; shorten it", l.Preferred, l.Valid)
	case l.Rebind != 0 && l.Renew > l.Rebind:
		p.fail(at+".Renew", "clients would renew (%v) after they rebind (%v); renew sooner", l.Renew, l.Rebind)
	case l.Renew >= l.Preferred && !bothForever:
		p.fail(at+".Renew", "clients would not renew (%v) within the preferred lifetime (%v); renew sooner", l.Renew, l.Preferred)
	case l.Rebind > l.Preferred:
		p.fail(at+".Rebind", "clients would not rebind (%v) within the preferred lifetime (%v); rebind sooner", l.Rebind, l.Preferred)
	}
	return l
}

// The bounds of RFC 9915 §7.6 and §21.24.
const (
	defaultRefresh dhcpv6.RefreshTime = 86400 // IRT_DEFAULT
	minRefresh     dhcpv6.RefreshTime = 600   // IRT_MINIMUM
	minMaxRT                          = 60
	maxMaxRT                          = 86400
)

// checkAndEncodeOptions encodes opts once, rather than for each answer.
func (p *plan) checkAndEncodeOptions(at string, opts dhcpv6.Options) dhcpv6.Options {
	var encoded dhcpv6.Options
	for i, o := range opts {
		at := item(at, i)
		wire, err := dhcpv6.Options{o}.Append(nil)
		if err != nil {
			p.fail(at, "%v", err)
			continue
		}
		one, _ := dhcpv6.ParseOptions(wire) // It was encoded a moment ago.
		refresh, _ := dhcpv6.Get[dhcpv6.RefreshTime](one)
		solicit, _ := dhcpv6.Get[dhcpv6.SolMaxRT](one)
		inform, _ := dhcpv6.Get[dhcpv6.InfMaxRT](one)
		code := o.Code()
		setsMaxRT := code == dhcpv6.CodeSolMaxRT || code == dhcpv6.CodeInfMaxRT
		maxRT := max(uint32(solicit), uint32(inform))
		maxRTInRange := maxRT >= minMaxRT && maxRT <= maxMaxRT
		switch {
		case isProtocolOption(code):
			p.fail(at, "%v is part of the protocol, and the server writes it itself; remove it", code)
		case code == dhcpv6.CodeRefreshTime && refresh < minRefresh:
			p.fail(at, "clients refresh no more often than every 10 minutes; give at least that")
		case setsMaxRT && !maxRTInRange:
			p.fail(at, "clients ignore this %v; give from one minute to one day", code)
		}
		encoded = append(encoded, one...)
	}
	if err := enterprise.CheckOnce(encoded); err != nil {
		p.fail(at, "%v", err)
	}
	return encoded
}

func isProtocolOption(code dhcpv6.Code) bool {
	return code <= dhcpv6.CodeRapidCommit || slices.Contains([]dhcpv6.Code{
		dhcpv6.CodeInterfaceID, dhcpv6.CodeReconfigureMessage, dhcpv6.CodeReconfigureAccept,
		dhcpv6.CodeIAPD, dhcpv6.CodeIAPrefix, dhcpv6.CodeFQDN, dhcpv6.CodeRelayPort,
	}, code)
}

// override returns base, with every code that top has taken from top.
func override(base, top dhcpv6.Options) dhcpv6.Options {
	if len(top) == 0 {
		return base
	}
	kept := slices.DeleteFunc(slices.Clone(base), func(o dhcpv6.Option) bool { return top.Has(o.Code()) })
	return append(kept, top...)
}
