package dns

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/sixstack/sixstack/common"
)

// Why a [Binding] is not published.
var (
	ErrBadName   = errors.New("not a host name: use labels of 1 to 63 letters, digits and inner hyphens")
	ErrOutside   = errors.New("the name is in none of the configured domains")
	ErrNameTaken = errors.New("the name belongs to another host")
	ErrFull      = errors.New("the limit on names is reached")
)

// Binding ties a name to a leased address. An address has one name, and a name
// any number of addresses, all of one owner.
type Binding struct {
	// Name is a full host name. Case and a final dot do not matter.
	Name string
	Addr netip.Addr
	// Owner tells hosts apart: the bytes of the client's DUID.
	Owner string
	// PTROnly publishes no AAAA record, because the host sees to that itself.
	PTROnly bool
	// The records go at ValidUntil. The zero value keeps them until removed.
	common.Lifetimes
}

// checked returns b with its name in lower case and a final dot.
func (b Binding) checked() (Binding, error) {
	if !b.Addr.Is6() || b.Addr.Is4In6() || b.Addr.IsMulticast() || b.Addr.IsUnspecified() {
		return b, b.failed(errors.New("not an IPv6 unicast address"))
	}
	if !isPublishable(b.Name) {
		return b, b.failed(ErrBadName)
	}
	b.Name, b.Addr = dns.CanonicalName(b.Name), b.Addr.WithZone("")
	return b, nil
}

func (b Binding) failed(err error) error {
	return fmt.Errorf("name %q for %v: %w", strings.TrimSuffix(b.Name, "."), b.Addr, err)
}

// sameRecords reports whether two bindings differ in their lifetimes at most.
func (b Binding) sameRecords(other Binding) bool {
	other.Lifetimes = b.Lifetimes
	return b == other
}

func (b Binding) aaaa(ttl uint32) dns.RR {
	return &dns.AAAA{Hdr: header(b.Name, dns.TypeAAAA, ttl), AAAA: b.Addr.AsSlice()}
}

func (b Binding) ptr(ttl uint32) dns.RR {
	return &dns.PTR{Hdr: header(reverseName(b.Addr, 128), dns.TypePTR, ttl), Ptr: b.Name}
}

func header(name string, kind uint16, ttl uint32) dns.RR_Header {
	return dns.RR_Header{Name: name, Rrtype: kind, Class: dns.ClassINET, Ttl: ttl}
}

// isPublishable applies RFC 1123 §2.1. That keeps out wildcards and service
// names such as _ldap._tcp, with which a client could catch others' traffic.
func isPublishable(name string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-"
	name = strings.TrimSuffix(name, ".")
	for label := range strings.SplitSeq(name, ".") {
		if label == "" || len(label) > 63 || strings.Trim(label, allowed) != "" || strings.Trim(label, "-") != label {
			return false
		}
	}
	return len(name) <= 253
}

// checkDomains returns the domains in lower case, with a final dot.
func checkDomains(domains []string) (checked []string, err error) {
	for _, domain := range domains {
		if !isPublishable(domain) {
			return nil, fmt.Errorf("domain %q: %w", domain, ErrBadName)
		}
		checked = append(checked, dns.CanonicalName(domain))
	}
	return checked, nil
}

// closest returns the longest of the domains that holds name, or "".
func closest(domains []string, name string) (found string) {
	for _, domain := range domains {
		if len(domain) > len(found) && dns.IsSubDomain(domain, name) {
			found = domain
		}
	}
	return found
}

const reverseRoot = "ip6.arpa."

// reverseName names the first bits of addr, a multiple of four (RFC 3596 §2.5).
func reverseName(addr netip.Addr, bits int) string {
	full, _ := dns.ReverseAddr(addr.String()) // fails only for what is no address
	return full[(128-bits)/4*2:]
}

// parseReverse is the inverse of reverseName.
func parseReverse(name string) (netip.Prefix, bool) {
	nibbles, ok := strings.CutSuffix(name, reverseRoot)
	if !ok || len(nibbles)%2 != 0 || len(nibbles) > 64 {
		return netip.Prefix{}, false
	}
	var addr [16]byte
	for i := range len(nibbles) / 2 {
		label := nibbles[len(nibbles)-2*i-2:][:2]
		n, err := strconv.ParseUint(label[:1], 16, 4)
		if err != nil || label[1] != '.' {
			return netip.Prefix{}, false
		}
		addr[i/2] |= byte(n) << (4 - i%2*4)
	}
	return netip.PrefixFrom(netip.AddrFrom16(addr), len(nibbles)*2), true
}
