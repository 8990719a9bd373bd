package main

import (
	"fmt"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

// keaSchema comes with kea-admin.
const keaSchema = "/usr/share/kea/scripts/pgsql/dhcpdb_create.pgsql"

// onPostgres gives both servers the same cluster, on their machine, with
// PostgreSQL's default settings. Each run begins without leases.
func (b *bench) onPostgres() {
	db := b.server.StartPostgresOnDisk()
	db.SQL(`\i ` + keaSchema)
	kea := b.keaOnPostgres(db)
	ours := b.best("sixstack on PostgreSQL", func(dir string) *netlab.Process {
		db.SQL("drop schema if exists sixstack cascade")
		db.AdminSQL("checkpoint")
		return b.startOurs(dir, "--store", db.URL())
	})
	b.goal(ours.rate >= goalOnPostgres*kea.rate, "%.0f exchanges/s on PostgreSQL to Kea's %.0f: %.1f times", ours.rate, kea.rate, ours.rate/kea.rate)
}

// keaOnPostgres offers lower rates too, since Kea completes less when it is overloaded.
func (b *bench) keaOnPostgres(db *netlab.Postgres) (best figures) {
	defer func(usual []int) { b.rates = usual }(b.rates)
	b.rates = []int{1000, 2000, 3000, 4500, b.rates[0]}
	for _, threads := range []int{0, 2, 8, 16} {
		best = best.or(b.best(fmt.Sprintf("Kea on PostgreSQL, %d worker threads", threads), func(string) *netlab.Process {
			db.SQL("truncate lease6, lease6_stat")
			db.AdminSQL("checkpoint")
			return b.startKea(threads, fmt.Sprintf(`{"type": "postgresql", "name": "dhcp", "user": "dhcp", "host": %q}`, db.Dir))
		}))
	}
	return best
}
