// Package drop names every reason for which the stack discards a packet.
//
// A protocol that rejects a packet returns a [Reason] as its error, and the
// stack counts it. So no drop goes uncounted, and none is counted twice.
package drop

// Reason says why a packet was discarded. As an error it costs no allocation.
type Reason uint8

// The reasons, from the link upward. Each is explained in the table below.
const (
	FrameShort Reason = iota
	NotIPv6
	OtherMAC
	LinkDown
	DeviceWrite
	BadOffload

	IPv4Header
	IPv4Address
	IPv4SourceRoute
	IPv4Checksum
	Untranslatable

	BadHeader
	BadSource
	BadDestination
	NotForUs
	BadExtension
	TooManyExtensions
	UnknownOption
	RoutingHeader
	UnknownProtocol
	NoNextHeader
	BadFragment
	FragmentDuplicate
	FragmentOverlap
	FragmentTimeout
	FragmentLimit
	NoRoute
	TooBig
	PathMTULimit

	HopLimit
	BeyondScope
	NoWayOnward
	Rejected
	Filtered
	Prohibited
	SourcePolicy

	ICMPShort
	ICMPChecksum
	ICMPUnhandled
	ICMPUnmatched
	ICMPBadMTU
	ICMPRateLimit
	ICMPQueue
	BadMLD

	BadND
	BadNDOption
	NDNotOurTarget
	NDUnknownNeighbor
	NDWrongRouter
	NDOwnProbe
	NDStatic
	NDAnswerLimit
	Unresolved
	NeighborQueue
	NeighborLimit
	RedirectLimit
	RouteLimit
	AddressLimit
	DNSLimit
	BadLease

	UDPLength
	UDPChecksum
	UDPNoSocket
	UDPClosed
	UDPQueue
	UDPMemory

	TCPMalformed
	TCPChecksum
	TCPNoSocket
	TCPUnexpected
	TCPOutOfWindow
	TCPDuplicate
	TCPOldTimestamp
	TCPBadAck
	TCPBadReset
	TCPBacklog
	TCPHalfOpenLimit
	TCPTimeWaitLimit
	TCPGapLimit
	TCPMemory

	EventQueue

	// Count is the number of reasons.
	Count
)

