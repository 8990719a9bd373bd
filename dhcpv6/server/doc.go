// Package server is a DHCPv6 server (RFC 9915). It talks through
// [common.Link], so it runs on any stack: sixstack's, the operating system's,
// or one in a test.
//
//	srv, err := server.New(server.Config{
//		Links: []common.Link{link},
//		Networks: []server.Network{{
//			Link:    link.Name(),
//			Subnets: []server.Subnet{{Prefix: netip.MustParsePrefix("2001:db8::/64")}},
//		}},
//	})
//	defer srv.Close()
//
// An Advertise promises nothing, so the server remembers nothing about it, and
// a flood of Solicits costs no memory. Pools are arithmetic: only the leases
// in them take room.
//
// # Reading order
//
// Begin with config.go and lease.go, which are what a user sees. Then follow a
// message, with RFC 9915 §18.3 in the other hand:
//
//	endpoint.go    a reader for each link queues it
//	serve.go       one worker takes it; Solicits wait behind the rest
//	request.go     it is validated (§16), and placed on a network (§13.1)
//	answer.go      its type decides what is done with each of its IAs
//	choose.go      addresses and prefixes are picked from the pools of pool.go
//	stale.go       or taken over from an earlier boot of the same machine
//	machine.go     the leases in table.go change, and each change joins a batch
//	options.go     the client's name and configuration are added
//	returnpath.go  the answer is wrapped for the relay agents that it will pass
//	commit.go      the batch goes to the Store; only then do its Replies leave
//
// The rest can wait: contact.go (Reconfigure and authentication), plan.go,
// check.go and match.go (the configuration), store.go and format.go (what is
// stored), index.go (how records are found), block.go and spans.go (address
// arithmetic), delegation.go (gaps in pools, Prefix Exclude), decline.go,
// rename.go, clock.go, ownaddrs.go, and what the server reports: events.go,
// warnings.go, output.go and counters.go. What an administrator does to leases
// begins in manage.go.
//
// # Terms
//
// These are the package's own. The others are those of RFC 9915 §4.
//
//   - A [Network] is the RFC's link: a place where clients are. A link here is
//     one of the server's own interfaces.
//   - The plan is a [Config] that has been checked and indexed.
//   - A [Request] is any valid message from a client, whatever its type. An
//     answer is an Advertise or a Reply.
//   - A layer is one Relay-forward or Relay-reply around a message.
//   - A block is an address or a prefix, and a span is any run of addresses.
//   - A source is a subnet or a delegation. It has pools, and a pool is a row
//     of slots: the blocks that it can lease.
//   - An ended lease is free, but remembered in case its client returns.
//   - A contact is what the server keeps to reconfigure or authenticate a client.
//   - A batch is the changes that share one write to the [Store], with the
//     Replies and events that wait for it.
package server
