// Package xlat translates between IPv4 and IPv6 (RFC 7915), so that a stack
// which knows only IPv6 can be an IPv4 host on a device that carries bare
// packets.
//
// Inside the stack, the IPv4 address a.b.c.d is ::ffff:a.b.c.d. [ToIPv6] swaps
// the header of each packet that comes in, and [ToIPv4] that of each that goes
// out. The prefix adds 0xffff to a checksum, which in ones' complement is zero.
// So TCP and UDP checksums hold in both versions, partial ones too, and the data
// is neither read nor moved. Only ICMP takes work: its numbers differ, and an
// error quotes a packet that must be translated in turn.
//
// An IPv4 fragment becomes an IPv6 fragment. The stack joins these as it does
// any others, and [Reassembled] then does what needs the whole packet. On the
// way out, a large packet is translated whole and then cut by [Fragment].
//
// The two versions differ in the smallest link that they allow: 1280 bytes, and
// 68. So the stack never hears of a path MTU below 1280, and a packet that it
// could not make smaller leaves without Don't Fragment, for routers to cut.
//
// Nothing here does I/O, reads a clock or keeps state. A frame stays with its
// owner, but slices of it that were taken before a call are void afterwards.
// An error is the reason to drop the packet, which is then still as it came.
//
// # Departures from RFC 7915
//
// The RFC describes a router between two networks. This is the edge of one host:
//
//   - The TTL and the hop limit are copied, and never run out (§4.1, §5.1).
//   - No IPv6 link follows, so nothing is fragmented to fit one (§4.1), and a
//     reported MTU is not capped by those of the next hops (§4.2, §5.2).
//   - A refused packet gets no ICMP error (§4.1, §4.4, §5.1, §5.4).
//   - Only unicast addresses pass, even as the source of an ICMP error (§4.1).
//   - Protocol numbers that only IPv6 gives a meaning are refused, not copied
//     (§4.1). Otherwise IPv4 could carry Neighbor Discovery into the stack.
//   - A Fragment header has the protocol in the upper half of its
//     identification, not zero (§4.1). IPv4 tells packets apart by both
//     (RFC 791 §3.2), and IPv6 by the identification alone.
//   - Fragments of ICMPv4, and of UDP without a checksum, are not lost (§1.2,
//     §4.5). The former keep protocol 1 until [Reassembled].
//   - Destination Unreachable with code 5 or 6 is translated as code 1, of which
//     they are special cases (RFC 4443 §3.1), and not dropped (§5.2).
//   - An ICMPv4 error is cut to 576 bytes (RFC 1812 §4.3.2.3), and none is made
//     about a fragment other than the first (RFC 1122 §3.2.2).
//   - The type of service is always copied; there is no setting (§4.1, §5.1).
package xlat
