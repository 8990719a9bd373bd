package main

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dhcpv6/server/boltstore"
)

// A running server has the store locked, so it lists the leases itself, over
// HTTP on a socket beside the store.
const (
	leaseSocket = "leases.sock"
	leasePath   = "/v1/leases"
)

func newLeasesCommand() *cobra.Command {
	var dirFlag string
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "leases --state-dir DIR",
		Short:   "List a DHCPv6 server's leases, whether it is running or not",
		Example: "  sixstack leases --state-dir /var/lib/sixstack",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			dir, err := stateDir(dirFlag)
			if err != nil {
				return err
			}
			out := bufio.NewWriter(cmd.OutOrStdout())
			show := jsonRows(out)
			if !asJSON {
				show = tableRows(out)
			}
			if err := listLeases(cmd.Context(), dir, show); err != nil {
				return err
			}
			return out.Flush()
		},
	}
	cmd.Flags().StringVar(&dirFlag, "state-dir", "", "the server's `DIR` (default ~/.local/state/sixstack)")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON Lines")
	return cmd
}

func jsonRows(w io.Writer) func(leaseRow) error {
	encoder := json.NewEncoder(w)
	return func(row leaseRow) error { return encoder.Encode(row) }
}

// tableRows has fixed columns, so that a million rows need not be held to align them.
func tableRows(w io.Writer) func(leaseRow) error {
	const format = "%-39s %-11s %-20s %-10s %-5s %-10v %-41s %s\n"
	fmt.Fprintf(w, format, "LEASE", "STATE", "VALID-UNTIL", "NETWORK", "TYPE", "IAID", "DUID", "NAME")
	return func(r leaseRow) error {
		_, err := fmt.Fprintf(w, format, r.what(), r.State, r.until(), r.Network, r.Type, r.IAID, r.DUID, cmp.Or(r.Name, "-"))
		return err
	}
}

func listLeases(ctx context.Context, dir string, show func(leaseRow) error) error {
	conn, dialErr := atSocket(dir, func(path string) (net.Conn, error) { return net.Dial("unix", path) })
	if dialErr == nil {
		defer conn.Close()
		return askServer(ctx, conn, show)
	}
	store, err := boltstore.OpenReadOnly(filepath.Join(dir, leaseFile))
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
		if err := cmp.Or(show(rowOf(l)), ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

func askServer(ctx context.Context, conn net.Conn, show func(leaseRow) error) error {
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
		var row leaseRow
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

// offerLeases is serveLeases for a command that goes on without it.
func offerLeases(dir string, leases func() iter.Seq[server.Lease], stderr io.Writer) (stop func()) {
	stop, err := serveLeases(dir, leases)
	if err != nil {
		fmt.Fprintf(stderr, "warning: \"sixstack leases\" will not work while this runs: %v\n", err)
		return func() {}
	}
	return stop
}

// serveLeases is for the holder of the store's lock, so any socket that is
// already there was left by a crash.
func serveLeases(dir string, leases func() iter.Seq[server.Lease]) (stop func(), err error) {
	path := filepath.Join(dir, leaseSocket)
	os.Remove(path)
	listener, err := atSocket(dir, func(path string) (*net.UnixListener, error) {
		return net.ListenUnix("unix", &net.UnixAddr{Name: path})
	})
	if err != nil {
		return nil, err
	}
	listener.SetUnlinkOnClose(false) // It may know its file by a relative name.
	if err := os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	stopHTTP := serveHTTP(listener, "GET "+leasePath, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		out := bufio.NewWriterSize(w, 64<<10)
		defer out.Flush()
		show := jsonRows(out)
		for l := range leases() {
			if show(rowOf(l)) != nil {
				return
			}
		}
	}))
	return func() { stopHTTP(); os.Remove(path) }, nil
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
