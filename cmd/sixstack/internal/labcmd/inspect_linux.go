package labcmd

import (
	"cmp"
	"encoding/binary"
	"math"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/lab"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tcp"
)

// Inspect asks the kernel what "ip" and "ss" would. A list that it cannot give,
// as after the user has deleted the interface, stays empty.
func (m *machine) Inspect(n *lab.Node) {
	if link, err := netlink.LinkByIndex(m.link.Attrs().Index); err == nil {
		copy(n.Ports[0].MAC[:], link.Attrs().HardwareAddr)
	}
	text, _ := os.ReadFile("/proc/sys/net/ipv6/conf/" + lab.MachineInterface + "/mtu")
	if mtu, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil {
		n.Ports[0].MTU = mtu
	}
	addresses, _ := netlink.AddrList(m.link, netlink.FAMILY_V6)
	for _, a := range addresses {
		n.Addresses = append(n.Addresses, addressOf(a))
	}
	neighbors, _ := netlink.NeighList(m.link.Attrs().Index, netlink.FAMILY_V6)
	for _, entry := range neighbors {
		if neighbor := neighborOf(entry); neighbor.State != "" {
			n.Neighbors = append(n.Neighbors, lab.Neighbor{Interface: lab.MachineInterface, Neighbor: neighbor})
		}
	}
	sockets, _ := netlink.SocketDiagTCPInfo(unix.AF_INET6)
	for _, s := range sockets {
		n.Connections = append(n.Connections, connectionOf(s))
	}
	names := m.resolver.Load()
	n.Routes, n.DNS, n.Search = append(n.Routes, m.routes()...), append(n.DNS, names.servers...), append(n.Search, names.search...)
}

func addrOf(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}

func lifetimeOf(seconds int) lab.Remaining {
	if uint32(seconds) == math.MaxUint32 {
		return lab.Forever
	}
	return lab.Remaining(seconds)
}

func addressOf(a netlink.Addr) lab.Address {
	out := lab.Address{
		Interface: lab.MachineInterface, Addr: addrOf(a.IP), Origin: nd.SLAAC, State: nd.Preferred,
		Preferred: lifetimeOf(a.PreferedLft), Valid: lifetimeOf(a.ValidLft),
	}
	switch length, bits := a.Mask.Size(); {
	case out.Addr.IsLinkLocalUnicast():
		out.Origin = nd.LinkLocal
	case a.Flags&unix.IFA_F_PERMANENT != 0:
		out.Origin = nd.Static
	case length == bits: // the kernel does not say, but that is how clients add a lease
		out.Origin = nd.DHCP
	}
	switch {
	case a.Flags&unix.IFA_F_DADFAILED != 0:
		out.State = nd.Duplicate
	case a.Flags&unix.IFA_F_TENTATIVE != 0:
		out.State = nd.Tentative
	case a.Flags&unix.IFA_F_DEPRECATED != 0:
		out.State = nd.Deprecated
	}
	return out
}

// neighborOf gives no state to an entry that is for a group.
func neighborOf(n netlink.Neigh) nd.Neighbor {
	states := map[int]nd.NeighborState{
		unix.NUD_INCOMPLETE: nd.Incomplete, unix.NUD_REACHABLE: nd.Reachable, unix.NUD_STALE: nd.Stale,
		unix.NUD_DELAY: nd.Delay, unix.NUD_PROBE: nd.Probe, unix.NUD_FAILED: nd.Failed, unix.NUD_PERMANENT: "permanent",
	}
	out := nd.Neighbor{Addr: addrOf(n.IP), State: states[n.State], IsRouter: n.Flags&unix.NTF_ROUTER != 0}
	copy(out.MAC[:], n.HardwareAddr)
	return out
}

func connectionOf(s *netlink.InetDiagTCPInfoResp) lab.Connection {
	states := map[uint8]tcp.State{
		netlink.TCP_ESTABLISHED: tcp.Established, netlink.TCP_SYN_SENT: tcp.SynSent, netlink.TCP_SYN_RECV: tcp.SynReceived,
		netlink.TCP_FIN_WAIT1: tcp.FinWait1, netlink.TCP_FIN_WAIT2: tcp.FinWait2, netlink.TCP_TIME_WAIT: tcp.TimeWait,
		netlink.TCP_CLOSE_WAIT: tcp.CloseWait, netlink.TCP_LAST_ACK: tcp.LastAck, netlink.TCP_LISTEN: tcp.Listen, netlink.TCP_CLOSING: tcp.Closing,
	}
	id := s.InetDiagMsg.ID
	c := lab.Connection{
		Local: netip.AddrPortFrom(addrOf(id.Source), id.SourcePort), Remote: netip.AddrPortFrom(addrOf(id.Destination), id.DestinationPort),
		State: states[s.InetDiagMsg.State],
	}
	if info := s.TCPInfo; info != nil {
		c.RTT, c.Window, c.Retransmits = float64(info.Rtt)/1000, int(info.Snd_cwnd)*int(info.Snd_mss), uint64(info.Total_retrans)
	}
	return c
}

// routes reads the dump itself, since package netlink leaves out when a route expires.
func (m *machine) routes() (routes []lab.Route) {
	request := nl.NewNetlinkRequest(unix.RTM_GETROUTE, unix.NLM_F_DUMP)
	request.AddData(&nl.RtMsg{RtMsg: unix.RtMsg{Family: unix.AF_INET6}})
	messages, _ := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWROUTE)
	for _, message := range messages {
		header := nl.DeserializeRtMsg(message)
		attributes, err := nl.ParseRouteAttrAsMap(message[header.Len():])
		if err != nil || header.Table != unix.RT_TABLE_MAIN || header.Flags&unix.RTM_F_CLONED != 0 {
			continue
		}
		destination := cmp.Or(addrOf(attributes[unix.RTA_DST].Value), netip.IPv6Unspecified())
		routes = append(routes, lab.Route{
			Interface: lab.MachineInterface, Prefix: netip.PrefixFrom(destination, int(header.Dst_len)),
			Router: addrOf(attributes[unix.RTA_GATEWAY].Value), Reject: header.Type != unix.RTN_UNICAST,
			Valid: expiryOf(attributes[unix.RTA_CACHEINFO].Value),
		})
	}
	return routes
}

// expiryOf reads a struct rta_cacheinfo, which counts in hundredths of a second.
func expiryOf(info []byte) lab.Remaining {
	const expiresAt = 8
	if len(info) < expiresAt+4 {
		return lab.Forever
	}
	if ticks := int32(binary.NativeEndian.Uint32(info[expiresAt:])); ticks != 0 {
		return lab.Remaining(max(ticks, 0)) / 100
	}
	return lab.Forever
}
