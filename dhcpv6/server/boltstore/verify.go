package boltstore

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"os"
	"runtime/debug"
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

// verify reads the whole file. bbolt trusts its pages, and follows a damaged
// one into a panic or out of its mapping.
func verify(db *bolt.DB) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("a page cannot be read (%v)", r)
		}
	}()
	return db.View(func(tx *bolt.Tx) error {
		if err := verifyFile(tx); err != nil {
			return err
		}
		if err := verifyRecords(tx); err != nil {
			return err
		}
		// This finds a page that is both free and in use. It must be read to its end.
		var first error
		for err := range tx.Check() {
			if first == nil {
				first = err
			}
		}
		return first
	})
}

// verifyFile checks the length, and both of bbolt's headers. Given one bad
// header bbolt would use the other, and quietly lose the last commit.
func verifyFile(tx *bolt.Tx) error {
	f, err := os.Open(tx.DB().Path())
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	if _, err := f.ReadAt(make([]byte, 1), tx.Size()-1); err != nil {
		return fmt.Errorf("it is cut short of its %d bytes", tx.Size())
	}
	const start, summed = 16, 56 // a header follows its page's own, and ends in its checksum
	for page := range 2 {
		var header [summed + 8]byte
		if _, err := f.ReadAt(header[:], int64(page*tx.DB().Info().PageSize+start)); err != nil {
			return err
		}
		sum := fnv.New64a()
		sum.Write(header[:summed])
		if sum.Sum64() != binary.NativeEndian.Uint64(header[summed:]) {
			return fmt.Errorf("header %d has the wrong checksum", page)
		}
	}
	return nil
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
		sum, previous = sum+checksum(key, value), key
		return nil
	})
	if err == nil && sum != records.Sequence() {
		return errors.New("its records do not match their checksum")
	}
	return err
}
