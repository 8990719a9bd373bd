package dns

import (
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/sixstack/sixstack/internal/timers"
)

// negativeTTL is short so that a host is found soon after it joins.
const negativeTTL = 5

// node is what the zone knows about one name.
type node struct {
	apex    string // of the zone that has the name; "" if it is not ours
	exists  bool
	records []dns.RR
}

// answer fills in the reply to q, or reports that q is not about this zone.
func (z *Zone) answer(q dns.Question, reply *dns.Msg) bool {
	name := dns.CanonicalName(q.Name)
	n := z.find(name)
	if n.apex == "" {
		return false
	}
	soa := &dns.SOA{ // RFC 6303 §3
		Hdr: header(n.apex, dns.TypeSOA, negativeTTL), Ns: n.apex, Mbox: "nobody.invalid.",
		Serial: 1, Refresh: 3600, Retry: 1200, Expire: 604800, Minttl: negativeTTL,
	}
	if name == n.apex {
		n.exists, n.records = true, append(n.records, soa, &dns.NS{Hdr: header(name, dns.TypeNS, negativeTTL), Ns: name})
	}
	for _, rr := range n.records {
		if h := rr.Header(); q.Qtype == h.Rrtype || q.Qtype == dns.TypeANY {
			h.Name = q.Name
			reply.Answer = append(reply.Answer, rr)
		}
	}
	reply.Authoritative = true
	if len(reply.Answer) == 0 {
		reply.Ns = []dns.RR{soa} // RFC 2308 §3
	}
	if !n.exists {
		reply.Rcode = dns.RcodeNameError
	}
	return true
}

func (z *Zone) find(name string) node {
	now := z.lock()
	defer z.mu.Unlock()
	if prefix, ok := parseReverse(name); ok {
		return z.findReverse(now, prefix)
	}
	// A name with others below it exists, or they would be denied too (RFC 8020).
	n := node{apex: closest(z.config.Domains, name), exists: len(z.byName[name]) > 0 || z.below[name] > 0}
	entries := slices.DeleteFunc(slices.Clone(z.byName[name]), func(e *entry) bool { return e.PTROnly })
	// While a host is renumbered, new connections should go to its new address.
	deprecated := func(e *entry) bool { return timers.Due(e.PreferredUntil, now) }
	if preferred := slices.DeleteFunc(slices.Clone(entries), deprecated); len(preferred) > 0 {
		entries = preferred
	}
	ttl := z.ttl(now, entries...)
	for _, e := range entries {
		n.records = append(n.records, e.aaaa(ttl))
	}
	return n
}

func (z *Zone) findReverse(now time.Time, asked netip.Prefix) (n node) {
	for _, p := range z.prefixes {
		if p.Bits() <= asked.Bits() && p.Contains(asked.Addr()) {
			n.apex = reverseName(asked.Addr(), (p.Bits()+3)/4*4)
		}
	}
	if !asked.IsSingleIP() {
		n.exists = true // There may be names below it.
	} else if e := z.byAddr[asked.Addr()]; e != nil {
		n.exists, n.records = true, []dns.RR{e.ptr(z.ttl(now, e))}
		if n.apex == "" {
			n.apex = reverseName(e.Addr, 128)
		}
	}
	return n
}

// ttl is one for all the records of a set (RFC 2181 §5.2).
func (z *Zone) ttl(now time.Time, entries ...*entry) uint32 {
	end := now.Add(min(z.config.TTL, maxTTL*time.Second))
	for _, e := range entries {
		end = timers.Earliest(end, e.ValidUntil)
	}
	return uint32(end.Sub(now) / time.Second)
}
