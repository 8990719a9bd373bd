package dns

import (
	"context"
	"encoding/hex"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"
)

// This file answers questions through a [net.Resolver], which is the only way to
// the operating system's names that works everywhere.

// systemTTL is short, since a resolver does not tell how long its answers hold.
const systemTTL = 30

var errTypeUnsupported = errors.New("a resolver cannot look this type up")

// askSystem fills in the reply, unless the resolver fails.
func askSystem(ctx context.Context, resolver *net.Resolver, r *request) (answered bool) {
	q := r.query.Question[0]
	records, err := systemQuestion{resolver, dns.RR_Header{Name: q.Name, Rrtype: q.Qtype, Class: dns.ClassINET, Ttl: systemTTL}}.ask(ctx)
	failure, _ := errors.AsType[*net.DNSError](err)
	notFound := failure != nil && failure.IsNotFound
	// A resolver says "not found" also of a name that only lacks the type. So a
	// name is denied only if it has no address of either family (RFC 4074 §4.2).
	mayDeny := q.Qtype == dns.TypeA || q.Qtype == dns.TypeAAAA || q.Qtype == dns.TypePTR
	switch {
	case err == nil || len(records) > 0: // It may have left out malformed ones.
		r.reply.Answer = records
	case errors.Is(err, errTypeUnsupported):
		r.reply.Rcode = dns.RcodeNotImplemented
	case !notFound:
		return false
	case mayDeny:
		r.reply.Rcode = dns.RcodeNameError
	}
	return true
}

type systemQuestion struct {
	resolver *net.Resolver
	header   dns.RR_Header // of each answer
}

func (q systemQuestion) ask(ctx context.Context) ([]dns.RR, error) {
	h := q.header
	switch h.Rrtype {
	case dns.TypeA, dns.TypeAAAA:
		return q.addresses(ctx)
	case dns.TypePTR:
		return q.names(ctx)
	case dns.TypeCNAME:
		target, err := q.resolver.LookupCNAME(ctx, h.Name)
		if err != nil || strings.EqualFold(dns.Fqdn(target), h.Name) {
			return nil, err
		}
		return []dns.RR{&dns.CNAME{Hdr: h, Target: dns.Fqdn(target)}}, nil
	case dns.TypeMX:
		found, err := q.resolver.LookupMX(ctx, h.Name)
		return recordsOf(found, func(m *net.MX) dns.RR { return &dns.MX{Hdr: h, Preference: m.Pref, Mx: dns.Fqdn(m.Host)} }), err
	case dns.TypeNS:
		found, err := q.resolver.LookupNS(ctx, h.Name)
		return recordsOf(found, func(n *net.NS) dns.RR { return &dns.NS{Hdr: h, Ns: dns.Fqdn(n.Host)} }), err
	case dns.TypeSRV:
		_, found, err := q.resolver.LookupSRV(ctx, "", "", h.Name)
		return recordsOf(found, func(s *net.SRV) dns.RR {
			return &dns.SRV{Hdr: h, Priority: s.Priority, Weight: s.Weight, Port: s.Port, Target: dns.Fqdn(s.Target)}
		}), err
	case dns.TypeTXT:
		found, err := q.resolver.LookupTXT(ctx, h.Name)
		return recordsOf(found, func(text string) dns.RR { return &dns.TXT{Hdr: h, Txt: characterStrings(text)} }), err
	}
	return nil, errTypeUnsupported
}

func recordsOf[T any](found []T, record func(T) dns.RR) (records []dns.RR) {
	for _, one := range found {
		records = append(records, record(one))
	}
	return records
}

func (q systemQuestion) addresses(ctx context.Context) (records []dns.RR, err error) {
	found, err := q.resolver.LookupNetIP(ctx, "ip", q.header.Name)
	for _, addr := range found {
		switch addr = addr.Unmap(); {
		case addr.Is4() && q.header.Rrtype == dns.TypeA:
			records = append(records, &dns.A{Hdr: q.header, A: addr.AsSlice()})
		case addr.Is6() && q.header.Rrtype == dns.TypeAAAA:
			records = append(records, &dns.AAAA{Hdr: q.header, AAAA: addr.AsSlice()})
		}
	}
	return records, err
}

func (q systemQuestion) names(ctx context.Context) ([]dns.RR, error) {
	addr, ok := addrOfReverseName(q.header.Name)
	if !ok {
		return nil, errTypeUnsupported
	}
	found, err := q.resolver.LookupAddr(ctx, addr.String())
	return recordsOf(found, func(name string) dns.RR { return &dns.PTR{Hdr: q.header, Ptr: dns.Fqdn(name)} }), err
}

// addrOfReverseName reads a whole address under in-addr.arpa or ip6.arpa.
func addrOfReverseName(name string) (addr netip.Addr, ok bool) {
	labels := dns.SplitDomainName(name)
	slices.Reverse(labels)
	digits := labels[min(2, len(labels)):]
	addr, err := netip.ParseAddr(strings.Join(digits, "."))
	if err != nil {
		bytes, _ := hex.DecodeString(strings.Join(digits, "")) // The check below finds any mistake.
		addr, _ = netip.AddrFromSlice(bytes)
	}
	again, err := dns.ReverseAddr(addr.String())
	return addr, err == nil && strings.EqualFold(again, name)
}

// characterStrings cuts text to the length that a record can hold (RFC 1035
// §3.3), in the escaped form that package dns takes.
func characterStrings(text string) (pieces []string) {
	const longest = 255
	for piece := range slices.Chunk([]byte(text), longest) {
		pieces = append(pieces, strings.ReplaceAll(string(piece), `\`, `\\`))
	}
	if pieces == nil {
		return []string{""}
	}
	return pieces
}
