package pgstore

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

const (
	// recordWait is what each record adds to the time that a commit may take.
	recordWait = 200 * time.Microsecond
	// No renewal goes out during a commit. So before one of more than largeCommit
	// records, such as an import, the claim is extended by recordTime for each.
	largeCommit = 20_000
	recordTime  = 50 * time.Microsecond
)

// Commit implements [server.Store], in one round trip. Once another server has taken
// over, it writes nothing, and the error wraps [server.ErrClaimLost]. Without a
// claim, it takes one for as long as it runs.
func (s *Store) Commit(changes []server.Record) error {
	if c := s.claim.Load(); c != nil {
		return c.commit(changes)
	}
	release, err := s.Claim()
	if err != nil {
		return err
	}
	defer release()
	return s.Commit(changes)
}

func (c *claim) commit(changes []server.Record) error {
	// After a failure, it is the renewals that wait for the database.
	if _, err := c.outcome(); err != nil {
		return err
	}
	b := netEffect(changes)
	c.writing.Lock()
	defer c.writing.Unlock()
	if _, err := c.outcome(); err != nil {
		return err
	}
	if len(changes) > largeCommit {
		if _, err := c.extend(context.Background(), claimTime+time.Duration(len(changes))*recordTime); err != nil {
			return err
		}
	}
	return c.write(context.Background(), b, dateIdentity)
}

// write has c.writing held. If the batch has the identity, convert says what to store for it.
func (c *claim) write(ctx context.Context, b batch, convert func(context.Context, *pgx.Conn, []byte) (datedIdentity, error)) error {
	c.attempted++
	identity := c.identity
	if slices.Contains(b.deleted, identityKey) {
		identity = datedIdentity{}
	}
	limit := answerWait + time.Duration(len(b.keys)+len(b.deleted))*recordWait
	err := c.fenced(ctx, limit, func(ctx context.Context, conn *pgx.Conn) (held bool, err error) {
		if i := slices.Index(b.keys, identityKey); i >= 0 {
			if identity, err = convert(ctx, conn, b.values[i]); err != nil {
				return false, err
			}
			b.values[i] = identity.value
		}
		err = conn.QueryRow(ctx, `select sixstack.commit_records($1, $2, $3, $4, $5, $6, $7, $8)`,
			c.store.group, c.token, c.committed, c.attempted, claimTime, b.keys, b.values, b.deleted).Scan(&held)
		return held, err
	})
	if err == nil {
		c.committed, c.identity = c.attempted, identity
	}
	return err
}

// batch is a commit as the database takes it, with each key once. Keys from 2^63 on
// are negative there.
type batch struct {
	keys    []int64
	values  [][]byte
	deleted []int64
}

func netEffect(changes []server.Record) batch {
	last := make(map[uint64]int, len(changes))
	for i, c := range changes {
		last[c.Key] = i
	}
	b := batch{make([]int64, 0, len(last)), make([][]byte, 0, len(last)), []int64{}}
	for i, c := range changes {
		switch {
		case last[c.Key] != i:
		case c.Value == nil:
			b.deleted = append(b.deleted, int64(c.Key))
		default:
			b.keys, b.values = append(b.keys, int64(c.Key)), append(b.values, c.Value)
		}
	}
	return b
}
