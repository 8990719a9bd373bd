package lab

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"time"

	"github.com/sixstack/sixstack/tcp"
)

const (
	usualDownload, maxDownload = 200_000, 100_000_000
	// patience is how long either end of a download waits for the other.
	patience = 30 * time.Second
)

// congestionControl returns a new one of that name.
func congestionControl(name string) (tcp.CongestionControl, error) {
	switch name {
	case "", "cubic":
		return tcp.NewCubic(), nil
	case "reno":
		return tcp.NewReno(), nil
	case "bbr":
		return tcp.NewBBR(), nil
	}
	return nil, fmt.Errorf("there is no congestion control %q; use cubic, reno or bbr", name)
}

type connKey struct{}

// serveWeb runs a web server on a node, until that closes. It greets a client by
// its address, and at /bytes/N?congestion=NAME sends N bytes.
func (l *Lab) serveWeb(n *node) error {
	listener, err := n.host.Listen("tcp", ":80")
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintln(w, "Hello,", netip.MustParseAddrPort(r.RemoteAddr).Addr())
	})
	mux.HandleFunc("GET /bytes/{size}", sendBytes)
	web := &http.Server{
		Handler: mux, ReadHeaderTimeout: patience, IdleTimeout: patience,
		ErrorLog:    log.New(io.Discard, "", 0), // it would write over the user's shell
		ConnContext: func(ctx context.Context, c net.Conn) context.Context { return context.WithValue(ctx, connKey{}, c) },
	}
	l.running.Go(func() { _ = web.Serve(listener) })
	return nil
}

func sendBytes(w http.ResponseWriter, r *http.Request) {
	size, err := strconv.Atoi(r.PathValue("size"))
	if err != nil || !within(size, 0, maxDownload) {
		http.Error(w, fmt.Sprintf("that is not a size; ask for 0 to %d bytes, as in /bytes/1000", maxDownload), http.StatusBadRequest)
		return
	}
	control, err := congestionControl(r.URL.Query().Get("congestion"))
	if err == nil {
		err = r.Context().Value(connKey{}).(*tcp.Conn).SetCongestion(control)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	w.Header().Set("Content-Length", strconv.Itoa(size))
	chunk := bytes.Repeat([]byte("0123456789abcde\n"), 4096)
	for ; size > 0 && err == nil; size -= len(chunk) {
		_, err = w.Write(chunk[:min(size, len(chunk))])
	}
}
