// Package pgstore keeps a DHCPv6 server's leases in PostgreSQL, where the servers
// of a group share them: one serves, and the others stand by to take over.
//
//	store, err := pgstore.Open(ctx, pgstore.Config{URL: "postgres://dhcp@db.example.org/dhcp"})
//	defer store.Close()
//	_, err = store.Reserve(ctx, config) // refuses the pools of other groups
//	config.Store = store
//
// To stand by, call [Store.Follow] a few times a second. When it says that nobody
// serves, call [server.New], which fails with [server.ErrStoreInUse] if another was
// quicker. Serve until [Store.Held] returns [server.ErrClaimLost], close the
// server, and stand by again.
//
// # Who serves
//
// The database decides. A group's row has the token of one claim, and the time at
// which that runs out by the database's clock. The holder renews it twice a second,
// and once it has run out, which is sooner if the holder's session is gone, anybody may
// put in a new token. A term is the life of one token. Time only says when to take
// over: what keeps leases safe is that each commit checks the token, under the row's
// lock, in the transaction that writes its records.
//
// # Reading order
//
//	schema.sql   the tables, and the function that commits; view.sql shows the leases
//	store.go     opening; url.go, session.go, errors.go and schema.go are its parts
//	claim.go     taking, renewing and losing a claim
//	commit.go    writing; clock.go allows for machines whose clocks differ
//	mirror.go    reading, and following another server's changes
//	pools.go     keeping groups apart, with subnets.go
//	stalled.go   ending the sessions of processes that were stopped
//	requests.go  messages to whichever server serves
package pgstore
