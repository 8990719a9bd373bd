package nd

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
)

// Option types (RFC 4861 §4.6, RFC 3971 §5.3.2, RFC 4191 §2.3, RFC 8106 §5,
// RFC 8781 §4).
const (
	optSourceMAC  = 1
	optTargetMAC  = 2
	optPrefix     = 3
	optRedirected = 4
	optMTU        = 5
	optNonce      = 14
	optRoute      = 24
	optRDNSS      = 25
	optDNSSL      = 31
	optNAT64      = 38
)

// lifetime is a number of seconds, as options carry it.
type lifetime uint32

const forever lifetime = math.MaxUint32

func lifetimeAt(b []byte) lifetime { return lifetime(binary.BigEndian.Uint32(b)) }

// until returns when the lifetime ends, or the zero time for never.
func (l lifetime) until(now time.Time) time.Time {
	if l == forever {
		return time.Time{}
	}
	return now.Add(time.Duration(l) * time.Second)
}

// options holds what the options of a message said. Each message uses the
// fields that are defined for it and ignores the rest.
type options struct {
	mac      MAC
	nonce    []byte
	mtu      uint32
	prefixes []prefixInfo
	routes   []routeInfo
	servers  []expiring[netip.Addr]
	domains  []expiring[string]
	nat64    []expiring[netip.Prefix]
	skipped  int // options that were invalid
}

type prefixInfo struct {
	prefix             netip.Prefix
	onLink, autonomous bool
	delegation         bool
	valid, preferred   lifetime
}

// acceptable reports whether a link can have the prefix (RFC 4861 §6.3.4).
func (p prefixInfo) acceptable() bool {
	return !p.prefix.Addr().IsLinkLocalUnicast() && !p.prefix.Addr().IsMulticast()
}

const (
	flagOnLink     = 0x80
	flagAutonomous = 0x40
	flagDelegation = 0x10
)

type routeInfo struct {
	prefix     netip.Prefix
	preference ipv6.Preference
	lifetime   lifetime
}

type expiring[T comparable] struct {
	value    T
	lifetime lifetime
}

// parseOptions fails if the options cannot be told apart, or if the MAC option
// that the message depends on is invalid. Any other bad option costs only itself.
func parseOptions(b []byte, macOption uint8) (options, error) {
	var o options
	for len(b) > 0 {
		if len(b) < 2 || b[1] == 0 || len(b) < 8*int(b[1]) {
			return options{}, drop.BadND
		}
		option := b[:8*int(b[1])]
		b = b[len(option):]
		if option[0] == macOption {
			o.mac = MAC(option[2:])
			if len(option) != 8 || o.mac.IsGroup() || !o.mac.isSet() {
				return options{}, drop.BadND
			}
		} else if !o.parse(option) {
			o.skipped++
		}
	}
	return o, nil
}

// parse takes one option, which is at least eight bytes long.
func (o *options) parse(b []byte) bool {
	switch b[0] {
	case optNonce:
		o.nonce = b[2:]
	case optMTU:
		o.mtu = binary.BigEndian.Uint32(b[4:])
	case optPrefix:
		return o.parsePrefix(b)
	case optRoute:
		return o.parseRoute(b)
	case optRDNSS:
		return o.parseServers(b)
	case optDNSSL:
		return o.parseDomains(b)
	case optNAT64:
		return o.parseNAT64(b)
	}
	return true
}

func (o *options) parsePrefix(b []byte) bool {
	if len(b) < 32 {
		return false
	}
	prefix, err := addrAt(b[16:]).Prefix(int(b[2]))
	if err != nil {
		return false
	}
	o.prefixes = append(o.prefixes, prefixInfo{
		prefix:     prefix,
		onLink:     b[3]&flagOnLink != 0,
		autonomous: b[3]&flagAutonomous != 0,
		delegation: b[3]&flagDelegation != 0,
		valid:      lifetimeAt(b[4:]),
		preferred:  lifetimeAt(b[8:]),
	})
	return true
}

func (o *options) parseRoute(b []byte) bool {
	var addr [addrLen]byte // the option leaves out words that the prefix does not need
	bits := 8 * copy(addr[:], b[8:])
	prefix, err := netip.AddrFrom16(addr).Prefix(int(b[2]))
	preference, ok := parsePreference(b[3])
	if err != nil || !ok || prefix.Bits() > bits || len(b) > 24 {
		return false
	}
	o.routes = append(o.routes, routeInfo{prefix, preference, lifetimeAt(b[4:])})
	return true
}

// parsePreference reads the two signed bits of RFC 4191 §2.1.
func parsePreference(flags uint8) (p ipv6.Preference, ok bool) {
	p = ipv6.Preference(int8(flags<<3) >> 6)
	if p < ipv6.Low {
		return ipv6.Medium, false
	}
	return p, true
}

func (o *options) parseServers(b []byte) bool {
	list := b[8:]
	if len(list) == 0 || len(list)%addrLen != 0 { // RFC 8106 §5.3.1
		return false
	}
	ok := true
	for raw := range slices.Chunk(list, addrLen) {
		if a := addrAt(raw); isUnicast(a) {
			o.servers = append(o.servers, expiring[netip.Addr]{a, lifetimeAt(b[4:])})
		} else {
			ok = false
		}
	}
	return ok
}

// isUnicast reports whether a can be the address of a node on a link.
func isUnicast(a netip.Addr) bool {
	if !a.Is6() || a.Is4In6() {
		return false
	}
	return a.IsGlobalUnicast() || a.IsLinkLocalUnicast()
}

// parseDomains keeps the names in front of any damage. The padding starts at
// the first empty name, and is not looked at.
func (o *options) parseDomains(b []byte) bool {
	for list := b[8:]; len(list) > 0 && list[0] != 0; {
		name, rest, ok := parseName(list)
		if !ok {
			return false
		}
		o.domains = append(o.domains, expiring[string]{name, lifetimeAt(b[4:])})
		list = rest
	}
	return len(b) > 8
}

// parseName reads an uncompressed name (RFC 1035 §3.1). Only the characters of
// host names pass, so the result is safe to print.
func parseName(b []byte) (name string, rest []byte, ok bool) {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_"
	var labels []string
	for b[0] != 0 {
		n := int(b[0])
		if n > 63 || len(b) < n+2 || strings.Trim(string(b[1:n+1]), allowed) != "" {
			return "", nil, false
		}
		labels = append(labels, string(b[1:n+1]))
		b = b[n+1:]
	}
	name = strings.Join(labels, ".")
	return name, b[1:], len(name) <= 253
}

// appendOption pads the option to a multiple of eight bytes.
func appendOption(m []byte, kind uint8, body []byte) []byte {
	words := (2 + len(body) + 7) / 8
	m = append(append(m, kind, uint8(words)), body...)
	return append(m, make([]byte, 8*words-2-len(body))...)
}

func appendMAC(m []byte, kind uint8, mac MAC) []byte {
	if !mac.isSet() {
		return m
	}
	return appendOption(m, kind, mac[:])
}
