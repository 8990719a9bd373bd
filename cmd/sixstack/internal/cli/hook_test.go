//go:build unix

package cli

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// scriptHook has a script, which finds a named pipe at $0.pipe.
type scriptHook struct {
	*Hook
	pipe    string
	streams *Streams
	stderr  strings.Builder
	errs    []string
}

func newScriptHook(t *testing.T, config HookConfig, script string) *scriptHook {
	config.Program = filepath.Join(t.TempDir(), "a hook; with no shell")
	h, p := &scriptHook{pipe: config.Program + ".pipe"}, &Printer{}
	require.NoError(t, os.WriteFile(config.Program, []byte("#!/bin/sh\n"+script), 0o700))
	require.NoError(t, syscall.Mkfifo(h.pipe, 0o600))
	config.OnError = func(err error) { h.errs = append(h.errs, err.Error()) }
	h.streams = bind(t.Context(), p, io.Discard, &h.stderr)
	var err error
	h.Hook, err = p.NewHook(config)
	require.NoError(t, err)
	return h
}

func (h *scriptHook) run(variables ...string) { h.Run(func() []string { return variables }, nil) }

func (h *scriptHook) end(ctx context.Context) (printed string) {
	h.Close(ctx)
	h.streams.stderr.flush(nil)
	return h.stderr.String()
}

func TestHookGetsTextAndNoNotifySocket(t *testing.T) {
	t.Setenv(notifySocket, filepath.Join(t.TempDir(), "notify"))
	h := newScriptHook(t, HookConfig{}, `echo "$NAME ${NOTIFY_SOCKET-unset}"; exit 3`)
	h.run("NAME=$(id)\n\x00\x1b")
	require.Equal(t, "$(id)___ unset\n", h.end(t.Context()))
	require.Len(t, h.errs, 1)
	require.Contains(t, h.errs[0], "failed: exit status 3")
}

func TestSlowHookMissesTheOldestChanges(t *testing.T) {
	h := newScriptHook(t, HookConfig{Queue: 2}, `echo $N; [ $N != 0 ] || cat "$0.pipe"`)
	h.run("N=0")
	holding, err := os.OpenFile(h.pipe, os.O_WRONLY, 0)
	require.NoError(t, err)
	for n := 1; n <= 5; n++ {
		h.run(fmt.Sprint("N=", n))
	}
	holding.Close()
	require.Equal(t, "0\n4\n5\n", h.end(t.Context()))
	require.Equal(t, HookCounters{Succeeded: 3, Skipped: 3}, h.Counters())
	require.Len(t, h.errs, 1)
	require.Contains(t, h.errs[0], "missed 3 changes")
}

func TestHookIsKilledAtItsLimit(t *testing.T) {
	h := newScriptHook(t, HookConfig{Limit: 50 * time.Millisecond}, `sleep 600`)
	h.run()
	h.end(t.Context())
	require.Len(t, h.errs, 1)
	require.Contains(t, h.errs[0], "killed after 50ms")
}

func TestClosingKillsAHookWithItsChildren(t *testing.T) {
	h := newScriptHook(t, HookConfig{}, `sleep 20 >"$0.pipe" & wait`)
	h.run()
	h.run()
	child, err := os.Open(h.pipe)
	require.NoError(t, err)
	defer child.Close()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	start := time.Now()
	h.end(ctx)
	_, err = io.ReadAll(child)
	require.NoError(t, err)
	require.Less(t, time.Since(start), 15*time.Second, "the child ended before its sleep did")
	require.Equal(t, HookCounters{Failed: 1, Skipped: 1}, h.Counters())
}
