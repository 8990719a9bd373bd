package lab

import (
	"bytes"
	"context"
	"errors"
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
	filePort                   = "8080"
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

// serveWeb makes a node greet each client by its address, and serve files.
func (l *Lab) serveWeb(n *node) error {
	greet := func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintln(w, "Hello,", netip.MustParseAddrPort(r.RemoteAddr).Addr())
	}
	return errors.Join(l.serve(n, "80", "GET /{$}", greet), l.serveFiles(n))
}

// serveFiles makes a node answer /bytes/N?congestion=NAME with N bytes.
func (l *Lab) serveFiles(n *node) error { return l.serve(n, filePort, "GET /bytes/{size}", sendBytes) }

// serve runs a web server until its node closes.
func (l *Lab) serve(n *node, port, pattern string, handler http.HandlerFunc) error {
	listener, err := n.host.Listen("tcp", ":"+port)
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.Handle(pattern, handler)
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
