package dns

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/miekg/dns"
)

const (
	maxCached  = 1024 // answers; the least recently used goes
	maxRecords = 128  // of one answer; the rest are left out
	maxTTL     = 24 * 60 * 60
	// maxNegativeTTL is short because hosts come and go with their leases.
	maxNegativeTTL = 5 * 60
)

type question struct {
	name string // in lower case, with a final dot
	kind uint16
}

// answer is what a reply says about one question.
type answer struct {
	canonical  string // the name at the end of the aliases
	addrs      []netip.Addr
	names      []string
	noSuchName bool
	unfinished bool // canonical must be asked about in turn
	ttl        uint32
}

// readAnswer takes only the records that the question leads to, so that a server
// cannot slip in answers about other names.
func readAnswer(q question, reply *dns.Msg) answer {
	a := answer{canonical: q.name, ttl: maxTTL, noSuchName: reply.Rcode == dns.RcodeNameError}
	for followed := 1; a.followAlias(reply.Answer); followed++ {
		if followed == maxAliases {
			a.unfinished = true
			return a
		}
	}
	for _, rr := range reply.Answer {
		if a.owns(rr, q.kind) && len(a.addrs)+len(a.names) < maxRecords {
			a.add(rr)
		}
	}
	if len(a.addrs)+len(a.names) > 0 {
		return a
	}
	// How long "no" holds is in the zone's SOA. Without one it is not kept
	// (RFC 2308 §5).
	switch i := slices.IndexFunc(reply.Ns, func(rr dns.RR) bool { _, ok := rr.(*dns.SOA); return ok }); {
	case i >= 0:
		soa := reply.Ns[i].(*dns.SOA)
		a.ttl = min(a.ttl, soa.Hdr.Ttl, soa.Minttl, maxNegativeTTL)
	case a.canonical != q.name && !a.noSuchName:
		a.unfinished = true
	default:
		a.ttl = 0
	}
	return a
}

func (a *answer) owns(rr dns.RR, kind uint16) bool {
	h := rr.Header()
	return h.Rrtype == kind && h.Class == dns.ClassINET && strings.EqualFold(h.Name, a.canonical)
}

func (a *answer) followAlias(records []dns.RR) bool {
	for _, rr := range records {
		if alias, ok := rr.(*dns.CNAME); ok && a.owns(rr, dns.TypeCNAME) && alias.Target != "" {
			a.canonical, a.ttl = strings.ToLower(alias.Target), min(a.ttl, alias.Hdr.Ttl)
			return true
		}
	}
	return false
}

func (a *answer) add(rr dns.RR) {
	a.ttl = min(a.ttl, rr.Header().Ttl)
	switch rr := rr.(type) {
	case *dns.AAAA:
		if addr, ok := netip.AddrFromSlice(rr.AAAA); ok && !addr.Is4In6() {
			a.addrs = append(a.addrs, addr)
		}
	case *dns.A:
		if addr, ok := netip.AddrFromSlice(rr.A); ok {
			a.addrs = append(a.addrs, addr.Unmap())
		}
	case *dns.PTR:
		if isHostName(rr.Ptr) {
			a.names = append(a.names, rr.Ptr)
		}
	}
}

// cache keeps answers for their time to live. The zero value is empty.
type cache struct {
	entries *simplelru.LRU[question, cacheEntry]
}

type cacheEntry struct {
	answer
	expires time.Time
}

func (c *cache) get(now time.Time, q question) (answer, bool) {
	if c.entries == nil {
		return answer{}, false
	}
	e, ok := c.entries.Get(q)
	return e.answer, ok && now.Before(e.expires)
}

func (c *cache) put(now time.Time, q question, a answer) {
	if a.ttl == 0 {
		return
	}
	if c.entries == nil {
		c.entries, _ = simplelru.NewLRU[question, cacheEntry](maxCached, nil) // fails only for a size of zero
	}
	c.entries.Add(q, cacheEntry{a, now.Add(time.Duration(a.ttl) * time.Second)})
}
