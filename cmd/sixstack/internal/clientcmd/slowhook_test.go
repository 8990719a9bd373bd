//go:build unix

package clientcmd

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
)

func TestAHookThatGetsTheLatestStateHasNotFailed(t *testing.T) {
	var events strings.Builder
	c := &command{iface: "eth0", hookProgram: filepath.Join(t.TempDir(), "hook")}
	c.out.Stdout, c.out.Stderr = &events, os.Stderr
	pipe := c.hookProgram + ".pipe"
	require.NoError(t, syscall.Mkfifo(pipe, 0o600))
	require.NoError(t, os.WriteFile(c.hookProgram, []byte("#!/bin/sh\n[ -n \"$SIXSTACK_SEARCH\" ] || cat \"$0.pipe\"\n"), 0o700))
	require.NoError(t, c.startHook())
	c.queueHook(common.Config{})
	holding, err := os.OpenFile(pipe, os.O_WRONLY, 0)
	require.NoError(t, err)
	c.queueHook(common.Config{Search: []string{"overtaken.example"}})
	c.queueHook(common.Config{Search: []string{"latest.example"}})
	require.NoError(t, holding.Close())
	c.closeHook(t.Context())
	require.EqualValues(t, 2, c.hook.Counters().Succeeded)
	require.Empty(t, events.String())
}
