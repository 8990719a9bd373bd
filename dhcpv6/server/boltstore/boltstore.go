package boltstore

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

const (
	version = 1
	// The sequence number of the first bucket is the version, and that of the
	// second is the sum.
	formatBucket  = "sixstack-leases"
	recordsBucket = "records"

	keyLen = 8
	// lockWait lets a server that has just been stopped finish.
	lockWait = time.Second
	// Keys only grow, so pages are left nearly full, with room for a name or two.
	fillPercent = 0.9
)

// Store is a [server.Store] in a file.
type Store struct {
	db      *bolt.DB
	claimed atomic.Bool

	committing sync.Mutex
	identity   identity // unset if the store is read-only
}

var _ server.Store = (*Store)(nil)

// Open opens or creates the file, and locks it. One that is in use, damaged or
// newer is left as it is, and the error wraps [server.ErrStoreInUse],
// [server.ErrStoreDamaged] or [server.ErrStoreNewer].
func Open(path string) (*Store, error) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		if err := create(path); err != nil {
			return nil, fmt.Errorf("cannot create the lease store: %w", err)
		}
	}
	checked, err := OpenReadOnly(path)
	if err != nil {
		return nil, err
	}
	if err := checked.Close(); err != nil {
		return nil, err
	}
	s := new(Store)
	s.db, err = bolt.Open(path, 0, &bolt.Options{Timeout: lockWait, FreelistType: bolt.FreelistMapType, OpenFile: s.identity.open})
	if err != nil {
		return nil, explain(path, err)
	}
	s.identity.pageSize = int64(s.db.Info().PageSize)
	if err := s.identity.remember(); err != nil {
		return nil, errors.Join(s.withPath(err), s.Close())
	}
	return s, nil
}

// OpenReadOnly opens a file that no server is using, for [server.ReadLeases].
func OpenReadOnly(path string) (*Store, error) {
	db, err := bolt.Open(path, 0, &bolt.Options{Timeout: lockWait, ReadOnly: true})
	if err != nil {
		return nil, explain(path, err)
	}
	if err := verify(db); err != nil {
		return nil, errors.Join(explain(path, err), db.Close())
	}
	return &Store{db: db}, nil
}

// create builds the file under another name, so that a crash leaves either no
// store or a whole one, and an empty file is always a damaged one.
func create(path string) error {
	dir := filepath.Dir(path)
	draft, err := os.CreateTemp(dir, ".new-leases-")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(draft.Name()) }()
	if err := errors.Join(draft.Close(), initialize(draft.Name())); err != nil {
		return err
	}
	// A link cannot replace the store of a server that was quicker. Where there
	// are no links, a rename has to do.
	if err := os.Link(draft.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		if err := os.Rename(draft.Name(), path); err != nil {
			return err
		}
	}
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	_ = d.Sync() // Not every system can sync a directory.
	return d.Close()
}

func initialize(path string) error {
	db, err := bolt.Open(path, 0, nil)
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bolt.Tx) error {
		b, err := tx.CreateBucket([]byte(formatBucket))
		if err != nil {
			return err
		}
		_, err = tx.CreateBucket([]byte(recordsBucket))
		return errors.Join(err, b.SetSequence(version))
	})
	return errors.Join(err, db.Close())
}

// Load implements [server.Store].
func (s *Store) Load(each func(server.Record) error) error {
	err := s.db.View(func(tx *bolt.Tx) error {
		return tx.Bucket([]byte(recordsBucket)).ForEach(func(key, value []byte) error {
			return each(server.Record{Key: binary.BigEndian.Uint64(key), Value: value})
		})
	})
	return s.withPath(err)
}

// Commit implements [server.Store]. Once the file has been deleted, moved or
// overwritten, the error wraps [server.ErrStoreReplaced].
func (s *Store) Commit(changes []server.Record) error {
	if s.db.IsReadOnly() {
		return s.withPath(bolterrors.ErrDatabaseReadOnly)
	}
	s.committing.Lock()
	defer s.committing.Unlock()
	if err := s.identity.check(); err != nil {
		return s.withPath(err)
	}
	return s.withPath(cmp.Or(s.write(changes), s.identity.remember()))
}

func (s *Store) write(changes []server.Record) error {
	return s.db.Update(func(tx *bolt.Tx) error {
		b := tx.Bucket([]byte(recordsBucket))
		b.FillPercent = fillPercent
		sum := b.Sequence()
		for _, c := range changes {
			key := binary.BigEndian.AppendUint64(nil, c.Key)
			sum += checksum(key, c.Value) - checksum(key, b.Get(key))
			var err error
			if c.Value == nil {
				err = b.Delete(key)
			} else {
				err = b.Put(key, c.Value)
			}
			if err != nil {
				return err
			}
		}
		return b.SetSequence(sum)
	})
}

func checksum(key, value []byte) uint64 {
	if value == nil {
		return 0
	}
	table := crc32.MakeTable(crc32.Castagnoli) // It is made only once.
	return 1<<32 | uint64(crc32.Update(crc32.Checksum(key, table), table, value))
}

// Claim implements [server.Store]. Other processes are kept out by [Open].
func (s *Store) Claim() (release func(), err error) {
	const inUse, free = true, false
	if wasInUse := s.claimed.Swap(inUse); wasInUse {
		return nil, s.withPath(server.ErrStoreInUse)
	}
	return func() { s.claimed.Store(free) }, nil
}

// Close closes the file, and unlocks it.
func (s *Store) Close() error { return s.db.Close() }

func (s *Store) withPath(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", s.db.Path(), err)
}
