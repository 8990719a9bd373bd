// Package interop_test runs sixstack against Linux and real peers, inside
// namespaces that each test makes. The tests skip without root.
package interop_test

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

const module = "github.com/sixstack/sixstack"

var binaryDir string

func TestMain(m *testing.M) {
	// The tests wait for protocol timers, not for processors.
	_ = flag.Set("test.parallel", "16")
	m.Run()
	os.RemoveAll(binaryDir)
}

var buildOnce = sync.OnceValues(func() (path string, err error) {
	if binaryDir, err = os.MkdirTemp("", "sixstack-interop-"); err != nil {
		return "", err
	}
	path = filepath.Join(binaryDir, "sixstack")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", path, module+"/cmd/sixstack").CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, out)
	}
	return path, os.Chmod(binaryDir, 0o755) // for tests that drop privileges
})

// sixstackBinary builds the command, once, and returns its path.
func sixstackBinary(t *testing.T) string {
	t.Helper()
	path, err := buildOnce()
	require.NoError(t, err)
	return path
}
