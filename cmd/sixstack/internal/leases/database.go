package leases

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/leasefile"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dhcpv6/server/pgstore"
)

// Database is a group's leases in PostgreSQL. They are read there. A change goes to
// the server that serves the group, or is made under a claim of our own if none does.
type Database struct{ URL, Group string }

const (
	// takeoverWait is how long a change waits for a group that is between two servers.
	takeoverWait  = 15 * time.Second
	takeoverPause = 200 * time.Millisecond
)

func (d Database) open(ctx context.Context, mustExist bool) (*pgstore.Store, error) {
	return pgstore.Open(ctx, d.config(mustExist))
}

func (d Database) config(mustExist bool) pgstore.Config {
	return pgstore.Config{URL: d.URL, Group: d.Group, Name: "sixstack leases", MustExist: mustExist}
}

// String implements [Place].
func (d Database) String() string {
	return fmt.Sprintf("the group %q", cmp.Or(d.Group, pgstore.DefaultGroup))
}

// List implements [Place].
func (d Database) List(ctx context.Context, show func(Row) error) error {
	store, err := d.open(ctx, true)
	if err != nil {
		return err
	}
	leases, err := server.ReadLeases(store)
	if err := errors.Join(err, store.Close()); err != nil {
		return err
	}
	return showStored(ctx, leases, show)
}

func (d Database) backup(ctx context.Context, to *bytes.Buffer) error {
	store, err := d.open(ctx, true)
	if err != nil {
		return err
	}
	return errors.Join(leasefile.WriteBackup(to, store.Load), store.Close())
}

func (d Database) change(ctx context.Context, q request) (_ answer, err error) {
	if q.Import != nil {
		if q.Import.Foreign, err = pgstore.ForeignPools(ctx, d.config(true)); err != nil {
			return answer{}, err
		}
	}
	store, err := d.open(ctx, true)
	if errors.Is(err, pgstore.ErrNoGroup) && q.Import != nil {
		// A group is made only for an import that will succeed.
		trial := *q.Import
		trial.CheckOnly = true
		if a, err := (request{Import: &trial}).applyTo(ctx, new(server.MemoryStore)); err != nil || q.Import.CheckOnly {
			return a, err
		}
		store, err = d.open(ctx, false)
	}
	if err != nil {
		return answer{}, err
	}
	defer store.Close()
	return changeGroup(ctx, store, q)
}

func changeGroup(ctx context.Context, store *pgstore.Store, q request) (answer, error) {
	for giveUp := time.Now().Add(takeoverWait); ; {
		a, err := q.send(func(data []byte) ([]byte, error) { return store.Ask(ctx, data) })
		if errors.Is(err, pgstore.ErrNoServer) {
			a, err = q.applyTo(ctx, store)
		}
		if !errors.Is(err, server.ErrStoreInUse) {
			return a, err
		}
		if time.Now().After(giveUp) {
			return a, fmt.Errorf("%w, but no server answers; try again", err)
		}
		select {
		case <-ctx.Done():
			return a, ctx.Err()
		case <-time.After(takeoverPause):
		}
	}
}
