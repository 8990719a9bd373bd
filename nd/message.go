package nd

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
)

const addrLen = 16

func addrAt(b []byte) netip.Addr { return netip.AddrFrom16([addrLen]byte(b)) }

// routerSolicit asks routers to advertise now (RFC 4861 §4.1).
type routerSolicit struct{ mac MAC }

func (s routerSolicit) message() icmpv6.Message {
	return appendMAC(icmpv6.New(icmpv6.RouterSolicitation, 0, 0, nil), optSourceMAC, s.mac)
}

// routerAdvert describes a router and its link (RFC 4861 §4.2). A zero hop
// limit or timer leaves the host's value alone.
type routerAdvert struct {
	hopLimit       uint8
	managed, other bool
	preference     ipv6.Preference
	lifetime       time.Duration
	reachable      time.Duration
	retransTimer   time.Duration
	options
}

const (
	flagManaged = 0x80
	flagOther   = 0x40
)

func parseRouterAdvert(e envelope, m icmpv6.Message) (ra routerAdvert, err error) {
	if len(m) < 16 || !e.src.IsLinkLocalUnicast() { // RFC 4861 §6.1.2
		return ra, drop.BadND
	}
	ra = routerAdvert{
		hopLimit:     m[4],
		managed:      m[5]&flagManaged != 0,
		other:        m[5]&flagOther != 0,
		lifetime:     time.Duration(binary.BigEndian.Uint16(m[6:])) * time.Second,
		reachable:    time.Duration(binary.BigEndian.Uint32(m[8:])) * time.Millisecond,
		retransTimer: time.Duration(binary.BigEndian.Uint32(m[12:])) * time.Millisecond,
	}
	ra.preference, _ = parsePreference(m[5]) // the reserved value counts as medium here (RFC 4191 §2.2)
	ra.options, err = parseOptions(m[16:], optSourceMAC)
	return ra, err
}

// neighborSolicit asks who has the target address (RFC 4861 §4.3).
type neighborSolicit struct {
	target netip.Addr
	mac    MAC
	nonce  []byte
}

func parseNeighborSolicit(e envelope, m icmpv6.Message) (neighborSolicit, error) {
	target, o, err := parseTargeted(m, optSourceMAC)
	if err != nil {
		return neighborSolicit{}, drop.BadND
	}
	// A DAD probe goes to a solicited-node group, and has no sender to record
	// (RFC 4861 §7.1.1).
	if e.src.IsUnspecified() {
		toSolicitedNode := e.dst == ipv6.SolicitedNode(e.dst)
		if o.mac.isSet() || !toSolicitedNode {
			return neighborSolicit{}, drop.BadND
		}
	}
	return neighborSolicit{target, o.mac, o.nonce}, nil
}

func (s neighborSolicit) message() icmpv6.Message {
	m := appendMAC(icmpv6.New(icmpv6.NeighborSolicitation, 0, 0, s.target.AsSlice()), optSourceMAC, s.mac)
	if len(s.nonce) > 0 {
		m = appendOption(m, optNonce, s.nonce)
	}
	return m
}

// neighborAdvert says where the target address is (RFC 4861 §4.4).
type neighborAdvert struct {
	target netip.Addr
	mac    MAC
	flags  uint32
}

const (
	flagRouter    = 1 << 31
	flagSolicited = 1 << 30
	flagOverride  = 1 << 29
)

func (a neighborAdvert) has(flag uint32) bool { return a.flags&flag != 0 }

func parseNeighborAdvert(e envelope, m icmpv6.Message) (neighborAdvert, error) {
	target, o, err := parseTargeted(m, optTargetMAC)
	a := neighborAdvert{target, o.mac, m.Word()}
	solicitedMulticast := e.dst.IsMulticast() && a.has(flagSolicited) // RFC 4861 §7.1.2
	if err != nil || solicitedMulticast {
		return neighborAdvert{}, drop.BadND
	}
	return a, nil
}

func (a neighborAdvert) message() icmpv6.Message {
	return appendMAC(icmpv6.New(icmpv6.NeighborAdvertisement, 0, a.flags, a.target.AsSlice()), optTargetMAC, a.mac)
}

// parseTargeted reads the layout that both neighbor messages have.
func parseTargeted(m icmpv6.Message, macOption uint8) (netip.Addr, options, error) {
	body := m.Body()
	if len(body) < addrLen || addrAt(body).IsMulticast() {
		return netip.Addr{}, options{}, drop.BadND
	}
	o, err := parseOptions(body[addrLen:], macOption)
	return addrAt(body), o, err
}

// redirect names a better first hop, target, for dst (RFC 4861 §4.5).
type redirect struct {
	target, dst netip.Addr
	mac         MAC
}

// hasValidTarget reports whether the target is the destination itself or a
// router's link-local address (RFC 4861 §8.1).
func (r redirect) hasValidTarget() bool { return r.target == r.dst || r.target.IsLinkLocalUnicast() }

func parseRedirect(e envelope, m icmpv6.Message) (redirect, error) {
	body := m.Body()
	if len(body) < 2*addrLen || !e.src.IsLinkLocalUnicast() { // RFC 4861 §8.1
		return redirect{}, drop.BadND
	}
	o, err := parseOptions(body[2*addrLen:], optTargetMAC)
	r := redirect{addrAt(body), addrAt(body[addrLen:]), o.mac}
	if err != nil || r.dst.IsMulticast() || !r.hasValidTarget() {
		return redirect{}, drop.BadND
	}
	return r, nil
}
