// Package nd lets a node find its way on a link: Neighbor Discovery (RFC 4861)
// and Stateless Address Autoconfiguration (RFC 4862).
//
// An [Interface] is a machine: it takes packets and the time, acts through a
// [Link], and says when it next needs the time. It does no I/O and is not safe
// for concurrent use.
//
// # Reading order
//
//  1. The machine: interface.go. Keep the formats at hand (message.go,
//     option.go, mac.go), and what it reports (event.go).
//  2. Who am I? It forms addresses (slaac.go), checks that nobody else has them
//     (internal/dad), retires them on time (address.go) and may add temporary ones
//     (temporary.go).
//  3. Where does this packet go next? It solicits routers (solicit.go), learns
//     from their advertisements (router.go, routes.go, dns.go, prefixlist.go)
//     and picks a next hop (nexthop.go).
//  4. What is that hop's link-layer address, and is it still reachable? See
//     neighbor.go, then cache.go.
//  5. A router also describes the link to its hosts (advertisement.go,
//     advertiser.go) and redirects them to better first hops (forwarding.go).
//
// # Terms
//
// Most words are those of RFC 4861 §2 and RFC 4862 §2. These are our own:
//
//   - MAC is the RFCs' link-layer address. A bare link, such as a tunnel, has none.
//   - Solicit and advert, in names, are short for solicitation and advertisement.
//   - An envelope is the source and destination of the packet around a message.
//   - A DAD probe is the Neighbor Solicitation of Duplicate Address Detection.
//     It has nothing to do with the neighbor state [Probe].
//   - A confirmed neighbor has been [Reachable] at least once.
//   - A failed router did not answer solicitations, and has not been heard since.
//   - A why is the reason for a packet or a change, as traces show it.
package nd
