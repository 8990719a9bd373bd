// Package programs builds this module's command and examples, for tests that run
// them. Each is built once, however many tests ask for it.
package programs

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

const module = "github.com/sixstack/sixstack"

// built lasts as long as the test binary.
var built struct {
	sync.Mutex
	dir   string
	paths map[string]string // by package
}

// Main runs the tests, and then removes what they had built. TestMain must call it.
func Main(m *testing.M) {
	defer func() { os.RemoveAll(built.dir) }()
	built.paths = map[string]string{}
	m.Run()
}

// Sixstack returns the path of the command.
func Sixstack(t testing.TB) string {
	t.Helper()
	return build(t, "cmd/sixstack")
}

// Example returns the path of a program in examples/.
func Example(t testing.TB, name string) string {
	t.Helper()
	return build(t, "examples/"+name)
}

func build(t testing.TB, pkg string) string {
	t.Helper()
	built.Lock()
	defer built.Unlock()
	require.NotNil(t, built.paths, "call programs.Main from TestMain")
	if built.paths[pkg] != "" {
		return built.paths[pkg]
	}
	if built.dir == "" {
		NoticeChanges(t)
		dir, err := os.MkdirTemp("", "sixstack-programs-")
		require.NoError(t, err)
		built.dir = dir
		require.NoError(t, os.Chmod(dir, 0o755)) // for tests that drop privileges
	}
	path := filepath.Join(built.dir, filepath.Base(pkg))
	out, err := exec.Command("go", "build", "-buildvcs=false", "-o", path, module+"/"+pkg).CombinedOutput()
	require.NoError(t, err, "%s", out)
	built.paths[pkg] = path
	return path
}

// NoticeChanges reads every folder of the module. A test that starts the go command
// must call it: the cache of go test does not see what that reads, and would keep
// an old result after the source has changed.
func NoticeChanges(t testing.TB) {
	t.Helper()
	root, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", module).Output()
	require.NoError(t, err)
	require.NoError(t, filepath.WalkDir(strings.TrimSpace(string(root)), func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && entry.Name() == ".git" {
			return fs.SkipDir
		}
		return err
	}))
}
