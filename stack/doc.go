// Package stack joins the protocols into an IPv6 node with any number of
// interfaces. Most programs use it through package sixstack, which adds DHCPv6
// and names; this package knows DHCPv6 only as a [common.ConfigRequester].
//
// # Terms
//
//   - The data plane carries packets, and takes no stack-wide lock. Whoever
//     reads a device takes a frame all the way to its socket, and whoever sends
//     takes it all the way to the device.
//   - The control plane is the protocol machines (Neighbor Discovery, MLD,
//     reassembly, path MTUs), which one lock and one timer serve.
//   - An update is one visit to the control plane. Committing it acts on
//     whatever changed, which may send packets.
//   - A path is the cached result of routing one flow: source address,
//     interface, next hop, MAC address and MTU.
//   - The epoch is a counter that advances whenever something changes that a
//     path was made from. A path of an earlier epoch is made anew.
//   - A link is one device. An interface keeps its name, sockets and leases when
//     another takes its place.
//   - The local set holds every destination address that the node accepts.
//   - The requester is the DHCPv6 client.
//
// # Reading order
//
//  1. The parts: stack.go, interface.go, link.go, control.go; attach.go and close.go
//     begin and end them.
//  2. A packet comes in: reader.go, input.go, local.go, groups.go, icmp.go; report.go if
//     it is dropped, and foreign.go and forward.go if it is for another node.
//  3. A packet goes out: path.go, route.go, pathcache.go, output.go, offload.go;
//     ping.go is the smallest sender.
//  4. Configuration: ndlink.go, address.go, dhcp.go, delegation.go, ready.go.
//  5. Watching a stack: event.go, snapshot.go, trace.go.
//  6. At the edges: ipv4.go and translate.go; icmpconn.go and echo.go.
package stack
