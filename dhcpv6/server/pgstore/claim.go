package pgstore

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

const (
	// claimTime is how long a server may be silent before another takes over.
	// is_claimed in schema.sql depends on both of these.
	claimTime     = 3 * time.Second
	renewInterval = 500 * time.Millisecond
	// releaseWait is short, since a claim runs out by itself.
	releaseWait = 2 * time.Second
	// keptChanges is how many commits a mirror may be behind, and not read everything again.
	keptChanges = 4096
)

// claim is one term of this server.
type claim struct {
	store   *Store
	token   int64
	release func()

	writing sync.Mutex // held over each commit and renewal
	// Each attempt to commit has a new number, so one that was given up on and
	// arrives late is refused.
	attempted, committed int64
	identity             datedIdentity

	mu      sync.Mutex
	renewed time.Time // when the last statement began that renewed it
	failure error     // of the last statement
}

// takeClaim never waits for the row: whoever has it locked is writing.
const takeClaim = `update sixstack.groups set token = $2, holder = $3, backend = pg_backend_pid(), expires = clock_timestamp() + $4::interval
	where name = (select name from sixstack.groups g where name = $1 and not sixstack.is_claimed(g) for update skip locked)
	returning change`

// Claim implements [server.Store]. It does not wait for a claim to run out. Its own
// is renewed until release, or until it is lost: see [Store.Held].
func (s *Store) Claim() (release func(), err error) {
	s.claiming.Lock()
	defer s.claiming.Unlock()
	if s.claim.Load() != nil {
		return nil, fmt.Errorf("%w: this program has claimed the %v already", server.ErrStoreInUse, s)
	}
	c := &claim{store: s, token: rand.Int64(), renewed: time.Now()}
	if err := s.writer.do(context.Background(), answerWait, c.take); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	var duties sync.WaitGroup
	duties.Go(func() { c.keep(ctx) })
	duties.Go(func() { s.endStalledReaders(ctx) })
	c.release = sync.OnceFunc(func() {
		cancel()
		duties.Wait()
		c.giveUp()
		s.claim.Store(nil)
	})
	s.claim.Store(c)
	return c.release, nil
}

func (c *claim) take(ctx context.Context, conn *pgx.Conn) error {
	s := c.store
	state, err := s.readState(ctx, conn)
	if err != nil {
		return err
	}
	if state.holder != "" {
		return refuse("%w: %s has the %v", server.ErrStoreInUse, state.holder, s)
	}
	err = conn.QueryRow(ctx, takeClaim, s.group, c.token, s.name, claimTime).Scan(&c.committed)
	c.attempted = c.committed
	if !errors.Is(err, pgx.ErrNoRows) {
		return err
	}
	if _, err := conn.Exec(ctx, endStalledHolder, applicationName, claimTime, s.group); err != nil {
		return err
	}
	return refuse("%w: another server is writing to the %v", server.ErrStoreInUse, s)
}

func (c *claim) giveUp() {
	ctx, cancel := context.WithTimeout(context.Background(), releaseWait)
	defer cancel()
	_, _ = c.store.writer.exec(ctx, releaseWait, // If this fails, the claim runs out.
		`update sixstack.groups set token = null, holder = null, expires = '-infinity' where name = $1 and token = $2`, c.store.group, c.token)
}

func (c *claim) keep(ctx context.Context) {
	for pause(ctx, renewInterval) {
		_, before := c.outcome()
		err := c.renew(ctx)
		if before == nil && errors.Is(err, server.ErrStoreUnavailable) {
			err = c.renew(ctx) // A new connection may be all that it takes.
		}
		if errors.Is(err, server.ErrClaimLost) {
			return
		}
	}
}

// pause reports false if ctx ends first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// renewClaim also works on a claim that has run out, as long as nobody has taken it.
// So after an outage the holder goes on with the leases that it has in memory.
const renewClaim = `with renewed as (
		update sixstack.groups set expires = clock_timestamp() + $4::interval, backend = pg_backend_pid()
		where name = $1 and token = $2 and change >= $3 and (select max(version) from sixstack.version) = $7
		returning id, change
	), trimmed as (
		delete from sixstack.changes where group_id = (select id from renewed) and number < (select change from renewed) - $5
	), seen as (
		update sixstack.servers set seen = clock_timestamp() where group_name = $1 and name = $6
	)
	select exists (select from renewed), clock_timestamp()`

func (c *claim) renew(ctx context.Context) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	now, err := c.extend(ctx, claimTime)
	if err != nil {
		return err
	}
	return c.followDatabaseClock(ctx, now)
}

// extend has c.writing held.
func (c *claim) extend(ctx context.Context, d time.Duration) (now reading, err error) {
	s := c.store
	err = c.fenced(ctx, answerWait, func(ctx context.Context, conn *pgx.Conn) (held bool, err error) {
		now.before = time.Now()
		err = conn.QueryRow(ctx, renewClaim, s.group, c.token, c.committed, d, keptChanges, s.name, schemaVersion).Scan(&held, &now.database)
		now.after = time.Now()
		return held, err
	})
	return now, err
}

// fenced runs a statement that renews the claim if it is still held, and notes the outcome.
func (c *claim) fenced(ctx context.Context, limit time.Duration, statement func(context.Context, *pgx.Conn) (held bool, err error)) error {
	began := time.Now()
	err := c.store.writer.do(ctx, limit, func(ctx context.Context, conn *pgx.Conn) error {
		if held, err := statement(ctx, conn); err != nil || held {
			return err
		}
		return c.explainLoss(ctx, conn)
	})
	if classed := errors.Is(err, server.ErrStoreUnavailable) || errors.Is(err, server.ErrClaimLost); err != nil && !classed {
		err = fmt.Errorf("%w: %w", server.ErrStoreUnavailable, err) // The administrator may put it right.
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if !errors.Is(c.failure, server.ErrClaimLost) {
		c.failure = err
	}
	if err == nil {
		c.renewed = began
	}
	return err
}

func (c *claim) explainLoss(ctx context.Context, conn *pgx.Conn) error {
	s := c.store
	state, err := s.readState(ctx, conn)
	switch {
	case err != nil:
		return refuse("%w: %v", server.ErrClaimLost, err)
	case state.change < c.committed:
		return refuse("%w: the %v has gone back to an older state, as after a restore or a failover to a replica that was behind; "+
			"leases that were granted since are forgotten", server.ErrClaimLost, s)
	case state.holder != "":
		return refuse("%w: %s has taken over the %v", server.ErrClaimLost, state.holder, s)
	}
	return refuse("%w: another server has had the %v meanwhile", server.ErrClaimLost, s)
}

// Held returns nil while the claim is being renewed in time, and asks nobody. The
// error wraps [server.ErrClaimLost] once it is gone, and [server.ErrStoreUnavailable]
// while the database cannot say.
func (s *Store) Held() error {
	c := s.claim.Load()
	if c == nil {
		return fmt.Errorf("%w: the %v is not claimed", server.ErrClaimLost, s)
	}
	renewed, err := c.outcome()
	if err == nil && time.Since(renewed) >= claimTime {
		return fmt.Errorf("%w: %s: it does not answer", server.ErrStoreUnavailable, s.where)
	}
	return err
}

func (c *claim) outcome() (renewed time.Time, failure error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.renewed, c.failure
}
