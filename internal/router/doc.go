// Package router is the engine of a home router (RFC 7084, RFC 9096). The root
// package has its API, and lends it a host to run on.
//
// Read the files in this order:
//
//   - config.go: what the engine is given.
//   - engine.go: its state, and how it starts and stops.
//   - renumber.go: the heart. Whatever changes, it works out from the whole
//     picture how the LANs should be, and makes them so.
//   - wan.go: what it needs to know of the link upstream.
//   - lan.go: what a LAN is told, by advertisement and by DHCPv6.
//   - leases.go: the DHCPv6 server.
//   - delegation.go: prefixes for the routers below, and routes to them (RFC 9818).
//   - names.go and hosts.go: the name server; static leases and names.
//   - macs.go: how the DHCPv6 server learns a client's MAC address.
//   - links.go and reload.go: devices and settings that change while it runs.
//
// Three parts have packages of their own: subnets cuts prefixes up, firewall
// filters the WAN, and leasenames enters leases in DNS.
//
// A prefix is what the router has to give out: its own, or one that was delegated
// to it from upstream. A subnet is the /64 of a prefix that one LAN gets. A subnet
// is stale once its prefix is gone, and is then retired: advertised with lifetimes
// of zero until no host can still be using it.
package router
