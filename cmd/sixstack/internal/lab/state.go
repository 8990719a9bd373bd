package lab

import (
	"net/netip"

	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tcp"
)

// State is a copy of what the network was at one moment.
type State struct {
	Nodes []Node `json:"nodes"`
	Links []Link `json:"links"`
	// Managed and Other are the M and O flags that the home router advertises.
	Managed bool `json:"managed"`
	Other   bool `json:"other"`
	// DHCPServer says whether the home router's DHCPv6 server runs.
	DHCPServer bool `json:"dhcp_server"`
	// Prefix is the provider's.
	Prefix netip.Prefix `json:"prefix"`
	// Lifetime is the valid lifetime, in seconds, of what the home router gives out.
	Lifetime int `json:"lifetime"`
}

// Link is a switch, with the cables that lead to it.
type Link struct {
	Name string `json:"name"`
	// Loss is the percentage of frames that are lost, and Delay the milliseconds
	// that each takes from one node to another.
	Loss  float64 `json:"loss"`
	Delay float64 `json:"delay"`
	MTU   int     `json:"mtu"`
}

// Kind says what a node is.
type Kind string

// The kinds of node. The Linux machine cannot be told to ping or download.
const (
	KindRouter Kind = "router"
	KindHost   Kind = "host"
	KindServer Kind = "server" // a machine beyond the provider
	KindLinux  Kind = "linux"  // the machine that the user's shell runs on
)

// Mode says how a host gets its addresses and name servers.
type Mode string

// A host that is ModeAuto does what the M and O flags say. The others ignore them.
const (
	ModeAuto      Mode = "auto"
	ModeSLAAC     Mode = "slaac"
	ModeStateless Mode = "stateless"
	ModeStateful  Mode = "stateful"
)

// Node is a machine. Its lists are never nil.
type Node struct {
	// Name is any printable text, and is also that of the node's lane in the recorder.
	Name string `json:"name"`
	Kind Kind   `json:"kind"`
	Mode Mode   `json:"mode,omitzero"`
	// Removable is set for a host.
	Removable bool   `json:"removable"`
	Ports     []Port `json:"ports"`

	Addresses   []Address    `json:"addresses"`
	Routes      []Route      `json:"routes"`
	Neighbors   []Neighbor   `json:"neighbors"`
	Leases      []Lease      `json:"leases"`
	Connections []Connection `json:"connections"`
	DNS         []netip.Addr `json:"dns"`
	Search      []string     `json:"search"`
}

// Port is an interface, and the link that its cable leads to.
type Port struct {
	Interface string `json:"interface"`
	Link      string `json:"link"`
	Plugged   bool   `json:"plugged"`
	MAC       nd.MAC `json:"mac,omitzero"`
	MTU       int    `json:"mtu"`
}

// Remaining is the seconds that are left of a lifetime, or [Forever].
type Remaining float64

// Forever is a lifetime that does not end.
const Forever Remaining = -1

// Address is one of a node's addresses.
type Address struct {
	Interface string          `json:"interface"`
	Addr      netip.Addr      `json:"addr"`
	Origin    nd.Origin       `json:"origin"`
	State     nd.AddressState `json:"state"`
	Preferred Remaining       `json:"preferred"`
	Valid     Remaining       `json:"valid"`
}

// Route leads to a prefix through a router. Without one, the prefix is on-link,
// or else unreachable if Reject is set.
type Route struct {
	Interface string       `json:"interface"`
	Prefix    netip.Prefix `json:"prefix"`
	Router    netip.Addr   `json:"router,omitzero"`
	Reject    bool         `json:"reject,omitzero"`
	Valid     Remaining    `json:"valid"`
}

// Neighbor is an entry of a neighbor cache.
type Neighbor struct {
	Interface string `json:"interface"`
	nd.Neighbor
}

// Lease is an address, as a /128, or a delegated prefix. On the NAT64 it is a
// binding: the shared address, with the port in place of a State.
type Lease struct {
	Prefix netip.Prefix `json:"prefix"`
	// Client is the name or DUID of whom the node has given the lease to. It is
	// empty for a lease that the node holds itself.
	Client    string    `json:"client,omitzero"`
	State     string    `json:"state"`
	Preferred Remaining `json:"preferred"`
	Valid     Remaining `json:"valid"`
}

// Connection is one end of a TCP connection.
type Connection struct {
	Local  netip.AddrPort `json:"local"`
	Remote netip.AddrPort `json:"remote"`
	State  tcp.State      `json:"state"`
	// RTT is in milliseconds, and the congestion Window in bytes.
	RTT         float64 `json:"rtt"`
	Window      int     `json:"window"`
	Retransmits uint64  `json:"retransmits"`
}
