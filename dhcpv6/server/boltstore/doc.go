// Package boltstore keeps a DHCPv6 server's leases on disk, in a bbolt file.
//
//	store, err := boltstore.Open("/var/lib/sixstack/leases.db")
//	defer store.Close()
//	srv, err := server.New(server.Config{Store: store, ...})
//
// Each commit is one transaction, synced before it returns. bbolt checks only
// its own header, so the file also holds the sum of its records' checksums,
// which shows a record that changed, went missing or came back.
//
// # Reading order
//
//	boltstore.go  opening, loading and committing
//	identity.go   the check, at each commit, that nobody has replaced the file
//	verify.go     the check of the records when a file is opened
//	pages.go      the check of bbolt's own structure, which runs before that
//
// # Terms
//
// A record is a [server.Record], which this package never looks into. The sum
// is that of all the records' checksums. Bucket, page, element and freelist are
// bbolt's words.
package boltstore
