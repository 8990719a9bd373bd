package compat

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/programs"
)

const module = "github.com/sixstack/sixstack"

var record = flag.String("record", "", "write the lists in testdata from the release whose source is in `DIR`")

// scratch holds what several tests share.
var scratch string

func TestMain(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "compat"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(scratch)
	m.Run()
}

var noticed sync.Once

// noticeChanges must precede goCommand, or a cached result outlives a change.
func noticeChanges(t *testing.T) { noticed.Do(func() { programs.NoticeChanges(t) }) }

// goCommand runs in the module under test.
func goCommand(args ...string) *exec.Cmd {
	cmd := exec.Command("go", slices.Insert(args, 1, "-buildvcs=false")...)
	cmd.Dir, cmd.Stderr = "../..", os.Stderr
	if *record != "" {
		cmd.Dir = *record
	}
	return cmd
}

var build = sync.OnceValues(func() (string, error) {
	path := filepath.Join(scratch, "sixstack.exe") // Windows needs the suffix.
	return path, goCommand("build", "-o", path, "./cmd/sixstack").Run()
})

func binary(t *testing.T) string {
	t.Helper()
	noticeChanges(t)
	path, err := build()
	require.NoError(t, err)
	return path
}

func lines(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == '\n' || r == '\r' })
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(data)
}

// stored returns one of the release's lists.
func stored(t *testing.T, name string) []string {
	t.Helper()
	list := lines(readFile(t, filepath.Join("testdata", name)))
	require.NotEmpty(t, list)
	return list
}

// released is like stored, but with -record it first stores today's list.
func released(t *testing.T, name string, today []string) []string {
	t.Helper()
	if *record != "" {
		text := strings.Join(slices.Compact(slices.Sorted(slices.Values(today))), "\n") + "\n"
		require.NoError(t, os.WriteFile(filepath.Join("testdata", name), []byte(text), 0o644))
	}
	return stored(t, name)
}

// lost returns what was released and is not there today.
func lost(released, today []string) []string {
	return slices.DeleteFunc(slices.Clone(released), func(s string) bool { return slices.Contains(today, s) })
}

func requireKept(t *testing.T, released, today []string) {
	t.Helper()
	require.Empty(t, lost(released, today), "released, and no longer there")
}
