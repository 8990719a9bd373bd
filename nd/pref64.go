package nd

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"
	"time"
)

// The PREF64 option has one word for a lifetime in units of eight seconds and a code
// for the prefix's length, and then the prefix's first 96 bits (RFC 8781 §4).
const (
	pref64Len         = 16
	pref64CodeMask    = 7
	pref64Unit        = 8 * time.Second
	pref64MaxLifetime = 8191 * pref64Unit
)

// pref64Lengths are in the order of their codes.
var pref64Lengths = [...]int{96, 64, 56, 48, 40, 32}

// AdvertisedNAT64 is the prefix of a translator that leads to IPv4 (RFC 8781).
type AdvertisedNAT64 struct {
	// Prefix has 32, 40, 48, 56, 64 or 96 bits (RFC 6052 §2.2).
	Prefix netip.Prefix
	// Lifetime defaults to three times MaxInterval. It is sent in units of eight
	// seconds, and cannot be more than about 18 hours.
	Lifetime Lifetime
}

func (p AdvertisedNAT64) option(now time.Time, byDefault time.Duration) []byte {
	// For is rounded up (RFC 8781 §4.1), and what is left before Until down.
	life := p.Lifetime
	life.For = (min(cmp.Or(life.For, byDefault), pref64MaxLifetime) + pref64Unit - 1).Truncate(pref64Unit)
	word := uint16(life.seconds(now, 0))&^pref64CodeMask | uint16(slices.Index(pref64Lengths[:], p.Prefix.Bits()))
	body := append(binary.BigEndian.AppendUint16(nil, word), p.Prefix.Masked().Addr().AsSlice()[:96/8]...)
	return appendOption(nil, optNAT64, body)
}

func (o *options) parseNAT64(b []byte) bool {
	word := binary.BigEndian.Uint16(b[2:])
	code := int(word & pref64CodeMask)
	if len(b) != pref64Len || code >= len(pref64Lengths) {
		return false
	}
	var addr [addrLen]byte
	copy(addr[:], b[4:])
	prefix := netip.PrefixFrom(netip.AddrFrom16(addr), pref64Lengths[code]).Masked()
	o.nat64 = append(o.nat64, expiring[netip.Prefix]{prefix, lifetime(word &^ pref64CodeMask)})
	return true
}
