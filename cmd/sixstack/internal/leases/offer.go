package leases

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"iter"
	"net"
	"net/http"
	"os"
	"path/filepath"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

// OfferServer answers "sixstack leases" for a running server whose store is in
// dir. If it cannot, it warns, and the server goes on.
func OfferServer(dir string, srv *server.Server, stderr io.Writer) (stop func()) {
	mux := http.NewServeMux()
	mux.Handle("GET "+leasePath, listHandler(srv.Leases))
	mux.HandleFunc("POST "+changePath, func(w http.ResponseWriter, r *http.Request) {
		if request, err := io.ReadAll(r.Body); err == nil {
			_, _ = w.Write(Answerer(srv)(request)) // The asker has gone.
		}
	})
	return offer(dir, mux, stderr)
}

// Offer is like [OfferServer], but only lists.
func Offer(dir string, leases func() iter.Seq[server.Lease], stderr io.Writer) (stop func()) {
	mux := http.NewServeMux()
	mux.Handle("GET "+leasePath, listHandler(leases))
	return offer(dir, mux, stderr)
}

func listHandler(leases func() iter.Seq[server.Lease]) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		out := bufio.NewWriterSize(w, 64<<10)
		defer out.Flush()
		show := JSONRows(out)
		for l := range leases() {
			if show(RowOf(l)) != nil {
				return
			}
		}
	}
}

func offer(dir string, handler http.Handler, stderr io.Writer) (stop func()) {
	listener, err := listen(dir)
	if err != nil {
		fmt.Fprintf(stderr, "warning: \"sixstack leases\" will not work while this runs: %v\n", err)
		return func() {}
	}
	stopHTTP := cli.ServeHTTP(listener, "/", handler)
	return func() { stopHTTP(); os.Remove(filepath.Join(dir, leaseSocket)) }
}

// listen is for the holder of the store's lock, so any socket that is already
// there was left by a crash.
func listen(dir string) (net.Listener, error) {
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
	return listener, nil
}
