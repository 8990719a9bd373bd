package links

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestWhoOwnsTheRoutes(t *testing.T) {
	root := t.TempDir()
	at := func(dir string) string { return filepath.Join(root, dir) }
	owner := func(dir, served string) string {
		require.NoError(t, os.MkdirAll(at(dir), 0o700))
		name, err := routeOwner(filepath.Join(at(dir), "relay.routes"), []string{served})
		require.NoError(t, err)
		return name
	}
	first := owner("a", "eth1")
	require.Equal(t, first, owner("a", "eth2"), "the settings have changed")
	require.NoError(t, os.RemoveAll(at("a")))
	require.Equal(t, first, owner("a", "eth1"), "the directory was lost")
	require.NoError(t, os.Rename(at("a"), at("b")))
	require.Equal(t, first, owner("b", "eth1"), "the directory has moved")
	require.NotEqual(t, first, owner("a", "eth2"), "another command has the same path")
	require.NoError(t, os.CopyFS(at("c"), os.DirFS(at("b"))))
	require.NotEqual(t, first, owner("c", "eth1"), "a copy may run beside the original")

	newer := filepath.Join(root, "newer")
	require.NoError(t, os.WriteFile(newer, []byte(`{"version": 2}`), 0o600))
	_, err := routeOwner(newer, nil)
	require.ErrorContains(t, err, "upgrade it")
}
