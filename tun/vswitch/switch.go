// Package vswitch is an Ethernet switch in memory, for tests and labs that need
// no privilege and no real time.
//
// Each [Port] is a [tun.Device]. Like a managed switch, this one learns which
// port a unicast address is behind, and hands IPv6 multicast only to the ports
// that have reported the group with MLD (RFC 4541), so a host that forgets to
// report does not hear. All-nodes, broadcast and unknown unicast go to everyone.
//
// With [Bare] there is no Ethernet, and two ports are the ends of a tunnel.
//
// A port's cable can be made bad with [Port.Impair], made to lose chosen frames
// with [Port.SetFilter], and pulled with [Port.SetCable].
//
// The switch has no goroutine, and a timer only while a delayed frame is on its
// way, so it runs inside testing/synctest. Make it inside the bubble.
package vswitch

import (
	"sync"

	"github.com/sixstack/sixstack/tun"
)

const (
	ethernetLen = 14
	ipv4Len     = 20
	// maxAddresses caps what one port can teach the switch. Its oldest address
	// goes first, so a flood from one port displaces nobody else's.
	maxAddresses = 1024
)

type mac [6]byte

func (m mac) isGroup() bool { return m[0]&1 != 0 }

// Switch joins ports into one link. It is safe for concurrent use.
type Switch struct {
	seed     uint64
	offloads bool
	bare     bool
	chunks   sync.Pool // of *chunk
	lists    sync.Pool // of *[]*Port

	// mu guards the tables. Forwarding only reads them.
	mu        sync.RWMutex
	portsMade uint64
	addresses map[mac]*Port
	members   map[group][]*Port
}

// Option changes a [Switch].
type Option func(*Switch)

// Offloads makes every port offer all of [tun.Offloads]: 64 KiB segments and
// partial checksums cross whole, with their metadata. To filters, impairments
// and counters such a segment is one frame, so it is lost or delayed as a
// whole; to model a wire, leave offloads off. MTUs apply to the pieces that it
// stands for.
func Offloads() Option { return func(s *Switch) { s.offloads = true } }

// Bare makes every port a bare device, like a TUN: its frames are IPv6 or IPv4
// packets with no Ethernet header. With no addresses to learn, the switch hands
// each packet to every other port, so two ports are the ends of a tunnel.
func Bare() Option { return func(s *Switch) { s.bare = true } }

// linkHeader returns the length of what precedes a frame's IP header.
func (s *Switch) linkHeader() int {
	if s.bare {
		return 0
	}
	return ethernetLen
}

// New returns a switch with no ports. With the same seed, ports made in the
// same order treat the same sequences of frames in the same way.
func New(seed uint64, options ...Option) *Switch {
	s := &Switch{seed: seed, addresses: map[mac]*Port{}, members: map[group][]*Port{}}
	s.chunks.New = func() any { return new(chunk) }
	s.lists.New = func() any { return new([]*Port) }
	for _, option := range options {
		option(s)
	}
	return s
}

// Close closes every port.
func (s *Switch) Close() error {
	s.mu.RLock()
	ports := append([]*Port(nil), s.members[everyone]...)
	s.mu.RUnlock()
	for _, p := range ports {
		p.Close()
	}
	return nil
}

// forward takes a frame that has come up a port's cable to its receivers.
func (s *Switch) forward(from *Port, f *tun.Frame) {
	list := s.lists.Get().(*[]*Port)
	s.mu.RLock()
	source, isNew := s.newSource(from, f.Bytes())
	receivers := s.appendReceivers((*list)[:0], from, f.Bytes())
	s.mu.RUnlock()
	if isNew {
		s.learn(source, from)
	}

	// No lock is held from here on, so filters may use the switch.
	if len(receivers) == 0 {
		from.drop(f, noReceiver)
	}
	for i, to := range receivers {
		if i < len(receivers)-1 {
			to.carry(Received, f.Clone())
		} else {
			to.carry(Received, f)
		}
	}
	clear(receivers)
	*list = receivers
	s.lists.Put(list)
}

// newSource returns a frame's source, and whether the switch has yet to learn it.
func (s *Switch) newSource(from *Port, frame []byte) (mac, bool) {
	if s.bare {
		return mac{}, false
	}
	source := mac(frame[6:])
	return source, s.addresses[source] != from && !source.isGroup()
}

// appendReceivers lists, once each, the ports that get a frame.
func (s *Switch) appendReceivers(list []*Port, from *Port, frame []byte) []*Port {
	add := func(ports ...*Port) {
		for _, p := range ports {
			if p != from || p.reflect {
				list = append(list, p)
			}
		}
	}
	if s.bare {
		add(s.members[everyone]...)
		return list
	}
	destination := mac(frame)
	if to := s.addresses[destination]; to != nil {
		if !to.promiscuous {
			add(to)
		}
	} else if g, ok := snoopedGroup(frame); ok {
		add(s.members[g]...)
		add(s.members[allGroups]...)
	} else {
		add(s.members[everyone]...)
		return list
	}
	add(s.members[allFrames]...)
	return list
}

func (s *Switch) learn(address mac, p *Port) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p.closed.Load() {
		return
	}
	if len(p.learned) == maxAddresses {
		s.unlearn(p.learned[0], p)
		p.learned = p.learned[1:]
		p.counts[addressesEvicted].Add(1)
	}
	p.learned = append(p.learned, address)
	s.addresses[address] = p
}

// unlearn removes an address, unless it has since moved to another port.
func (s *Switch) unlearn(address mac, p *Port) {
	if s.addresses[address] == p {
		delete(s.addresses, address)
	}
}

// forget drops what the switch has learned from a port, and once the port is
// closed, the port itself.
func (s *Switch) forget(p *Port) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, address := range p.learned {
		s.unlearn(address, p)
	}
	p.learned = nil
	for g := range p.groups {
		if g.isMulticast() || p.closed.Load() {
			s.leave(p, g)
		}
	}
}
