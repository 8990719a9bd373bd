package leases

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/leasefile"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

// OfferServer answers "sixstack leases" for a running server whose store is in
// dir. If it cannot, it warns, and the server goes on.
func OfferServer(dir string, srv *server.Server, stderr io.Writer) (stop func()) {
	return Offer(dir, func() *server.Server { return srv }, stderr)
}

// Offer is like [OfferServer], for a router, whose server is nil until it has a LAN to serve.
func Offer(dir string, current func() *server.Server, stderr io.Writer) (stop func()) {
	listener, err := listen(dir)
	if err != nil {
		fmt.Fprintf(stderr, "warning: \"sixstack leases\" will not work while this runs: %v\n", err)
		return func() {}
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+leasePath, func(w http.ResponseWriter, _ *http.Request) {
		if srv := current(); srv != nil {
			writeList(w, srv)
		}
	})
	mux.Handle("GET "+backupPath, answerWith(current, func(srv *server.Server, _ io.Reader) ([]byte, error) {
		var copied bytes.Buffer // A slow reader must not hold up the store.
		err := leasefile.WriteBackup(&copied, srv.Backup)
		return copied.Bytes(), err
	}))
	mux.Handle("POST "+changePath, answerWith(current, func(srv *server.Server, body io.Reader) ([]byte, error) {
		request, err := io.ReadAll(body)
		if err != nil {
			return nil, err
		}
		return Answerer(srv)(request), nil
	}))
	stopHTTP := cli.ServeHTTP(listener, "/", mux)
	return func() { stopHTTP(); os.Remove(filepath.Join(dir, leaseSocket)) }
}

func writeList(w io.Writer, srv *server.Server) {
	out := bufio.NewWriterSize(w, 64<<10)
	defer out.Flush()
	show := JSONRows(out)
	for l := range srv.Leases() {
		if show(RowOf(l)) != nil {
			return
		}
	}
}

func answerWith(current func() *server.Server, work func(*server.Server, io.Reader) ([]byte, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if srv := current(); srv == nil {
			http.Error(w, "the router serves DHCPv6 on no LAN; stop it, and try again", http.StatusInternalServerError)
		} else if data, err := work(srv, r.Body); err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
		} else {
			_, _ = w.Write(data) // The asker has gone.
		}
	}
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
