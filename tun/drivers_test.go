package tun

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEitherWindowsDriverIsFound(t *testing.T) {
	for _, installed := range []string{`root\tap0901`, "tap0901"} {
		found, err := openFirst(windowsDriverIDs(), func(id string) (string, error) {
			if id != installed {
				return "", errors.New("not in the registry")
			}
			return id, nil
		})
		require.NoError(t, err)
		require.Equal(t, installed, found)
	}
	_, err := openFirst(windowsDriverIDs(), func(id string) (string, error) { return "", errors.New(id + " failed") })
	require.EqualError(t, err, "root\\tap0901 failed\ntap0901 failed")
}
