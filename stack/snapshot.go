package stack

import (
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun"
)

// InterfaceState is a copy of what an interface knew at one moment.
type InterfaceState struct {
	Name      string        `json:"name"`
	MAC       nd.MAC        `json:"mac,omitzero"`
	MTU       int           `json:"mtu"`
	Up        bool          `json:"up"`
	Addresses []nd.Address  `json:"addresses"`
	Routes    []ipv6.Route  `json:"routes"`
	Neighbors []nd.Neighbor `json:"neighbors"`
	DNS       []netip.Addr  `json:"dns"`
	Search    []string      `json:"search"`
	// NAT64 lists the prefixes behind which routers say that IPv4 hosts are.
	NAT64 []netip.Prefix `json:"nat64,omitzero"`
	// DHCP is the requester's last word, with delegated prefixes and options.
	// Its slices are shared; do not change them.
	DHCP common.Config `json:"-"`
}

// Snapshot returns the state of every interface, in the order of adding.
func (s *Stack) Snapshot() []InterfaceState {
	s.mu.Lock()
	defer s.mu.Unlock()
	states := make([]InterfaceState, len(s.interfaces))
	for at, i := range s.interfaces {
		states[at] = i.state()
	}
	return states
}

// State returns this interface's part of [Stack.Snapshot].
func (i *Interface) State() InterfaceState {
	i.stack.mu.Lock()
	defer i.stack.mu.Unlock()
	return i.state()
}

func (i *Interface) state() InterfaceState {
	state := InterfaceState{
		Name: i.Name(), MTU: i.nd.MTU(), Up: i.nd.Running(),
		Addresses: i.addresses(), Routes: append(i.nd.Routes(), i.ipv4.allRoutes()...), Neighbors: i.nd.Neighbors(),
		DNS: slices.Clone(i.dns.Servers), Search: slices.Clone(i.dns.Search), NAT64: i.nd.NAT64(), DHCP: i.dhcp.config,
	}
	copy(state.MAC[:], i.HardwareAddr())
	return state
}

// Counters counts a stack's traffic over all its devices.
type Counters struct {
	FramesIn  uint64 `json:"frames_in"`
	FramesOut uint64 `json:"frames_out"`
	BytesIn   uint64 `json:"bytes_in"`
	BytesOut  uint64 `json:"bytes_out"`
	// Drops counts what was discarded, by reasons such as "udp.checksum".
	// Reasons that never applied are left out.
	Drops map[string]uint64 `json:"drops"`
}

// Counters returns the counts since the stack was made.
func (s *Stack) Counters() Counters {
	c := Counters{Drops: make(map[string]uint64)}
	for reason := range drop.Count {
		if n := s.drops[reason].Load(); n > 0 {
			c.Drops[reason.Name()] = n
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.retired.addTo(&c)
	deviceDrops := s.retiredDrops
	for _, i := range s.interfaces {
		i.traffic.addTo(&c)
		deviceDrops = i.link.Load().addDrops(deviceDrops)
	}
	c.addDeviceDrops(deviceDrops)
	return c
}

// addDrops returns sum with the drops of the link's device.
func (l *link) addDrops(sum tun.Drops) tun.Drops {
	if device, ok := l.device.(tun.DropCounter); ok {
		own := device.Drops()
		sum.Unsent += own.Unsent
		sum.Strangers += own.Strangers
		sum.Malformed += own.Malformed
	}
	return sum
}

func (c *Counters) addDeviceDrops(d tun.Drops) {
	for name, n := range map[string]uint64{"device.unsent": d.Unsent, "device.stranger": d.Strangers, "device.malformed": d.Malformed} {
		if n > 0 {
			c.Drops[name] += n
		}
	}
}

// traffic counts the frames of an interface.
type traffic struct{ framesIn, framesOut, bytesIn, bytesOut atomic.Uint64 }

func (t *traffic) addTo(c *Counters) {
	c.FramesIn += t.framesIn.Load()
	c.FramesOut += t.framesOut.Load()
	c.BytesIn += t.bytesIn.Load()
	c.BytesOut += t.bytesOut.Load()
}

// takeOver moves the counts of other to t.
func (t *traffic) takeOver(other *traffic) {
	t.framesIn.Add(other.framesIn.Swap(0))
	t.framesOut.Add(other.framesOut.Swap(0))
	t.bytesIn.Add(other.bytesIn.Swap(0))
	t.bytesOut.Add(other.bytesOut.Swap(0))
}
