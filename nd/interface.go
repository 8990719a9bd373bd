package nd

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/timers"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

// Protocol constants and defaults (RFC 4861 §10).
const (
	maxRouterSolicitDelay = time.Second      // MAX_RTR_SOLICITATION_DELAY
	routerSolicitInterval = 4 * time.Second  // RTR_SOLICITATION_INTERVAL
	maxNeighborSolicits   = 3                // MAX_MULTICAST_SOLICIT and MAX_UNICAST_SOLICIT
	delayFirstProbe       = 5 * time.Second  // DELAY_FIRST_PROBE_TIME
	defaultReachable      = 30 * time.Second // REACHABLE_TIME
	defaultRetransTimer   = time.Second      // RETRANS_TIMER
	defaultHopLimit       = 64

	// A message that arrives with this hop limit has crossed no router.
	linkHopLimit = 255
)

// Link is what an [Interface] needs from the stack. No method may call back.
type Link interface {
	// Transmit sends an IPv6 packet to a MAC address, and releases it.
	Transmit(packet *tun.Frame, to MAC, why string)
	// Unresolved takes back a packet whose next hop did not answer.
	Unresolved(packet *tun.Frame)
	// JoinGroup and LeaveGroup count members of a multicast group.
	JoinGroup(group netip.Addr)
	LeaveGroup(group netip.Addr)
	// PathsChanged says that earlier answers of NextHop, Lookup, MTU or
	// HopLimit may no longer hold.
	PathsChanged()
	// Notify reports a change.
	Notify(Event)
	// Dropped reports that something other than a received packet was discarded.
	Dropped(reason error)
}

// Config describes an interface.
type Config struct {
	// Name is the interface's name, which goes into stable identifiers.
	Name string
	MAC  MAC
	// Bare marks a link without MAC addresses, where nothing needs resolving.
	Bare bool
	MTU  int
	// Secret is the key of stable identifiers (RFC 7217).
	Secret []byte
	// EUI64 makes identifiers from the MAC address instead (RFC 4291 App. A).
	EUI64 bool
	// DADProbes is the number of probes for each address; zero skips DAD.
	DADProbes int
	// NoDADNonce leaves the nonce of RFC 7527 out of the probes.
	NoDADNonce bool
	// Static solicits no router and ignores advertisements.
	Static bool
	// Resolicit asks for an advertisement before the default route expires,
	// for routers that send none unasked.
	Resolicit bool
	// NoSLAAC forms no address but the link-local one (RFC 4862 §5.5).
	NoSLAAC bool
	// TemporaryLifetime, if not zero, adds temporary addresses, each preferred
	// for at most this long and valid for twice that (RFC 8981).
	TemporaryLifetime time.Duration
	// PreferDelegation forms no address from a prefix with the P flag, and
	// reports such prefixes instead (RFC 9762).
	PreferDelegation bool
	// Router takes a router's part on the link, and so learns from no other.
	Router bool
	Rand   *rand.Rand
}

// Interface holds all that Neighbor Discovery knows of one link. Its addresses
// have no zones.
type Interface struct {
	cfg    Config
	link   Link
	timers timers.Queue
	up     bool

	// What routers may tune (RFC 4861 §6.3.2).
	mtu                 int
	hopLimit            uint8
	baseReachable       time.Duration
	reachable           time.Duration
	reachableComputedAt time.Time
	retransTimer        time.Duration

	addresses         []*address
	neighbors         neighborCache
	routing           routing
	solicitor         solicitor
	dns               dnsLists
	nat64, delegation prefixList

	advertiser     advertiser
	redirectLimit  icmpv6.Limiter
	delayedAnswers int
}

// NewInterface returns an interface that is down.
func NewInterface(cfg Config, link Link) *Interface {
	n := &Interface{
		cfg: cfg, link: link, mtu: cfg.MTU, hopLimit: defaultHopLimit,
		baseReachable: defaultReachable, retransTimer: defaultRetransTimer,
	}
	n.neighbors.init()
	n.routing.init(n.expireRoutes)
	n.solicitor.timer.Fire = n.solicitRouters
	n.dns.timer.Fire = n.expireDNS
	n.advertiser.timer.Fire = n.advertiseToAll
	n.initList(&n.nat64, func(list []netip.Prefix) Event { return NAT64Event{list} })
	n.initList(&n.delegation, func(list []netip.Prefix) Event { return DelegationEvent{list} })
	return n
}

