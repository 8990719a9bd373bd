package vswitch

import "encoding/binary"

// group is an IPv6 multicast address, or one of the switch's own sets of ports.
type group [16]byte

// The switch's own sets are named by addresses that no report can name.
var (
	everyone  = group{1}
	allGroups = group{2} // all-multicast ports that are not promiscuous
	allFrames = group{3} // promiscuous ports
	allNodes  = group{0: 0xff, 1: 0x02, 15: 1}
)

func (g group) isMulticast() bool { return g[0] == 0xff }

const (
	ipv6Len = 40
	// maxGroups caps one port's memberships. Further ones are refused.
	maxGroups = 4096

	protoHopByHop = 0
	protoICMPv6   = 58

	mldV1Report = 131
	mldV1Done   = 132
	mldV2Report = 143

	// Record types, RFC 9777 section 5.2.13.
	modeIsInclude   = 1
	modeIsExclude   = 2
	changeToInclude = 3
	changeToExclude = 4
	allowNewSources = 5
)

func isIPv6(frame []byte) bool {
	return len(frame) >= ethernetLen+ipv6Len && binary.BigEndian.Uint16(frame[12:]) == 0x86dd
}

// snoopedGroup returns the group that a frame is for, if only its listeners
// should get it. Nobody reports all-nodes (RFC 4541 section 3).
func snoopedGroup(frame []byte) (group, bool) {
	if !mac(frame).isGroup() || !isIPv6(frame) {
		return group{}, false
	}
	g := group(frame[ethernetLen+24:])
	return g, g.isMulticast() && g != allNodes
}

// mldMessage returns the ICMPv6 message behind a Hop-by-Hop header, where MLD
// puts its Router Alert (RFC 9777 section 5), or nil.
func mldMessage(frame []byte) []byte {
	if !mac(frame).isGroup() || !isIPv6(frame) || frame[ethernetLen+6] != protoHopByHop {
		return nil
	}
	payload := frame[ethernetLen+ipv6Len:]
	payload = payload[:min(len(payload), int(binary.BigEndian.Uint16(frame[ethernetLen+4:])))]
	if len(payload) < 8 || payload[0] != protoICMPv6 {
		return nil
	}
	return payload[min(len(payload), 8+8*int(payload[1])):]
}

// snoop updates a port's groups from an MLD report. The switch sends no
// queries: a membership lasts until the port leaves, or loses its cable.
func (s *Switch) snoop(p *Port, frame []byte) {
	message := mldMessage(frame)
	if len(message) < 24 {
		return
	}
	switch message[0] {
	case mldV1Report, mldV1Done:
		s.setListening(p, group(message[8:]), message[0] == mldV1Report)
	case mldV2Report:
		s.snoopRecords(p, int(binary.BigEndian.Uint16(message[6:])), message[8:])
	}
}

// snoopRecords does not filter by source: who wants any source gets the group.
func (s *Switch) snoopRecords(p *Port, count int, records []byte) {
	for ; count > 0 && len(records) >= 20; count-- {
		sources := int(binary.BigEndian.Uint16(records[2:]))
		size := 20 + 16*sources + 4*int(records[1])
		if size > len(records) {
			return
		}
		switch g := group(records[4:]); records[0] {
		case modeIsExclude, changeToExclude, allowNewSources:
			s.setListening(p, g, true)
		case modeIsInclude, changeToInclude:
			s.setListening(p, g, sources > 0)
		}
		records = records[size:]
	}
}

func (s *Switch) setListening(p *Port, g group, listening bool) {
	if !g.isMulticast() || p.allMulticast || p.promiscuous {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	_, member := p.groups[g]
	switch {
	case member == listening || p.closed.Load():
	case member:
		s.leave(p, g)
	case len(p.groups) > maxGroups: // one of them is everyone
		p.counts[groupsRefused].Add(1)
	default:
		s.join(p, g)
	}
}

func (s *Switch) join(p *Port, g group) {
	p.groups[g] = len(s.members[g])
	s.members[g] = append(s.members[g], p)
}

// leave moves the group's last member into the gap, to take constant time.
func (s *Switch) leave(p *Port, g group) {
	ports := s.members[g]
	gap, last := p.groups[g], len(ports)-1
	ports[gap] = ports[last]
	ports[gap].groups[g] = gap
	ports[last] = nil
	delete(p.groups, g)
	if last == 0 {
		delete(s.members, g)
	} else {
		s.members[g] = ports[:last]
	}
}
