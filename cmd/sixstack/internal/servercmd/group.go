package servercmd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/leases"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dhcpv6/server/pgstore"
)

const (
	// followInterval is how often a standby asks the database, and how often the
	// server that serves looks at its claim.
	followInterval = 200 * time.Millisecond
	// retryInterval is longer than the holder's, so that after an outage it is
	// mostly the holder that goes on.
	retryInterval = time.Second
	// successorWait is how long a server that stops keeps looking for its successor.
	successorWait = time.Second
)

// member is the command as one of a group of servers, whose leases are in PostgreSQL.
type member struct {
	*command
	dir, name string
	db        *pgstore.Store // nil until the database has answered
	standbyState
}

// serveInGroup stands by and serves by turns. Links are open all the time, so that a
// mistake in them shows at the start, and a takeover waits for no DAD.
func (s *command) serveInGroup(ctx context.Context) error {
	dir, unlock, err := lockStateDir(s.started.StateDir)
	if err != nil {
		return err
	}
	defer unlock()
	host, _ := os.Hostname() // The directory is a name too.
	s.member = &member{command: s, dir: dir, name: host + ":" + dir}
	defer s.closeParts()
	if err := s.openParts(ctx, dir); err != nil {
		return err
	}
	stopMetrics, err := s.serveMetrics()
	if err != nil {
		return err
	}
	defer stopMetrics()
	return s.member.run(ctx)
}

// lockStateDir does what the lock on a file of leases does otherwise. The directory
// still holds the identities of TAPs, and says which routes are this server's.
func lockStateDir(flag string) (dir string, unlock func(), err error) {
	if dir, err = cli.StateDir(flag); err != nil {
		return "", nil, err
	}
	if dir, err = filepath.Abs(dir); err != nil {
		return "", nil, err
	}
	lock, locked := flock.New(filepath.Join(dir, leases.GroupLock)), false
	if err = os.MkdirAll(dir, 0o700); err == nil {
		locked, err = lock.TryLock()
	}
	if err != nil {
		return "", nil, fmt.Errorf("%w; choose another directory with --state-dir", err)
	} else if !locked {
		return "", nil, fmt.Errorf("another server is using %s; give each its own --state-dir", dir)
	}
	return dir, func() { _ = lock.Close() }, nil // The lock ends with the process in any case.
}

func (m *member) run(ctx context.Context) error {
	defer func() {
		if m.db != nil {
			_ = m.db.Close() // It cannot fail.
		}
	}()
	for {
		interval := followInterval
		switch err := m.step(ctx); {
		case ctx.Err() != nil:
			return nil
		case err == nil:
		case mayPass(err):
			m.reportFailure(err)
			interval = retryInterval
		default:
			return err
		}
		if goOn, err := m.wait(ctx, time.After(interval)); !goOn {
			return err
		}
	}
}

// step looks at the group once. If nobody serves, it does so for as long as it can.
func (m *member) step(ctx context.Context) error {
	if m.db == nil {
		if err := m.join(ctx); err != nil {
			return err
		}
	}
	holder, err := m.db.Follow(ctx)
	if err != nil {
		return databaseError{err}
	}
	m.noteHolder(holder)
	if holder != "" {
		m.standBy()
		return nil
	}
	release, err := m.db.Claim()
	if errors.Is(err, server.ErrStoreInUse) {
		return nil
	} else if err != nil {
		return databaseError{err}
	}
	err = m.serveTerm(ctx)
	release()
	if ctx.Err() != nil {
		m.leaveRoutesToSuccessor()
	}
	return err
}

// databaseError comes from a database that has let this server in before.
type databaseError struct{ error }

func (e databaseError) Unwrap() error { return e.error }

// mayPass is false for what only a change to this server's settings or program cures.
func mayPass(err error) bool {
	if errors.Is(err, server.ErrStoreNewer) || errors.Is(err, pgstore.ErrOverlap) {
		return false
	}
	_, fromDatabase := errors.AsType[databaseError](err)
	return fromDatabase || errors.Is(err, server.ErrStoreUnavailable) || errors.Is(err, server.ErrClaimLost)
}

func (m *member) join(ctx context.Context) error {
	db, err := pgstore.Open(ctx, pgstore.Config{URL: m.started.Store, Group: m.started.Group, Name: m.name})
	if err != nil {
		return err
	}
	unlike, err := db.Reserve(ctx, m.started.Server)
	if err != nil {
		return errors.Join(err, db.Close())
	}
	m.db = db
	m.warnOfUnlike(unlike)
	return nil
}

// claimedStore leaves the claim to the command, which keeps it until the last
// updates of DNS are out.
type claimedStore struct{ *pgstore.Store }

func (claimedStore) Claim() (release func(), err error) { return func() {}, nil }

// takeOver begins a term, for which this server has the claim.
func (m *member) takeOver(ctx context.Context) (*term, error) {
	defer context.AfterFunc(ctx, func() { _ = m.db.Close() })() // Nothing else interrupts the loading.
	if !m.failing {
		m.standby.Store(&health{standingBy, "taking over"})
	}
	began := time.Now()
	t, err := m.beginTerm(claimedStore{m.db}, m.db.Held)
	if err != nil {
		m.doubt = doubtTime + 2*time.Since(began)
		return nil, err
	}
	m.reportRecovery()
	m.detail = ""
	m.standby.Store(nil)
	return t, nil
}

// serveTerm returns nil when the claim is lost, or ctx ends.
func (m *member) serveTerm(ctx context.Context) error {
	t, err := m.takeOver(ctx)
	if err != nil {
		return err
	}
	defer m.endTerm(t)
	defer m.db.Answer(leases.Answerer(t.server))()
	m.warnOfUnusedFile(t)
	m.out.Note("server", "serving", "serving the %v", m.db)
	m.announce(t)
	for {
		if goOn, err := m.wait(ctx, time.After(followInterval)); !goOn {
			return err
		}
		if err := m.db.Held(); errors.Is(err, server.ErrClaimLost) {
			m.standby.Store(&health{failing, err.Error()})
			m.complain("replaced", err)
			return nil
		} else if err != nil {
			t.server.CheckStore()
		}
	}
}

// leaveRoutesToSuccessor keeps the routes only if nobody takes over, as a server with
// a file does.
func (m *member) leaveRoutesToSuccessor() {
	if m.routes == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), successorWait)
	defer cancel()
	for ; ctx.Err() == nil; time.Sleep(followInterval / 2) {
		if holder, err := m.db.Holder(ctx); err == nil && holder != "" && holder != m.name {
			m.dropRoutes()
			return
		}
	}
}

func (m *member) warnOfUnusedFile(t *term) {
	path := filepath.Join(m.dir, leases.File)
	if _, err := os.Stat(path); err == nil && t.server.Counters().Leases[server.Active] == 0 {
		m.complain("warning", fmt.Errorf(`the group has no leases, and those in %s are not used; `+
			`stop this server, and move them with "sixstack leases backup" and "import --adopt-duid"`, path))
	}
}
