package pgstore

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

// mirror is a copy of the group's records, as they were after one commit.
type mirror struct {
	mu      sync.Mutex
	records map[uint64][]byte // nil if there is no copy
	at      position
}

// position names a commit. The number alone would not, in a database that was restored.
type position struct{ change, token int64 }

// groupState is a group's row.
type groupState struct {
	position
	id     int32
	holder string // empty if nobody serves
}

func (s *Store) readState(ctx context.Context, conn *pgx.Conn) (g groupState, err error) {
	var version int
	err = conn.QueryRow(ctx, `select id, change,
			coalesce((select token from sixstack.changes where group_id = id and number = change), 0),
			case when sixstack.is_claimed(g) then holder else '' end,
			(select coalesce(max(version), 0) from sixstack.version)
		from sixstack.groups g where name = $1`, s.group).Scan(&g.id, &g.change, &g.token, &g.holder, &version)
	if errors.Is(err, pgx.ErrNoRows) {
		return g, s.groupIsGone()
	} else if err != nil {
		return g, err
	}
	return g, s.checkVersion(version)
}

// Holder returns the [Config.Name] of the server that has the claim, or "" if none has.
func (s *Store) Holder(ctx context.Context) (string, error) {
	state, err := s.state(ctx)
	return state.holder, err
}

func (s *Store) state(ctx context.Context) (state groupState, err error) {
	err = s.reader.do(ctx, answerWait, func(ctx context.Context, conn *pgx.Conn) (err error) {
		state, err = s.readState(ctx, conn)
		return err
	})
	return state, err
}

// Follow is like [Store.Holder], for a server that stands by. It also brings a copy of
// the records up to date, so that the next Load reads only what has changed since, and
// keeps up what [Store.Reserve] did.
func (s *Store) Follow(ctx context.Context) (holder string, err error) {
	s.mirror.mu.Lock()
	defer s.mirror.mu.Unlock()
	state, err := s.state(ctx)
	if err != nil {
		return "", err
	}
	if s.mirror.records == nil || s.mirror.at != state.position {
		if _, err := s.catchUp(ctx); err != nil {
			return "", err
		}
	}
	return state.holder, s.keepReservation(ctx, state.holder == "")
}

// Load implements [server.Store]. It reads the records as they were at one moment,
// and needs no claim. It uses up the copy of [Store.Follow], since a server has its own.
func (s *Store) Load(each func(server.Record) error) error {
	records, err := s.takeMirror()
	if err != nil {
		return err
	}
	for _, key := range slices.Sorted(maps.Keys(records)) {
		if err := each(server.Record{Key: key, Value: records[key]}); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) takeMirror() (map[uint64][]byte, error) {
	s.mirror.mu.Lock()
	defer s.mirror.mu.Unlock()
	now, err := s.catchUp(context.Background())
	if err != nil {
		return nil, err
	}
	records := s.mirror.records
	s.mirror.records = nil
	if identity, ok := records[identityKey]; ok {
		records[identityKey] = shift(identity, -now.ahead())
	}
	return records, nil
}

const (
	readAll = `select key, value from sixstack.records where group_id = $1`
	// A key that is gone has no value.
	readChanged = `select changed, (select value from sixstack.records where group_id = $1 and key = changed)
		from (select distinct unnest(keys) from sixstack.changes where group_id = $1 and number > $2) keys (changed)`
)

// catchUp may take long, but gives up as soon as the database falls silent.
func (s *Store) catchUp(ctx context.Context) (now reading, err error) {
	const patience = 3 * answerWait
	err = s.reader.do(ctx, maxReadTime, func(ctx context.Context, conn *pgx.Conn) (err error) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		silence := time.AfterFunc(patience, cancel)
		snapshot := pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}
		err = pgx.BeginTxFunc(ctx, conn, snapshot, func(pgx.Tx) (err error) {
			if now, err = readClock(ctx, conn); err != nil {
				return err
			}
			return s.readChanges(ctx, conn, func() { silence.Reset(patience) })
		})
		if fellSilent := !silence.Stop(); fellSilent && err != nil {
			return context.DeadlineExceeded
		}
		return err
	})
	return now, err
}

// readChanges leaves the mirror as it was if it fails.
func (s *Store) readChanges(ctx context.Context, conn *pgx.Conn, progress func()) error {
	m := &s.mirror
	state, err := s.readState(ctx, conn)
	if err != nil {
		return err
	}
	var logged bool
	err = conn.QueryRow(ctx, `select exists (select from sixstack.changes where group_id = $1 and number = $2 and token = $3)`,
		state.id, m.at.change, m.at.token).Scan(&logged)
	if err != nil {
		return err
	}
	if m.records == nil || !logged {
		all, err := readRecords(ctx, conn, progress, readAll, state.id)
		if err == nil {
			m.records, m.at = all, state.position
		}
		return err
	}
	// A plan that was made for an empty table would read it all for each key.
	if _, err := conn.Exec(ctx, `set local enable_seqscan = off`); err != nil {
		return err
	}
	changed, err := readRecords(ctx, conn, progress, readChanged, state.id, m.at.change)
	if err != nil {
		return err
	}
	for key, value := range changed {
		if value == nil {
			delete(m.records, key)
		} else {
			m.records[key] = value
		}
	}
	m.at = state.position
	return nil
}

func readRecords(ctx context.Context, conn *pgx.Conn, progress func(), sql string, args ...any) (map[uint64][]byte, error) {
	records := map[uint64][]byte{}
	var key int64
	var value []byte                         // Each row gets a new one.
	rows, _ := conn.Query(ctx, sql, args...) // The rows have its error.
	_, err := pgx.ForEachRow(rows, []any{&key, &value}, func() error {
		if records[uint64(key)] = value; len(records)%256 == 0 {
			progress()
		}
		return nil
	})
	return records, err
}