// Up starts the interface, or starts it again after Down. The link may be
// another one now, so every address is checked afresh (RFC 4862 §5.3).
func (n *Interface) Up(now time.Time) {
	n.up = true
	n.recomputeReachableTime(now)
	delay := n.jitter(maxRouterSolicitDelay)
	for _, a := range slices.Clone(n.addresses) { // one may expire on the way
		n.startDAD(now, a, delay)
	}
	if n.findAddress(func(a *address) bool { return a.Origin == LinkLocal }) == nil {
		n.autoconfigure(now, &address{Address: Address{Origin: LinkLocal}}, linkLocalPrefix, delay)
	}
	n.link.PathsChanged()
}

// Down stops all sending and forgets the neighbors. Routes and all but temporary
// addresses live out their lifetimes, since the link may come back.
func (n *Interface) Down(now time.Time) {
	n.up = false
	n.stopSoliciting()
	n.flushNeighbors()
	n.removeTemporaries()
	for _, a := range slices.Clone(n.addresses) { // one may expire on the way
		a.dad.next = time.Time{}
		n.advanceAddress(now, a)
	}
	n.link.PathsChanged()
}

// Running reports whether the interface may send and receive.
func (n *Interface) Running() bool { return n.up }

// MTU returns the link's MTU, which a router may have lowered.
func (n *Interface) MTU() int { return n.mtu }

// HopLimit returns the hop limit for unicast packets.
func (n *Interface) HopLimit() uint8 { return n.hopLimit }

// Deadline returns when Advance is next needed, or the zero time.
func (n *Interface) Deadline() time.Time { return n.timers.Next() }

// Advance does all that is due.
func (n *Interface) Advance(now time.Time) { n.timers.Run(now) }

// envelope is what matters of the packet around a message.
type envelope struct{ src, dst netip.Addr }

// Receive handles a Neighbor Discovery message. An error means that it was
// dropped and changed nothing.
func (n *Interface) Receive(now time.Time, p *ipv6.Packet, m icmpv6.Message) error {
	// Fragments would get past the filters in switches (RFC 6980 §5).
	if p.Header().HopLimit() != linkHopLimit || m.Code() != 0 || p.Fragmented {
		return drop.BadND
	}
	e := envelope{p.Header().Src(), p.Header().Dst()}
	forHostsOnly := m.Type() == icmpv6.RouterAdvertisement || m.Type() == icmpv6.Redirect
	if n.cfg.Router && forHostsOnly {
		return drop.ICMPUnhandled // RFC 4861 §6.2.7, §8.2
	}
	if n.cfg.Static && m.Type() == icmpv6.RouterAdvertisement {
		return drop.NDStatic
	}
	switch m.Type() {
	case icmpv6.RouterSolicitation:
		return n.onRouterSolicit(now, e, m)
	case icmpv6.RouterAdvertisement:
		return n.onRouterAdvert(now, e, m)
	case icmpv6.NeighborSolicitation:
		return n.onNeighborSolicit(now, e, m)
	case icmpv6.NeighborAdvertisement:
		return n.onNeighborAdvert(now, e, m)
	case icmpv6.Redirect:
		return n.onRedirect(now, e, m)
	}
	return drop.ICMPUnhandled
}

// send transmits a message to a group or a neighbor.
func (n *Interface) send(now time.Time, src, dst netip.Addr, m icmpv6.Message, why string) {
	n.Send(now, newPacket(src, dst, m), dst, why)
}

func newPacket(src, dst netip.Addr, m icmpv6.Message) *tun.Frame {
	f := m.Frame(src, dst)
	ipv6.Header(f.Prepend(ipv6.HeaderLen)).Encode(src, dst, ipv6.Fields{Protocol: ipv6.ProtoICMP, HopLimit: linkHopLimit}, len(m))
	return f
}

// ownMAC returns the address for link-layer options, or none on a bare link.
func (n *Interface) ownMAC() MAC {
	if n.cfg.Bare {
		return MAC{}
	}
	return n.cfg.MAC
}

// jitter returns a random duration below limit.
func (n *Interface) jitter(limit time.Duration) time.Duration {
	return time.Duration(n.cfg.Rand.Int64N(int64(limit)))
}

// recomputeReachableTime keeps neighbors from probing in step (RFC 4861 §6.3.2).
func (n *Interface) recomputeReachableTime(now time.Time) {
	n.reachable = n.baseReachable/2 + n.jitter(n.baseReachable)
	n.reachableComputedAt = now
}
