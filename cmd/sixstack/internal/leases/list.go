package leases

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dhcpv6/server/boltstore"
)

// A running server has the store locked, so it lists the leases itself, over
// HTTP on a socket beside the store.
const (
	leaseSocket = "leases.sock"
	leasePath   = "/v1/leases"
	changePath  = "/v1/change"
)

// List shows each lease of the server whose state is in dir.
func List(ctx context.Context, dir string, show func(Row) error) error {
	conn, dialErr := atSocket(dir, func(path string) (net.Conn, error) { return net.Dial("unix", path) })
	if dialErr == nil {
		defer conn.Close()
		return askServer(ctx, conn, show)
	}
	store, err := boltstore.OpenReadOnly(filepath.Join(dir, File))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("no server has kept leases in %s; give its directory with --state-dir", dir)
	case errors.Is(err, server.ErrStoreInUse):
		return fmt.Errorf("a server is using %s, but does not answer (%w); if it is starting, try again", dir, dialErr)
	case err != nil:
		return err
	}
	leases, err := server.ReadLeases(store)
	// A slow reader of our output must not keep a server from starting.
	if err := errors.Join(err, store.Close()); err != nil {
		return err
	}
	now := time.Now()
	for l := range leases {
		if !l.ValidUntil.IsZero() && !l.ValidUntil.After(now) {
			continue
		}
		if err := cmp.Or(show(RowOf(l)), ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

func askServer(ctx context.Context, conn net.Conn, show func(Row) error) error {
	transport := &http.Transport{
		DialContext:           func(context.Context, string, string) (net.Conn, error) { return conn, nil },
		ResponseHeaderTimeout: 30 * time.Second,
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://server"+leasePath, nil)
	if err != nil {
		return err
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return fmt.Errorf("the server does not answer: %w", err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("the server answers %q; use the same version of sixstack as it does", response.Status)
	}
	for decoder := json.NewDecoder(response.Body); ; {
		var row Row
		if err := decoder.Decode(&row); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("the server's list broke off: %w; try again", err)
		}
		if err := show(row); err != nil {
			return err
		}
	}
}

// atSocket gives open a name for the socket in dir. Such names are short, so a
// deep directory is entered for the moment.
func atSocket[T any](dir string, open func(path string) (T, error)) (socket T, err error) {
	const maxSocketPath = 100
	if path := filepath.Join(dir, leaseSocket); len(path) <= maxSocketPath {
		return open(path)
	}
	here, err := os.Getwd()
	if err == nil {
		err = os.Chdir(dir)
	}
	if err != nil {
		return socket, err
	}
	socket, err = open(leaseSocket)
	return socket, errors.Join(err, os.Chdir(here))
}
