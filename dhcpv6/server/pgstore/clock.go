package pgstore

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

// A server that takes over goes by its wall clock to tell how long the leases have
// left. If that were ahead of the last server's, they would end early. So the one
// record that ties leases to a wall clock is stored by the database's, and shifted on
// the way in and out.

const (
	identityKey = 0
	// minStep is the least change of the database's clock that counts as a step.
	minStep = 2 * time.Second
)

// reading is the database's time, at some moment between two of ours.
type reading struct{ before, database, after time.Time }

// readClock tries again after a slow answer, which says little.
func readClock(ctx context.Context, conn *pgx.Conn) (r reading, err error) {
	for range 3 {
		r.before = time.Now()
		err = conn.QueryRow(ctx, `select clock_timestamp()`).Scan(&r.database)
		r.after = time.Now()
		if err != nil || r.after.Sub(r.before) < time.Second {
			break
		}
	}
	return r, err
}

// ahead is how far the database's clock is certainly ahead of ours.
func (r reading) ahead() time.Duration {
	return nearestZero(r.database.Sub(r.after), r.database.Sub(r.before))
}

// stepSince is how far the database's clock has certainly moved, beyond the time
// that has elapsed here.
func (r reading) stepSince(old reading) time.Duration {
	moved := r.database.Sub(old.database)
	return nearestZero(moved-r.after.Sub(old.before), moved-r.before.Sub(old.after))
}

// nearestZero picks from a range, and rounds to seconds.
func nearestZero(low, high time.Duration) time.Duration {
	return min(max(low, 0), high).Round(time.Second)
}

// datedIdentity is the first record as it is stored, and the clock that it goes by.
type datedIdentity struct {
	value []byte // nil until this claim has written one
	clock reading
}

func shift(identity []byte, ahead time.Duration) []byte {
	return server.Record{Key: identityKey, Value: identity}.ShiftClock(ahead).Value
}

func dateIdentity(ctx context.Context, conn *pgx.Conn, value []byte) (datedIdentity, error) {
	now, err := readClock(ctx, conn)
	return datedIdentity{slices.Clone(shift(value, now.ahead())), now}, err
}

// followDatabaseClock stores the identity anew if the database's clock has been set.
func (c *claim) followDatabaseClock(ctx context.Context, now reading) error {
	step := now.stepSince(c.identity.clock)
	// After a commit whose outcome is unknown, the stored identity may be a later one.
	inDoubt := c.attempted != c.committed
	if c.identity.value == nil || step.Abs() < minStep || inDoubt {
		return nil
	}
	return c.write(ctx, netEffect([]server.Record{{Key: identityKey, Value: c.identity.value}}),
		func(_ context.Context, _ *pgx.Conn, value []byte) (datedIdentity, error) {
			return datedIdentity{shift(value, step), now}, nil
		})
}
