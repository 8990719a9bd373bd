package pgstore

import (
	"context"
	_ "embed"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

const schemaVersion = 1

var (
	//go:embed schema.sql
	tablesSQL string
	//go:embed view.sql
	viewSQL string
)

// inTurn runs a transaction while no other makes the schema or reserves pools.
func inTurn(ctx context.Context, conn *pgx.Conn, work func(pgx.Tx) error) error {
	const lock int64 = 0x73_69_78_73_74_61_63_6b // "sixstack"
	for {
		var ourTurn bool
		err := pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
			if err := tx.QueryRow(ctx, `select pg_try_advisory_xact_lock($1)`, lock).Scan(&ourTurn); err != nil || !ourTurn {
				return err
			}
			return work(tx)
		})
		if err != nil || ourTurn {
			return err
		}
		if _, err := conn.Exec(ctx, endStalledTurn, applicationName, answerWait); err != nil {
			return err
		}
		if !pause(ctx, pollInterval) {
			return ctx.Err()
		}
	}
}

// create makes what is missing of the schema and the group.
func (s *Store) create(ctx context.Context, conn *pgx.Conn) error {
	return inTurn(ctx, conn, func(tx pgx.Tx) error {
		hasSchema, hasTables, err := s.inspect(ctx, tx.Conn())
		if err != nil {
			return err
		}
		var script string
		if !hasSchema { // An administrator may have made it, for a user who cannot.
			script = "create schema sixstack;\n"
		}
		if !hasTables {
			if _, err := tx.Exec(ctx, script+tablesSQL+viewSQL); err != nil {
				return err
			}
		}
		_, err = tx.Exec(ctx, `insert into sixstack.groups (name)
			select $1::text where not exists (select from sixstack.groups where name = $1)`, s.group)
		return err
	})
}

// find is like create, and writes nothing.
func (s *Store) find(ctx context.Context, conn *pgx.Conn) error {
	_, hasTables, err := s.inspect(ctx, conn)
	if err != nil {
		return err
	}
	if !hasTables {
		return refuse("%w: no server has used the %s; check the URL", ErrNoGroup, s.where)
	}
	var exists bool
	var groups []string
	err = conn.QueryRow(ctx, `select coalesce(bool_or(name = $1), false), array_agg(name order by name) from sixstack.groups`, s.group).Scan(&exists, &groups)
	switch {
	case err != nil || exists:
		return err
	case len(groups) == 0:
		return refuse("%w: the %s has none; check the URL", ErrNoGroup, s.where)
	}
	return refuse("%w: %q is not in the %s; its groups are: %s", ErrNoGroup, s.group, s.where, strings.Join(groups, ", "))
}

// inspect refuses a schema of another version.
func (s *Store) inspect(ctx context.Context, conn *pgx.Conn) (hasSchema, hasTables bool, err error) {
	err = conn.QueryRow(ctx, `select
		exists (select from pg_namespace where nspname = 'sixstack'),
		exists (select from pg_tables where schemaname = 'sixstack' and tablename = 'version')`).Scan(&hasSchema, &hasTables)
	if err != nil || !hasTables {
		return hasSchema, hasTables, err
	}
	var version int
	if err := conn.QueryRow(ctx, `select coalesce(max(version), 0) from sixstack.version`).Scan(&version); err != nil {
		return false, false, err
	}
	return true, true, s.checkVersion(version)
}

func (s *Store) checkVersion(version int) error {
	switch {
	case version > schemaVersion:
		return refuse("%w: the %s has schema %d, and this program knows %d; upgrade the program",
			server.ErrStoreNewer, s.where, version, schemaVersion)
	case version < schemaVersion:
		return refuse("%w: the schema in the %s has no version; restore a backup", server.ErrStoreDamaged, s.where)
	}
	return nil
}
