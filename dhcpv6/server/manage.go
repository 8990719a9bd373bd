package server

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

// This file and the other manage files are what an administrator does to leases.
// Each change is a method of the machine, which either a running server or
// changeStore calls, and which checks everything before it changes anything.

// ErrNoLease is the error of deleting what is not leased.
var ErrNoLease = errors.New("no such lease")

// Delete ends a lease or a quarantine, and returns it as it was once that is
// stored. An address is a /128, which may also be the first of a delegated prefix.
//
// Subscribers hear [Withdrawn]. The client is not told, and learns of it when it
// renews. Like any lease that has ended, it may then get this one again.
func (s *Server) Delete(lease netip.Prefix) (was Lease, err error) {
	err = s.change(func(m *machine, now time.Time) (err error) {
		was, err = m.deleteLease(lease, now)
		return err
	})
	return was, err
}

// DeleteLease is [Server.Delete] for a store that no server is using.
func DeleteLease(store Store, lease netip.Prefix) (was Lease, err error) {
	err = changeStore(store, func(m *machine, now time.Time, _ bool) (err error) {
		was, err = m.deleteLease(lease, now)
		return err
	})
	return was, err
}

// Backup calls each for every record of the store, as of one commit, while the
// server goes on. It is the store's Load, which must allow a Commit beside it, as
// this module's stores do. Commits may have to wait for each, so it should be quick.
// The records hold the server's secret and its clients' Reconfigure keys.
func (s *Server) Backup(each func(Record) error) error {
	// A step of the wall clock must be in the copy, or its leases would end early.
	// A store that takes no more is still worth copying.
	_ = s.change(func(*machine, time.Time) error { return nil })
	return s.store.Load(each)
}

// change puts all that edit does in one batch, and waits for its commit.
func (s *Server) change(edit func(*machine, time.Time) error) error {
	stored := make(chan error, 1)
	if err := s.beginChange(edit, stored); err != nil {
		return err
	}
	// It cannot be taken back: the commit may have succeeded, and later ones build on it.
	switch err := <-stored; {
	case errors.Is(err, ErrClaimLost):
		return inDoubt(err)
	case err != nil:
		return fmt.Errorf("the change is made but not stored; the server keeps trying, and if it stops first, may lose all of the change: %w", err)
	}
	return nil
}

// inDoubt is the error of a commit that nobody will try again.
func inDoubt(err error) error {
	return fmt.Errorf("%w; the change was stored whole or not at all, and it is safe to repeat it", err)
}

func (s *Server) beginChange(edit func(*machine, time.Time) error, stored chan<- error) error {
	s.mu.Lock()
	defer s.unlockAndDispatch()
	m, now := s.machine, time.Now()
	switch {
	case s.closed:
		return net.ErrClosed
	case m.storeFailing:
		return errors.New("the server cannot write to its store, so nothing was changed; its output says why")
	}
	m.advance(now)
	if err := edit(m, now); err != nil {
		return err
	}
	m.batch.waiters = append(m.batch.waiters, stored)
	return nil
}

// changeStore gives edit a machine without a plan, and commits what it did.
func changeStore(store Store, edit func(m *machine, now time.Time, isNew bool) error) error {
	release, err := store.Claim()
	if err != nil {
		return err
	}
	defer release()
	m, err := load(store)
	if err != nil {
		return err
	}
	now, isNew := time.Now(), m.duid == ""
	if err := m.initIdentityAndEpoch(Config{}, now); err != nil {
		return err
	}
	if err := edit(m, now, isNew); err != nil || m.batch.empty() {
		return err
	}
	if err := store.Commit(append(m.batch.records, m.identityRecord())); err != nil {
		return inDoubt(err)
	}
	return nil
}

// inForce is false for a lease that has run out, even if nothing has ended it yet.
func (m *machine) inForce(r *leaseRecord, now time.Time) bool {
	return r.state != ended && !m.table.clock.due(r.until, now)
}

func (m *machine) deleteLease(lease netip.Prefix, now time.Time) (Lease, error) {
	if !lease.IsValid() || !lease.Addr().Is6() {
		return Lease{}, fmt.Errorf("%w: %v is not IPv6", ErrNoLease, lease)
	}
	b := blockOf(lease)
	r, found := m.table.all.find(b.span())
	if !found || !m.inForce(r, now) {
		return Lease{}, fmt.Errorf("%w: %v", ErrNoLease, b.text())
	}
	isFirstAddr := b == block{r.first, addrBits}
	if r.block() != b && !isFirstAddr {
		return Lease{}, fmt.Errorf("%w: %v only overlaps %v; to delete that, name it", ErrNoLease, b.text(), r.block().text())
	}
	was := m.table.lease(r)
	switch {
	case m.plan != nil:
		m.end(r, Withdrawn, now)
	case r.state == Quarantined || r.iaType == dhcpv6.IATA:
		m.erase(r)
	default: // Its pool is not known, so it is remembered as most are.
		m.table.change(r, func() { r.state, r.details, r.until = ended, nil, m.table.clock.after(now, keepEndedFor) })
		m.save(r)
	}
	return was, nil
}

// text writes an address without its length.
func (b block) text() string {
	if b.bits == addrBits {
		return b.first.addr().String()
	}
	return b.prefix().String()
}
