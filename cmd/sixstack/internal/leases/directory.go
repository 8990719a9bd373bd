package leases

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/leasefile"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dhcpv6/server/boltstore"
)

// Directory is the state directory of a server or a router.
type Directory string

// String implements [Place].
func (d Directory) String() string { return string(d) }

// List implements [Place].
func (d Directory) List(ctx context.Context, show func(Row) error) error {
	conn, dialErr := d.dial()
	if dialErr == nil {
		return call(ctx, conn, http.MethodGet, leasePath, nil, func(body io.Reader) error { return showJSON(body, show) })
	}
	store, err := boltstore.OpenReadOnly(d.file())
	if err != nil {
		return d.explain(err, dialErr)
	}
	leases, err := server.ReadLeases(store)
	// A slow reader of our output must not keep a server from starting.
	if err := errors.Join(err, store.Close()); err != nil {
		return err
	}
	return showStored(ctx, leases, show)
}

func (d Directory) backup(ctx context.Context, to *bytes.Buffer) error {
	conn, dialErr := d.dial()
	if dialErr == nil {
		return call(ctx, conn, http.MethodGet, backupPath, nil, copyTo(to))
	}
	store, err := boltstore.OpenReadOnly(d.file())
	if err != nil {
		return d.explain(err, dialErr)
	}
	return errors.Join(leasefile.WriteBackup(to, store.Load), store.Close())
}

func (d Directory) change(ctx context.Context, q request) (answer, error) {
	conn, dialErr := d.dial()
	if dialErr == nil {
		return changeThrough(ctx, conn, q)
	}
	if d.servesGroup() {
		return answer{}, d.leasesAreElsewhere()
	}
	if _, err := os.Stat(d.file()); errors.Is(err, fs.ErrNotExist) && q.Import != nil {
		return q.applyTo(ctx, &firstCommit{dir: d})
	} else if err != nil {
		return answer{}, d.explain(err, dialErr)
	}
	store, err := boltstore.Open(d.file())
	if err != nil {
		return answer{}, d.explain(err, dialErr)
	}
	a, err := q.applyTo(ctx, store)
	return a, errors.Join(err, store.Close())
}

// changeThrough asks the server behind conn.
func changeThrough(ctx context.Context, conn net.Conn, q request) (answer, error) {
	defer conn.Close()
	return q.send(func(data []byte) ([]byte, error) {
		var reply bytes.Buffer
		err := call(ctx, conn, http.MethodPost, changePath, data, copyTo(&reply))
		if err != nil && !errors.Is(err, errOtherVersion) {
			err = fmt.Errorf("%w; list the leases to see whether it made the change", err)
		}
		return reply.Bytes(), err
	})
}

// servesGroup reports whether a server with its leases in PostgreSQL is using d.
func (d Directory) servesGroup() bool {
	lock := flock.New(filepath.Join(string(d), GroupLock), flock.SetFlag(os.O_RDONLY))
	defer lock.Close()
	free, err := lock.TryRLock()
	return err == nil && !free
}

func (d Directory) leasesAreElsewhere() error {
	return fmt.Errorf("the server that is using %s keeps its leases in PostgreSQL; give its --store and --group, or its --config", d)
}

func (d Directory) file() string { return filepath.Join(string(d), File) }

func (d Directory) dial() (net.Conn, error) {
	return atSocket(string(d), func(path string) (net.Conn, error) { return net.Dial("unix", path) })
}

// explain adds the cure to the error of opening the store, after the socket failed.
func (d Directory) explain(err, dialErr error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist) && d.servesGroup():
		return d.leasesAreElsewhere()
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("no server has kept leases in %s; give its directory with --state-dir", d)
	case errors.Is(err, server.ErrStoreInUse):
		return fmt.Errorf("a server is using %s, but does not answer (%w); if it is starting, try again", d, dialErr)
	}
	return err
}

// firstCommit is an empty store whose file is made only if there is something to put in it.
type firstCommit struct {
	server.MemoryStore
	dir Directory
}

func (s *firstCommit) Commit(changes []server.Record) error {
	if err := makeDirectory(string(s.dir), 0o700); err != nil {
		return err
	}
	store, err := boltstore.Open(s.dir.file())
	if err != nil {
		return err
	}
	err = store.Load(func(server.Record) error { return errors.New("a server has started meanwhile; try again") })
	if err == nil {
		err = inheritOwner(s.dir.file())
	}
	if err == nil {
		err = store.Commit(changes)
	}
	return errors.Join(err, store.Close())
}

// makeDirectory is [os.MkdirAll] on behalf of a service, which must be able to get
// there. Systemd gives a service its own directory, but not those above it.
func makeDirectory(path string, mode fs.FileMode) error {
	path = filepath.Clean(path)
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) || path == filepath.Dir(path) {
		return err
	}
	if err := makeDirectory(filepath.Dir(path), 0o711); err != nil {
		return err
	}
	if err := os.Mkdir(path, mode); err != nil {
		return err
	}
	return inheritOwner(path)
}
