package compat

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	gVisor     = "gvisor.dev/"
	prometheus = "github.com/prometheus/"
	bbolt      = "go.etcd.io/bbolt"
)

var heavy = []string{gVisor, prometheus, bbolt, "github.com/jackc/", "database/sql"}

// heavyLinks returns those of heavy that come with a package.
func heavyLinks(t *testing.T, system, pkg string) []string {
	t.Helper()
	noticeChanges(t)
	list := goCommand("list", "-deps", pkg)
	list.Env = append(os.Environ(), "GOOS="+system, "GOARCH=amd64")
	out, err := list.Output()
	require.NoError(t, err)
	return slices.DeleteFunc(slices.Clone(heavy), func(prefix string) bool {
		return !strings.Contains("\n"+string(out), "\n"+prefix)
	})
}

func TestRootLinksNothingHeavy(t *testing.T) {
	for _, system := range []string{"linux", "darwin", "windows"} {
		assert.Empty(t, heavyLinks(t, system, module), system)
	}
}

func TestLinksCanFail(t *testing.T) {
	assert.Subset(t, heavyLinks(t, "linux", "./cmd/sixstack"), []string{prometheus, bbolt})
	assert.Contains(t, heavyLinks(t, "linux", "./dhcpv6/gvisor"), gVisor)
}
