package boltstore_test

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dhcpv6/server/boltstore"
)

func TestAReplacedFileTakesNoCommit(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows lets nobody replace an open file")
	}
	for name, replace := range map[string]func(path string, backup []byte) error{
		"deleted":     func(path string, _ []byte) error { return os.Remove(path) },
		"emptied":     func(path string, _ []byte) error { return os.Truncate(path, 0) },
		"copied over": func(path string, backup []byte) error { return os.WriteFile(path, backup, 0o600) },
		"moved over": func(path string, backup []byte) error {
			require.NoError(t, os.WriteFile(path+".old", backup, 0o600))
			return os.Rename(path+".old", path)
		},
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "leases.db")
			store, err := boltstore.Open(path)
			require.NoError(t, err)
			defer store.Close()
			change := []server.Record{{Key: 1, Value: []byte("a")}}
			require.NoError(t, store.Commit(change))
			backup, err := os.ReadFile(path)
			require.NoError(t, err)
			require.NoError(t, store.Commit(change))

			require.NoError(t, replace(path, backup))
			found, _ := os.ReadFile(path)
			for range 2 {
				require.ErrorContains(t, store.Commit(change), "replaced or deleted")
			}
			left, _ := os.ReadFile(path)
			require.Equal(t, found, left)
		})
	}
}
