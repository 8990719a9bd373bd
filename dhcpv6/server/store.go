package server

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// Store keeps a server's state across restarts, as numbered records. What is
// in them is the server's affair, so a store has one duty: to lose nothing.
// Package boltstore keeps them on disk, and package pgstore in PostgreSQL.
type Store interface {
	// Load calls each for every record, in the order of their keys, and stops
	// at its first error. The value is only good during the call.
	Load(each func(Record) error) error

	// Commit applies changes in order; one with a nil Value deletes its key.
	// When it returns nil, they all survive a crash. Otherwise all of them or
	// none took effect, and the server will try them again.
	Commit(changes []Record) error

	// Claim makes the caller the only server of the store until it calls
	// release. While another has it, the error is [ErrStoreInUse].
	Claim() (release func(), err error)
}

// Record is one entry of a [Store].
type Record struct {
	Key   uint64
	Value []byte
}

// Why a store is refused. Nothing is written to one that is.
var (
	ErrStoreInUse   = errors.New("the lease store is in use")
	ErrStoreDamaged = errors.New("the lease store is damaged")
	ErrStoreNewer   = errors.New("the lease store is from a newer version")
)

// ErrStoreReplaced is the error of a commit that the next server would not find.
var ErrStoreReplaced = errors.New("the lease store was replaced or deleted while in use")

// Why a store that several servers share refuses a commit.
var (
	// ErrStoreUnavailable may pass by itself.
	ErrStoreUnavailable = errors.New("the lease store is not available")
	// ErrClaimLost is final: close the server, and make a new one to serve again.
	ErrClaimLost = errors.New("the claim on the lease store is lost")
)

// storeError adds the consequence and the cure to a commit's error.
func storeError(err error) error {
	switch {
	case errors.Is(err, ErrStoreReplaced):
		return fmt.Errorf("%w, so no lease is granted; move it back, or restart the server to use what is there now", err)
	case errors.Is(err, ErrStoreUnavailable):
		return fmt.Errorf("%w; no lease is granted until it is back", err)
	case errors.Is(err, ErrClaimLost):
		return err
	}
	return fmt.Errorf("cannot store leases, so none is granted until the disk has room and works: %w", err)
}

// MemoryStore is a [Store] that outlives a server but not its process. The zero
// value is empty.
type MemoryStore struct {
	mu      sync.Mutex
	records map[uint64]string
	claimed atomic.Bool
}

// Load implements [Store].
func (s *MemoryStore) Load(each func(Record) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range slices.Sorted(maps.Keys(s.records)) {
		if err := each(Record{key, []byte(s.records[key])}); err != nil {
			return err
		}
	}
	return nil
}

// Commit implements [Store].
func (s *MemoryStore) Commit(changes []Record) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.records == nil {
		s.records = map[uint64]string{}
	}
	for _, c := range changes {
		if c.Value == nil {
			delete(s.records, c.Key)
		} else {
			s.records[c.Key] = string(c.Value)
		}
	}
	return nil
}

// Claim implements [Store].
func (s *MemoryStore) Claim() (release func(), err error) {
	const inUse, free = true, false
	if wasInUse := s.claimed.Swap(inUse); wasInUse {
		return nil, ErrStoreInUse
	}
	return func() { s.claimed.Store(free) }, nil
}
