package boltstore

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"

	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/testkit/storetest"
)

func open(t testing.TB, path string) *Store {
	s, err := Open(path)
	require.NoError(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func TestContractOnDisk(t *testing.T) {
	path := filepath.Join(t.TempDir(), "leases.db")
	s := open(t, path)
	storetest.Contract(t, func() server.Store {
		require.NoError(t, s.Close())
		s = open(t, path)
		return s
	})
}

func TestFileInUseIsRefused(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "leases.db")
	open(t, path)
	_, err := Open(path)
	require.ErrorIs(t, err, server.ErrStoreInUse)
	require.ErrorContains(t, err, path)
}

// filled returns the bytes of a store of several pages, after edit, and its records.
func filled(t testing.TB, edit func(*bolt.Tx) error) (file []byte, records []server.Record) {
	path := filepath.Join(t.TempDir(), "leases.db")
	s := open(t, path)
	for key := range uint64(200) {
		records = append(records, storetest.Record(key, fmt.Sprintf("the lease numbered %04d", key)))
	}
	require.NoError(t, s.Commit(records))
	if edit != nil {
		require.NoError(t, s.db.Update(edit))
	}
	var size int64
	require.NoError(t, s.db.View(func(tx *bolt.Tx) error { size = tx.Size(); return nil }))
	require.NoError(t, s.Close())
	file, err := os.ReadFile(path)
	require.NoError(t, err)
	return file[:size], records
}

// try opens a file with some content. One that is refused must be left as it was.
func try(t *testing.T, file []byte) (*Store, error) {
	path := filepath.Join(t.TempDir(), "leases.db")
	require.NoError(t, os.WriteFile(path, file, 0o600))
	s, err := Open(path)
	if err == nil {
		t.Cleanup(func() { s.Close() })
		return s, nil
	}
	after, _ := os.ReadFile(path)
	require.True(t, bytes.Equal(file, after), "the file was written to")
	return nil, err
}

func TestBadFilesAreRefusedAndKept(t *testing.T) {
	t.Parallel()
	good, _ := filled(t, nil)
	flipped := func(at int) []byte {
		b := bytes.Clone(good)
		b[at] ^= 1
		return b
	}
	foreign, _ := filled(t, func(tx *bolt.Tx) error { return tx.DeleteBucket([]byte(formatBucket)) })
	missing, _ := filled(t, func(tx *bolt.Tx) error { return tx.Bucket([]byte(recordsBucket)).Delete(make([]byte, keyLen)) })
	page := os.Getpagesize()
	for name, file := range map[string][]byte{
		"empty":           {},
		"text":            bytes.Repeat([]byte("lease\n"), 5000),
		"cut short":       good[:len(good)-page],
		"first header":    flipped(64),
		"second header":   flipped(page + 64),
		"changed record":  flipped(bytes.Index(good, []byte("numbered 0100"))),
		"missing record":  missing,
		"another program": foreign,
		"zeroed pages":    append(bytes.Clone(good[:2*page]), make([]byte, len(good)-2*page)...),
	} {
		_, err := try(t, file)
		require.ErrorIs(t, err, server.ErrStoreDamaged, name)
	}
	newer, _ := filled(t, func(tx *bolt.Tx) error { return tx.Bucket([]byte(formatBucket)).SetSequence(version + 1) })
	_, err := try(t, newer)
	require.ErrorIs(t, err, server.ErrStoreNewer)
}

// The check of the pages must pass whatever shape bbolt gives them.
func TestSoundFilesAreAccepted(t *testing.T) {
	t.Parallel()
	path, random := filepath.Join(t.TempDir(), "leases.db"), rand.New(rand.NewPCG(1, 2))
	s := open(t, path)
	s.db.NoSync = true
	for round := range 120 {
		var changes []server.Record
		for key, n := random.Uint64N(9000), random.IntN(3000); n > 0; key, n = key+1+random.Uint64N(2), n-1 {
			change := server.Record{Key: key}
			if growing := round/30%2 == 0; growing == (random.IntN(100) > 0) {
				change.Value = make([]byte, 1+random.IntN(200)<<(6*(n%500/499)))
			}
			changes = append(changes, change)
		}
		require.NoError(t, s.Commit(changes))
		require.NoError(t, verify(s.db))
	}
}

// FuzzFile overwrites part of a store. It must be refused, or have lost nothing.
func FuzzFile(f *testing.F) {
	good, records := filled(f, nil)
	for page := 0; page < len(good); page += os.Getpagesize() {
		for _, field := range []int{8, 10, 15, 16, 24} {
			f.Add(uint32(page+field), []byte{0x7f})
		}
	}
	f.Fuzz(func(t *testing.T, at uint32, damage []byte) {
		file := bytes.Clone(good)
		copy(file[at%uint32(len(file)):], damage)
		s, err := try(t, file)
		if err != nil {
			require.True(t, errors.Is(err, server.ErrStoreDamaged) || errors.Is(err, server.ErrStoreNewer), err)
			return
		}
		require.Equal(t, records, storetest.Contents(t, s))
		require.NoError(t, s.Commit(records))
	})
}