var reasons = [Count]struct{ name, text string }{
	FrameShort:  {"link.short", "the frame is shorter than an Ethernet header"},
	NotIPv6:     {"link.not_ipv6", "the frame does not carry IPv6"},
	OtherMAC:    {"link.other_mac", "the frame is for another station"},
	LinkDown:    {"link.down", "the interface is down"},
	DeviceWrite: {"link.write", "the device refused the frame"},
	BadOffload:  {"link.bad_offload", "the offload metadata does not fit the frame"},

	IPv4Header:      {"ipv4.bad_header", "the IPv4 header's length, checksum or options are wrong (RFC 1122 §3.2.1)"},
	IPv4Address:     {"ipv4.bad_address", "only unicast IPv4 addresses are translated (RFC 1122 §3.2.1.3)"},
	IPv4SourceRoute: {"ipv4.source_route", "the packet has a source route that is not used up (RFC 7915 §4.1)"},
	IPv4Checksum:    {"ipv4.icmp_checksum", "the ICMPv4 checksum is wrong (RFC 792)"},
	Untranslatable:  {"ipv4.untranslatable", "the message has no counterpart in the other version of IP (RFC 7915 §4.2, §5.2)"},

	BadHeader:         {"ipv6.bad_header", "the version or length is wrong (RFC 8200 §3)"},
	BadSource:         {"ipv6.bad_source", "no packet may come from this address (RFC 4291 §2.5, §2.7)"},
	BadDestination:    {"ipv6.bad_destination", "no packet on a link may go to this address (RFC 4291 §2.5, §2.7)"},
	NotForUs:          {"ipv6.not_for_us", "the destination is none of our addresses or groups"},
	BadExtension:      {"ipv6.bad_extension", "an extension header is cut short or misplaced (RFC 8200 §4)"},
	TooManyExtensions: {"ipv6.extension_limit", "too many extension headers or options (RFC 8504 §5.3)"},
	UnknownOption:     {"ipv6.unknown_option", "an option that must be understood is not (RFC 8200 §4.2)"},
	RoutingHeader:     {"ipv6.routing_header", "a routing header has segments left (RFC 8200 §4.4)"},
	UnknownProtocol:   {"ipv6.unknown_protocol", "the next header is not one that we speak (RFC 8200 §4)"},
	NoNextHeader:      {"ipv6.no_next_header", "the packet carries nothing (RFC 8200 §4.7)"},
	BadFragment:       {"ipv6.bad_fragment", "the fragment's length, offset or headers are wrong (RFC 8200 §4.5)"},
	FragmentDuplicate: {"ipv6.fragment_duplicate", "we already hold this fragment (RFC 8200 §4.5)"},
	FragmentOverlap:   {"ipv6.fragment_overlap", "fragments overlap (RFC 5722 §4)"},
	FragmentTimeout:   {"ipv6.fragment_timeout", "the other fragments did not come within 60 s (RFC 8200 §4.5)"},
	FragmentLimit:     {"ipv6.fragment_limit", "reassembly is full, so its oldest packet went"},
	NoRoute:           {"ipv6.no_route", "there is no route or source address for the destination"},
	TooBig:            {"ipv6.too_big", "the packet does not fit the path"},
	PathMTULimit:      {"ipv6.path_mtu_limit", "the path MTU cache is full, so its oldest entry went"},

	HopLimit:     {"forward.hop_limit", "the packet may cross no more routers (RFC 4443 §3.3)"},
	BeyondScope:  {"forward.beyond_scope", "a link-local source may not leave its link (RFC 4291 §2.5.6)"},
	NoWayOnward:  {"forward.no_route", "no route leads on to the destination (RFC 4443 §3.1)"},
	Rejected:     {"forward.rejected", "the destination lies in an unused part of our own prefix (RFC 7084 §4.2)"},
	Filtered:     {"filter.discarded", "the filter discarded the packet"},
	Prohibited:   {"filter.prohibited", "nobody asked for this packet, and its port is not open (RFC 6092 §3)"},
	SourcePolicy: {"filter.source", "the source address may not pass this way (RFC 7084 §4.3)"},

	ICMPShort:     {"icmpv6.short", "the ICMPv6 message is cut short (RFC 4443 §2.1)"},
	ICMPChecksum:  {"icmpv6.checksum", "the ICMPv6 checksum is wrong (RFC 4443 §2.3)"},
	ICMPUnhandled: {"icmpv6.unhandled", "the ICMPv6 type is of no use to this node (RFC 4443 §2.4)"},
	ICMPUnmatched: {"icmpv6.unmatched", "the message answers nothing that we sent"},
	ICMPBadMTU:    {"icmpv6.bad_mtu", "the Packet Too Big names an MTU below 1280 (RFC 8201 §4)"},
	ICMPRateLimit: {"icmpv6.rate_limit", "an error was held back by the rate limit (RFC 4443 §2.4)"},
	ICMPQueue:     {"icmpv6.queue_limit", "the reader of a socket or of the echo requests has fallen behind"},
	BadMLD:        {"mld.invalid", "the MLD message fails validation (RFC 9777 §6.2)"},

	BadND:             {"nd.invalid", "the message fails validation (RFC 4861 §6.1, §7.1, §8.1)"},
	BadNDOption:       {"nd.bad_option", "one option is unusable; the rest of the message counts"},
	NDNotOurTarget:    {"nd.not_our_target", "the target is not an address that we have assigned (RFC 4861 §7.2.3)"},
	NDUnknownNeighbor: {"nd.unknown_neighbor", "the advertisement completes no neighbor entry (RFC 4861 §7.2.5)"},
	NDWrongRouter:     {"nd.wrong_router", "the redirect is not from the destination's first hop (RFC 4861 §8.1)"},
	NDOwnProbe:        {"nd.own_probe", "the link reflected our own probe (RFC 7527 §4.2)"},
	NDStatic:          {"nd.static", "the interface is static, and takes no advice from routers"},
	NDAnswerLimit:     {"nd.answer_limit", "too many delayed answers wait already (RFC 4861 §7.2.7)"},
	Unresolved:        {"nd.unresolved", "the next hop did not answer (RFC 4861 §7.2.2)"},
	NeighborQueue:     {"nd.queue_limit", "too many packets wait for the next hop (RFC 4861 §7.2.2)"},
	NeighborLimit:     {"nd.neighbor_limit", "the neighbor cache is full, so an entry went"},
	RedirectLimit:     {"nd.redirect_limit", "the redirect cache is full, so its oldest entry went"},
	RouteLimit:        {"nd.route_limit", "no room for another router, prefix or route"},
	AddressLimit:      {"nd.address_limit", "no room for another address"},
	DNSLimit:          {"nd.dns_limit", "no room for another DNS server or search domain"},
	BadLease:          {"dhcp.bad_lease", "a leased address cannot be assigned"},

	UDPLength:   {"udp.length", "the UDP length does not fit the packet (RFC 768)"},
	UDPChecksum: {"udp.checksum", "the UDP checksum is wrong or missing (RFC 8200 §8.1)"},
	UDPNoSocket: {"udp.no_socket", "nothing listens on the UDP port"},
	UDPClosed:   {"udp.closed", "the socket has been closed"},
	UDPQueue:    {"udp.queue_limit", "the socket's reader has fallen behind"},
	UDPMemory:   {"udp.memory_limit", "unread datagrams fill the stack's buffers"},

	TCPMalformed:     {"tcp.malformed", "the TCP header or an option has a wrong length (RFC 9293 §3.1)"},
	TCPChecksum:      {"tcp.checksum", "the TCP checksum is wrong (RFC 9293 §3.1)"},
	TCPNoSocket:      {"tcp.no_socket", "no connection or listener has these ports (RFC 9293 §3.10.7.1)"},
	TCPUnexpected:    {"tcp.unexpected", "the segment makes no sense in this state (RFC 9293 §3.10.7)"},
	TCPOutOfWindow:   {"tcp.out_of_window", "the segment lies outside our window, as a probe does (RFC 9293 §3.10.7.4)"},
	TCPDuplicate:     {"tcp.duplicate", "we have this data already (RFC 9293 §3.10.7.4)"},
	TCPOldTimestamp:  {"tcp.old_timestamp", "the segment is older than one already seen (RFC 7323 §5.3)"},
	TCPBadAck:        {"tcp.bad_ack", "the segment acknowledges what we have not sent (RFC 5961 §5.2)"},
	TCPBadReset:      {"tcp.bad_reset", "the reset has the wrong sequence number (RFC 5961 §3.2)"},
	TCPBacklog:       {"tcp.backlog_limit", "too many connections wait for Accept"},
	TCPHalfOpenLimit: {"tcp.half_open_limit", "too many connections are half-open, so nothing was kept of this SYN (RFC 4987 §3.6)"},
	TCPTimeWaitLimit: {"tcp.time_wait_limit", "too many connections are in TIME-WAIT, so one skipped it"},
	TCPGapLimit:      {"tcp.gap_limit", "the data that came early has too many gaps"},
	TCPMemory:        {"tcp.memory_limit", "the stack's buffers are full"},

	EventQueue: {"event.queue_limit", "a subscriber has fallen behind"},
}

// Name returns the key of the reason's counter, such as "udp.checksum".
func (r Reason) Name() string { return reasons[r].name }

// Error explains the reason in plain words.
func (r Reason) Error() string { return reasons[r].text }
