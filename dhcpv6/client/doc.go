// Package client is a DHCPv6 client (RFC 9915) for any stack that can lend it a
// [common.Link].
//
// For each link it runs a machine that does no I/O: packets and the time go in,
// and packets, events and the next deadline come out. The machine's states are
//
//	soliciting -> requesting -> bound -> renewing -> rebinding
//	    ^                        ^ ^________|____________| |
//	    |                        |                         |
//	    |                   confirming (restart, new link) |
//	    |__________________________________________________| leases expire
//
//	informing <-> informed       options without leases
//	declining, releasing         giving a lease back
//
// # Reading order
//
// With RFC 9915 §18.2 in the other hand:
//
//	binding.go        what a client holds: IAs and their leases
//	session.go        what a state is, and which one comes next
//	exchange.go       the one routine that sends and retransmits (§15)
//	state_acquire.go  Solicit and Request
//	state_keep.go     Renew, Rebind and Confirm
//	state_release.go  Release and Decline
//	state_inform.go   Information-request
//	build.go          the options that go out
//	receive.go        validation (§16), and Reconfigure
//	answer.go         reading an Advertise or a Reply
//	accept.go         taking up a Reply's leases and options
//	machine.go        all the sessions of one link
//	link.go           the only sockets, timers and goroutines; it works in testing/synctest
//	client.go         the calls that a stack makes
//	stop.go           those that end the work on a link, or on all
//
// The rest can wait: wants.go (which IAs to ask for), identity.go (IAIDs,
// restarts, anonymity), refresh.go (asking before T1), clock.go (steps of the
// date, sleep), auth.go (§20), config.go, events.go, store.go and filestore.go.
// subnets.go, fallback.go and stray.go put up with the habits of providers.
//
// # Terms
//
// These are the package's own. The others are those of RFC 9915 §4.
//
//   - A session is the client's dealings with one server, and is in one state.
//     A link usually has one.
//   - An exchange is one message, retransmitted until it is answered or fails.
//   - An answer is an Advertise or a Reply.
//   - A [Binding] is all that a link has from one server, and so may cover
//     several of the RFC's bindings.
//   - A spent IA is left to expire: no message asks to extend its leases.
//   - A snapshot is the link's whole configuration, as the listener gets it.
package client
