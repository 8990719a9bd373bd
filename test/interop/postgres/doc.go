// Package postgres tests pairs of "sixstack server" on a real PostgreSQL: how they
// are set up, what follows a takeover, and that no fault under load costs a lease.
//
// By default each fault happens once, with few leases. This takes about half an hour:
//
//	go test -timeout 2h -v -run TestFaults ./test/interop/postgres -rounds 50
package postgres
