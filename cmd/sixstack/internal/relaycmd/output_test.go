package relaycmd

import (
	"io"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestListingTheWrongDirectoryIsNotAnEmptyList(t *testing.T) {
	r := &command{stateDir: t.TempDir()}
	require.ErrorContains(t, r.listRoutes(io.Discard), "--state-dir")

	s, err := openStore(r.stateDir)
	require.NoError(t, err)
	defer s.close()
	require.NoError(t, s.save(nil))
	require.NoError(t, r.listRoutes(io.Discard))
}
