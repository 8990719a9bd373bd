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
// A message takes this way, and the files follow it:
//
//	server.go   a reader for each link queues it; Solicits wait behind the rest
//	request.go  it is validated, and placed on one of the configured networks
//	answer.go   its type decides what is done with each of its IAs
//	choose.go   addresses and prefixes are picked from the pools
//	table.go    the leases change in memory, and each change joins a batch
//	commit.go   the batch goes to the Store; only then do its Replies leave
//
// An Advertise promises nothing, so the server remembers nothing about it, and
// a flood of Solicits costs no memory. Pools are arithmetic: only the leases
// in them take room.
package server
