package client_test

import (
	"context"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
)

func openStore(t *testing.T, content string) (*client.FileStore, string) {
	path := filepath.Join(t.TempDir(), "state", "eth0.json")
	store, err := client.OpenFileStore(path)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	if content != "" {
		require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	}
	return store, path
}

func requireContent(t *testing.T, path, want string) {
	got, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, want, string(got))
}

func TestFileStoreAcrossRuns(t *testing.T) {
	store, path := openStore(t, "")
	run(t, client.Config{Store: store, KeepLease: true, Prefixes: 1}, func(r *rig) {
		last := r.bind(withKey)
		duid, secret := r.client.DUID(), r.client.Secret()
		_, err := client.OpenFileStore(path)
		require.ErrorIs(r, err, client.ErrLocked)
		require.ErrorContains(r, err, "stop that one")

		r.kill()
		require.NoError(r, store.Close())
		require.ErrorIs(r, store.Save(client.Saved{}), fs.ErrClosed)
		reopened, err := client.OpenFileStore(path)
		require.NoError(r, err)
		defer reopened.Close()
		r.config.Store = reopened
		r.restart()
		require.Equal(r, duid, r.client.DUID())
		require.Equal(r, secret, r.client.Secret())
		m := r.expect(rebind)
		require.Equal(r, []string{addr1, prefix1}, m.names())
		r.answer(serverA, m, usual(m)...)
		r.inject(sign(reconfigure(last, renew), 3, 11, "\x02", key))
		r.expectAfter(renew, 0)

		// Leases belong to their DUID, and the secret does not.
		r.config.DUID = dhcpv6.NewDUIDEN(9, []byte{1})
		r.restart()
		require.Equal(r, []byte(r.config.DUID), r.expect(solicit).Options.ClientID().ToBytes())
		require.Equal(r, secret, r.client.Secret())
	})
	info, err := os.Stat(path)
	require.NoError(t, err)
	require.True(t, runtime.GOOS == "windows" || info.Mode().Perm() == 0o600)
}

// Files that version 1 wrote must always load.
func TestFileFormatVersion1(t *testing.T) {
	store, _ := openStore(t, "\ufeff"+`{"version": 1, "duid": "00:03:00:01:02:00:00:00:00:77",
		"secret": "AQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=",
		"links": {"eth0": [{"server": {"duid": "00:03:00:01:02:00:00:00:00:0a", "replay": "7"},
			"options": "ABgAAwFhAA==",
			"ias": [{"type": "IA_NA", "id": 32, "t1": "2000-01-01T01:00:00Z",
				"leases": [{"prefix": "2001:db8::1/128", "valid_until": "2000-01-02T00:00:00Z"}]}]}]}}`)
	run(t, client.Config{Store: store}, func(r *rig) {
		r.restart()
		require.Equal(r, [32]byte{1}, r.client.Secret())
		m := r.expect(confirm)
		require.Equal(r, server(0x77).duid(), m.Options.ClientID())
		require.Equal(r, [4]byte{3: 32}, m.Options.OneIANA().IaId)
		r.answer(serverA, m)
		r.wantHeld(addr1)
		require.Equal(r, []string{"a"}, r.current().Search)
		require.Equal(r, 1, r.expect(renew).at.UTC().Hour())
	})
}

func TestDamagedFileIsSetAside(t *testing.T) {
	store, path := openStore(t, "")
	for suffix, content := range []string{`{"version": 1, "du`, "", `{"version": 1}`, `{"version": 1, "duid": 5}`} {
		require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
		var warnings []string
		c, err := client.New(client.Config{Store: store, OnEvent: func(_ string, e client.Event) { warnings = append(warnings, e.String()) }})
		require.NoError(t, err)
		aside := path + []string{".damaged", ".damaged2", ".damaged3", ".damaged4"}[suffix]
		requireContent(t, aside, content)
		require.Len(t, warnings, 1)
		require.Contains(t, warnings[0], aside)
		saved, err := store.Load()
		require.NoError(t, err)
		require.Equal(t, c.DUID(), saved.DUID)
	}
}

func TestNewerFileIsLeftAlone(t *testing.T) {
	const newer = `{"version": 2, "duid": {"new": "shape"}}`
	store, path := openStore(t, newer)
	_, err := client.New(client.Config{Store: store})
	require.ErrorContains(t, err, "upgrade the program")
	require.ErrorContains(t, store.Save(client.Saved{}), "version 2")
	requireContent(t, path, newer)
}

func TestIdentitiesDiffer(t *testing.T) {
	a, err := client.New(client.Config{})
	require.NoError(t, err)
	b, err := client.New(client.Config{})
	require.NoError(t, err)
	require.Equal(t, dhcpv6.DUIDUUID, a.DUID().Type())
	require.NotEqual(t, a.DUID(), b.DUID())
	require.NotEqual(t, a.Secret(), b.Secret())
}

type fullDisk struct {
	client.MemoryStore
	full atomic.Bool
}

func (d *fullDisk) Save(s client.Saved) error {
	if d.full.Load() {
		return syscall.ENOSPC
	}
	return d.MemoryStore.Save(s)
}

func TestFullDiskCostsNoLease(t *testing.T) {
	disk := new(fullDisk)
	run(t, client.Config{Store: disk, KeepLease: true}, func(r *rig) {
		disk.full.Store(true)
		r.bind(usual)
		m := r.expect(renew)
		r.answer(serverA, m, usual(m)...)
		r.wantHeld(addr1)
		require.Len(r, eventsOf[client.WarningEvent](r), 1)
		require.ErrorIs(r, r.client.Stop(context.Background()), syscall.ENOSPC)
	})
	_, err := client.New(client.Config{Store: disk})
	require.ErrorIs(t, err, syscall.ENOSPC)
}
