package boltstore

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

// explain turns a failure to open into its cause and its cure.
func explain(path string, err error) error {
	var pathError *fs.PathError
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("%s: %w by another process; stop that one, or give this one a store of its own", path, server.ErrStoreInUse)
	case errors.Is(err, server.ErrStoreNewer):
		return fmt.Errorf("%s: %w", path, err)
	case errors.As(err, &pathError) && pathError.Op == "open", errors.Is(err, syscall.ENOMEM):
		return fmt.Errorf("cannot open the lease store: %w", err)
	}
	return fmt.Errorf("%s: %w: %w; restore a backup, or move it away to start without leases", path, server.ErrStoreDamaged, err)
}

// verify reads the whole file.
func verify(db *bolt.DB) error {
	if err := verifyPages(db.Path(), db.Info().PageSize); err != nil {
		return err
	}
	return db.View(verifyRecords)
}

func verifyRecords(tx *bolt.Tx) error {
	format, records := tx.Bucket([]byte(formatBucket)), tx.Bucket([]byte(recordsBucket))
	if format != nil && format.Sequence() > version {
		return fmt.Errorf("%w: it has format %d, and this program reads %d; upgrade the program",
			server.ErrStoreNewer, format.Sequence(), version)
	}
	if format == nil || records == nil {
		return errors.New("it is not a lease store")
	}
	var sum uint64
	var previous []byte
	err := records.ForEach(func(key, value []byte) error {
		if len(key) != keyLen || bytes.Compare(previous, key) >= 0 {
			return errors.New("its records are out of order")
		}
		sum += checksum(key, value)
		previous = key
		return nil
	})
	if err == nil && sum != records.Sequence() {
		return errors.New("its records do not match their checksum")
	}
	return err
}
