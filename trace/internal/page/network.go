package page

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/trace/internal/dissect"
	"github.com/sixstack/sixstack/trace/internal/plain"
)

const (
	// maxLanes is how many nodes get a lane. The rest share one more.
	maxLanes  = 24
	maxGroups = 256 // of one port
	// maxAddresses bounds the MAC addresses, and the IP addresses, that are known by their port.
	maxAddresses = 1 << 16
)

// Lane is a node. A recorded one tells what it receives; the others are known
// only from their packets.
type Lane struct {
	index    int // never used again
	recorded bool
	name     string
	shared   bool // by all that came too late for one of their own
	left     bool // its node has been removed
	active   time.Time
	// From the packets:
	mac      nd.MAC
	addr     netip.Addr
	hostName string
	roles    []string
}

// Port is one interface of a node.
type Port struct {
	lane   *Lane
	name   string
	groups map[netip.Addr]bool
	// link leads to the port that stands for all that have heard each other.
	link *Port
	// delay is how long the last frame took to get here.
	delay time.Duration
}

func (p *Port) linkRoot() *Port {
	root := p
	for root.link != nil {
		root = root.link
	}
	if p != root {
		p.link = root
	}
	return root
}

func (p *Port) join(group netip.Addr) {
	if len(p.groups) < maxGroups {
		p.groups[group] = true
	}
}

type network struct {
	lanes     []*Lane
	nextLane  int
	others    *Lane // the shared one, if there is one
	ports     []*Port
	strangers map[*Lane]*Port // the one port of each lane that is not recorded
	byMAC     map[nd.MAC]*Port
	byAddr    map[netip.Addr]*Port
	// onlySenders gives no lane to a node that is merely addressed. On a live page
	// that is one whose lane has been given up.
	onlySenders bool
}

func newNetwork() network {
	return network{strangers: map[*Lane]*Port{}, byMAC: map[nd.MAC]*Port{}, byAddr: map[netip.Addr]*Port{}}
}

func (n *network) addLane(l *Lane) *Lane {
	if len(n.lanes) >= maxLanes {
		if n.others != nil {
			return n.others
		}
		l.name, l.recorded, l.shared, n.others = "others", false, true, l
	}
	l.index, n.nextLane = n.nextLane, n.nextLane+1
	n.lanes = append(n.lanes, l)
	return l
}

// Port adds an interface to a lane.
func (n *network) Port(l *Lane, name string) *Port {
	p := &Port{lane: l, name: name, groups: map[netip.Addr]bool{allNodes: true}}
	if !l.shared {
		n.ports = append(n.ports, p)
	}
	return p
}

// find finds a node by its MAC address or, where the link shows none, by its
// IPv6 address.
func (n *network) find(mac nd.MAC, addr netip.Addr) *Port {
	if mac == (nd.MAC{}) {
		return n.byAddr[addr]
	}
	return n.byMAC[mac]
}

// addressee is like station, but may return nil.
func (n *network) addressee(mac nd.MAC, addr netip.Addr) *Port {
	if n.onlySenders {
		return n.find(mac, addr)
	}
	return n.station(mac, addr, "")
}

// station finds a node, or makes a lane for one that is new.
func (n *network) station(mac nd.MAC, addr netip.Addr, name string) *Port {
	port := n.find(mac, addr)
	if port == nil {
		l := n.addLane(&Lane{name: name})
		if n.strangers[l] == nil {
			n.strangers[l] = n.Port(l, "")
		}
		port = n.strangers[l]
		n.identify(port, mac, addr)
	}
	return port
}

func (n *network) identify(p *Port, mac nd.MAC, addr netip.Addr) {
	// Only a live page sees so many. The next packet of each node tells again.
	if len(n.byMAC) == maxAddresses {
		clear(n.byMAC)
	}
	if len(n.byAddr) == maxAddresses {
		clear(n.byAddr)
	}
	if mac != (nd.MAC{}) {
		n.byMAC[mac], p.lane.mac = p, cmp.Or(p.lane.mac, mac)
	}
	if worthKnowing := !addr.IsUnspecified() || mac == (nd.MAC{}); addr.IsValid() && worthKnowing {
		n.byAddr[addr], p.lane.addr = cmp.Or(n.byAddr[addr], p), cmp.Or(p.lane.addr, addr)
	}
}

// route is what is known of a packet's way until the run ends.
type route struct {
	from     *Port
	sent     time.Time
	dstMAC   nd.MAC
	dst      netip.Addr
	members  []*Port // the recorded ports that listened to dst at the time
	arrivals []arrival
}

type arrival struct {
	port *Port
	at   time.Time
}

func (n *network) route(k Packet) route {
	r := route{from: k.From, sent: k.Time, dstMAC: k.DstMAC, dst: k.Dst}
	if r.from == nil {
		r.from = n.station(k.SrcMAC, k.Src, k.Sender)
	}
	n.identify(r.from, k.SrcMAC, k.Src)
	r.from.learn(k.Packet)
	r.from.lane.active = k.Time
	if k.From != nil && k.Dst.IsMulticast() {
		for _, p := range n.ports {
			if p.lane.recorded && p.lane != r.from.lane && p.groups[k.Dst] {
				r.members = append(r.members, p)
			}
		}
	}
	return r
}

// learn notes what a packet shows of its sender.
func (p *Port) learn(k *dissect.Packet) {
	if m := k.ICMP; m != nil {
		for _, group := range m.Joined {
			p.join(group)
		}
		if p.lane.recorded { // of the others we show whatever they ever listened to
			for _, group := range m.Left {
				delete(p.groups, group)
			}
		}
	}
	if p.lane.recorded {
		return
	}
	if k.Src.IsValid() && !k.Src.IsUnspecified() {
		p.join(ipv6.SolicitedNode(k.Src))
	}
	switch m := k.DHCP; {
	case k.ICMP != nil && k.ICMP.Type == dissect.RouterAdvert:
		p.acts("router", allRouters)
	case m == nil:
	case m.Type == dhcpv6.Advertise || m.Type == dhcpv6.Reply || m.Type == dhcpv6.Reconfigure:
		if !slices.Contains(p.lane.roles, "relay") {
			p.acts("server", dhcpAgents, dhcpServers)
		}
	case m.Relays > 0:
		p.acts("relay", dhcpAgents)
	default:
		p.acts("client")
		p.lane.hostName = cmp.Or(p.lane.hostName, m.Name)
	}
}

func (p *Port) acts(role string, groups ...netip.Addr) {
	if !slices.Contains(p.lane.roles, role) {
		p.lane.roles = append(p.lane.roles, role)
	}
	for _, group := range groups {
		p.join(group)
	}
}

type laneJSON struct {
	Index int    `json:"index"`
	Name  string `json:"name"`
	Note  string `json:"note"`
	Left  bool   `json:"left,omitzero"`
}

func (l *Lane) describe() laneJSON {
	role := "node"
	if len(l.roles) > 0 {
		role = l.roles[0]
		for _, more := range l.roles[1:] {
			role += ", " + more
		}
	}
	note := l.addr.String()
	switch {
	case l.shared:
		note = "all further nodes"
	case l.mac != nd.MAC{}:
		note = l.mac.String()
	case !l.addr.IsValid():
		note = ""
	}
	return laneJSON{l.index, plain.Text(cmp.Or(l.name, l.hostName, role)), note, l.left}
}
