package main

import (
	"runtime"
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestVersion(t *testing.T) {
	const platform = runtime.GOOS + "/" + runtime.GOARCH
	installed := &debug.BuildInfo{GoVersion: "go1.26.1", Main: debug.Module{Version: "v1.2.3"}}
	require.Equal(t, "v1.2.3 (go1.26.1, "+platform+")", version(installed, true))
	clone := &debug.BuildInfo{GoVersion: "go1.26.1", Main: debug.Module{Version: "(devel)"}, Settings: []debug.BuildSetting{
		{Key: "vcs.revision", Value: "0123456789abcdef0123"}, {Key: "vcs.time", Value: "2026-03-04T05:06:07Z"}, {Key: "vcs.modified", Value: "true"},
	}}
	require.Equal(t, "devel (commit 0123456789ab of 2026-03-04, modified, go1.26.1, "+platform+")", version(clone, true))

	code, stdout, _ := dhcpCommand(t, "--version")
	require.Zero(t, code)
	require.Regexp(t, `^sixstack \S+ \(.*go1\..*\)\n$`, stdout)
}
