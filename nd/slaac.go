package nd

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/internal/drop"
)

const (
	identifierRetries = 3           // IDGEN_RETRIES, RFC 7217 §6
	identifierDelay   = time.Second // IDGEN_DELAY, RFC 7217 §6
	twoHours          = 2 * time.Hour
)

var linkLocalPrefix = netip.MustParsePrefix("fe80::/64")

// onAutonomousPrefix acts on a prefix that has the A flag (RFC 4862 §5.5.3).
func (n *Interface) onAutonomousPrefix(now time.Time, p prefixInfo, dadDelay time.Duration) {
	if p.preferred > p.valid || p.prefix.Bits() != 64 {
		n.link.Dropped(drop.BadNDOption)
		return
	}
	a := n.stableAddress(p.prefix)
	switch {
	case a != nil:
		a.PreferredUntil = p.preferred.until(now)
		a.ValidUntil = twoHourRule(now, a.ValidUntil, p.valid)
		n.advanceAddress(now, a)
	case p.valid == 0:
	case p.delegation && n.cfg.PreferDelegation: // RFC 9762 §7.1
	case !n.makeRoom(maxSLAACAddresses, (*address).isStable):
		n.link.Dropped(drop.AddressLimit)
	default:
		fresh := Address{Origin: SLAAC, PreferredUntil: p.preferred.until(now), ValidUntil: p.valid.until(now)}
		n.autoconfigure(now, &address{Address: fresh}, p.prefix, dadDelay)
	}
}

func (a *address) isStable() bool { return a.Origin == SLAAC && !a.Temporary }

func (n *Interface) stableAddress(prefix netip.Prefix) *address {
	return n.findAddress(func(a *address) bool { return a.isStable() && a.prefix() == prefix })
}

// twoHourRule returns an address's new end. Anyone can forge an advertisement,
// so none may cut what is left to less than two hours (RFC 4862 §5.5.3 e).
func twoHourRule(now, current time.Time, advertised lifetime) time.Time {
	floor := now.Add(twoHours)
	if !current.IsZero() && current.Before(floor) {
		floor = current
	}
	if end := advertised.until(now); end.IsZero() || end.After(floor) {
		return end
	}
	return floor
}

// autoconfigure completes a /64 with an interface identifier and starts DAD.
func (n *Interface) autoconfigure(now time.Time, a *address, prefix netip.Prefix, dadDelay time.Duration) {
	a.Addr = n.formAddress(prefix, &a.dadCounter)
	if n.address(a.Addr) == nil && isUnicast(a.Addr) {
		n.addAddress(now, a, dadDelay)
	}
}

// AddressIn returns the address that SLAAC would form in a /64.
func (n *Interface) AddressIn(prefix netip.Prefix) netip.Addr { return n.formAddress(prefix, new(0)) }

func (n *Interface) formAddress(prefix netip.Prefix, dadCounter *int) netip.Addr {
	if n.cfg.EUI64 {
		m := n.cfg.MAC // with the universal/local bit flipped (RFC 2464 §4)
		return withIdentifier(prefix, binary.BigEndian.Uint64([]byte{m[0] ^ 2, m[1], m[2], 0xff, 0xfe, m[3], m[4], m[5]}))
	}
	for reservedIdentifier(n.stableIdentifier(prefix, *dadCounter)) {
		*dadCounter++
	}
	return withIdentifier(prefix, n.stableIdentifier(prefix, *dadCounter))
}

func withIdentifier(prefix netip.Prefix, id uint64) netip.Addr {
	b := prefix.Addr().As16()
	binary.BigEndian.PutUint64(b[8:], id)
	return netip.AddrFrom16(b)
}

// stableIdentifier is the same at every visit to a network, yet says nothing of
// who we are on another (RFC 7217 §5).
func (n *Interface) stableIdentifier(prefix netip.Prefix, dadCounter int) uint64 {
	h := hmac.New(sha256.New, n.cfg.Secret)
	h.Write(prefix.Addr().AsSlice()[:8])
	h.Write([]byte(n.cfg.Name))
	h.Write([]byte{uint8(dadCounter)})
	return binary.BigEndian.Uint64(h.Sum(nil)[sha256.Size-8:])
}

// reservedIdentifier reports whether id is set aside for anycast or for IANA's
// Ethernet block (RFC 5453 §3).
func reservedIdentifier(id uint64) bool {
	return id == 0 || id>>24 == 0x02005efffe || id>>7 == 0xfdffffffffffff80>>7
}
