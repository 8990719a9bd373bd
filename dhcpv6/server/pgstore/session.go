package pgstore

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	applicationName = "sixstack"
	// connectWait is for each of the URL's hosts.
	connectWait = 3 * time.Second
	// answerWait is how long the database may be silent over a small statement.
	answerWait = 5 * time.Second
	// restTime is how long a connection is trusted to have outlived its last use.
	restTime = 2 * time.Second
	// bulkWait is for statements whose size is not known beforehand.
	bulkWait = 5 * time.Minute
)

// settings overrule the cluster's where we depend on them. A commit must be on
// disk when it returns, and the session of a server that is gone must end.
const settings = `select
	set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), false),
	set_config('default_transaction_isolation', 'read committed', false),
	set_config('idle_in_transaction_session_timeout', '10s', false),
	set_config('statement_timeout', '0', false),
	set_config('jit', 'off', false),
	set_config('tcp_keepalives_idle', '10', false),
	set_config('tcp_keepalives_interval', '5', false),
	set_config('tcp_keepalives_count', '4', false),
	set_config('tcp_user_timeout', '30000', false)`

// session is one connection, which is made when it is needed, and anew after a failure.
type session struct {
	url    string
	config *pgx.ConnConfig // as it was at first
	closed context.Context
	// idle holds the connection, or nil, while nobody uses it.
	idle chan *pgx.Conn
	used time.Time // It belongs to whoever has the connection.
}

func newSession(closed context.Context, url string, config *pgx.ConnConfig) *session {
	s := &session{url: url, config: config, closed: closed, idle: make(chan *pgx.Conn, 1)}
	s.idle <- nil
	return s
}

// do gives work the connection for at most limit.
func (s *session) do(ctx context.Context, limit time.Duration, work func(context.Context, *pgx.Conn) error) (err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.closed, cancel)()
	var conn *pgx.Conn
	select {
	case conn = <-s.idle:
	case <-ctx.Done():
		return s.explain(ctx.Err())
	}
	defer func() {
		s.used = time.Now()
		s.idle <- conn
	}()
	if conn != nil && time.Since(s.used) > restTime && !answers(ctx, conn) {
		disconnect(conn)
		conn = nil
	}
	if conn == nil {
		if conn, err = s.connect(ctx); err != nil {
			return s.explain(err)
		}
	}
	ctx, stop := context.WithTimeout(ctx, limit)
	defer stop()
	err = work(ctx, conn)
	if _, ours := errors.AsType[refusal](err); err == nil || ours {
		return err
	}
	// Even one that works may lead to what has become a replica.
	disconnect(conn)
	conn = nil
	return s.explain(err)
}

func answers(ctx context.Context, conn *pgx.Conn) bool {
	ctx, cancel := context.WithTimeout(ctx, connectWait)
	defer cancel()
	return conn.Ping(ctx) == nil
}

// scan runs a small statement that returns one row.
func (s *session) scan(ctx context.Context, sql string, args []any, results ...any) error {
	return s.do(ctx, answerWait, func(ctx context.Context, conn *pgx.Conn) error {
		return conn.QueryRow(ctx, sql, args...).Scan(results...)
	})
}

// exec runs a statement, and returns how many rows it changed.
func (s *session) exec(ctx context.Context, limit time.Duration, sql string, args ...any) (rows int64, err error) {
	err = s.do(ctx, limit, func(ctx context.Context, conn *pgx.Conn) error {
		tag, err := conn.Exec(ctx, sql, args...)
		rows = tag.RowsAffected()
		return err
	})
	return rows, err
}

func (s *session) connect(ctx context.Context) (*pgx.Conn, error) {
	if s.closed.Err() != nil {
		return nil, net.ErrClosed
	}
	config, err := parseURL(s.url) // The files of passwords and certificates may have changed.
	if err != nil {
		return nil, err
	}
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, answerWait)
	defer cancel()
	if _, err := conn.Exec(ctx, settings); err != nil {
		disconnect(conn)
		return nil, err
	}
	return conn, nil
}

// close comes after s.closed has ended whatever was running.
func (s *session) close() {
	if conn := <-s.idle; conn != nil {
		disconnect(conn)
	}
	s.idle <- nil
}

func disconnect(conn *pgx.Conn) {
	ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
	defer cancel()
	_ = conn.Close(ctx) // The socket is closed in any case.
}
