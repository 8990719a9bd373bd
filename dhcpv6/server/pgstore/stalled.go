package pgstore

import (
	"context"
	"time"
)

// A process that is stopped in the middle of a statement, or of its answer, leaves a
// transaction open. No time-out of PostgreSQL's ends that, and the process's kernel keeps
// the connection alive. So whoever is held up ends the session.

// maxReadTime is how long reading all of a group's records may take.
const maxReadTime = 15 * time.Minute

const (
	// endStalled ends our sessions that wait for their process, in a statement older than $2.
	endStalled = `select pg_terminate_backend(a.pid) from pg_stat_activity a
		where a.application_name = $1 and a.usename = current_user and a.datname = current_database()
			and a.wait_event in ('ClientRead', 'ClientWrite') and a.xact_start is not null
			and a.state_change < clock_timestamp() - $2::interval`

	// endStalledHolder frees the row of a group whose claim has run out.
	endStalledHolder = endStalled + `
		and a.backend_xid = (select xmax from sixstack.groups where name = $3 and expires <= clock_timestamp())`

	// endStalledTurn frees the lock of inTurn.
	endStalledTurn = endStalled + ` and a.pid in (select pid from pg_locks where locktype = 'advisory' and granted)`
)

// endStalledReaders runs until ctx ends. While a snapshot is open, vacuum removes no old
// version of any row, and the group's own gets a new one with each commit.
func (s *Store) endStalledReaders(ctx context.Context) {
	for pause(ctx, s.readTime/4) {
		_, _ = s.reader.exec(ctx, answerWait, endStalled, applicationName, s.readTime) // There is a next time.
	}
}
