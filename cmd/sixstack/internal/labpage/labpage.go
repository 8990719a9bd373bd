// Package labpage serves the live page of a lab.
//
// The recorder supplies the sequence. The files in web/ add the picture of the
// network, the facts of each node and the controls, which use two more paths:
// GET /state gives a [lab.State], and POST /do takes a [lab.Action].
//
// Any program on the machine, and any site in the user's browser, can send
// requests to a loopback port. guard.go keeps them out.
package labpage

import (
	"context"
	"crypto/rand"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"time"

	"golang.org/x/net/netutil"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/lab"
	"github.com/sixstack/sixstack/trace"
)

const (
	maxConnections = 64
	maxHeaderBytes = 64 << 10 // other programs' cookies for localhost come too
	maxActionBytes = 4 << 10
	readPatience   = 20 * time.Second
	writePatience  = time.Minute
)

//go:embed web
var web embed.FS

// Network is what the page shows and changes. A *lab.Lab is one.
type Network interface {
	State() lab.State
	Do(context.Context, lab.Action) error
}

// Listen opens the page's port. addr is a loopback address, or localhost, with a
// port. Empty means any free port of 127.0.0.1.
func Listen(addr string) (net.Listener, error) {
	if addr == "" {
		addr = "127.0.0.1:0"
	}
	host, port, err := net.SplitHostPort(addr)
	if host == "localhost" { // whatever a resolver may say
		host = "127.0.0.1"
	}
	at, invalid := netip.ParseAddrPort(net.JoinHostPort(host, port))
	if err != nil || invalid != nil || !at.Addr().IsLoopback() {
		return nil, cli.Usagef("the page listens only on a loopback address with a port, which %q is not; "+
			"use 127.0.0.1:8080 or [::1]:8080, and from another machine ssh -L 8080:127.0.0.1:8080", addr)
	}
	listener, err := net.Listen("tcp", at.String())
	if err != nil {
		return nil, fmt.Errorf("the page cannot be served: %w; choose another port, or port 0 for any that is free", err)
	}
	return listener, nil
}

// Server is a page that is being served.
type Server struct {
	// URL is the page's address, with the token that opens it.
	URL string

	http   *http.Server
	served chan error
}

// Serve serves the page on a listener from [Listen], until Close. The recorder is
// that of the network, and must have trace.Config.Live.
func Serve(listener net.Listener, recorder *trace.Recorder, network Network) (*Server, error) {
	at, err := netip.ParseAddrPort(listener.Addr().String())
	if err != nil || !at.Addr().IsLoopback() {
		return nil, fmt.Errorf("the page is served only on loopback, and not on %v", listener.Addr())
	}
	token := rand.Text()
	s := &Server{
		URL: fmt.Sprintf("http://%v/?token=%s", at, token), served: make(chan error, 1),
		http: &http.Server{
			Handler:        guard{at.Addr(), token, routes(recorder, network)},
			MaxHeaderBytes: maxHeaderBytes, ReadTimeout: readPatience, WriteTimeout: writePatience,
			ErrorLog: log.New(io.Discard, "", 0), // the terminal is the student's shell
			// It would answer without asking the guard.
			DisableGeneralOptionsHandler: true,
		},
	}
	go func() { s.served <- s.http.Serve(netutil.LimitListener(listener, maxConnections)) }()
	return s, nil
}

// Close closes the listener and every connection. It returns the error that
// stopped the server earlier, if one did.
func (s *Server) Close() error {
	s.http.Close()
	err, first := <-s.served
	if first {
		close(s.served)
	}
	if errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return err
}

func routes(recorder *trace.Recorder, network Network) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/", recorder.Handler(assets("widgets.js", "picture.js", "facts.js", "controls.js", "lab.js"), assets("lab.css")))
	mux.HandleFunc("GET /state", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(network.State()) // it fails when the browser has gone
	})
	mux.HandleFunc("POST /do", func(w http.ResponseWriter, r *http.Request) {
		action, err := readAction(http.MaxBytesReader(w, r.Body, maxActionBytes))
		if err == nil {
			err = network.Do(r.Context(), action)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		w.WriteHeader(http.StatusNoContent)
	})
	return mux
}

func readAction(body io.Reader) (lab.Action, error) {
	// The prefix is as the student typed it, and so deserves a plainer error than JSON's.
	var sent struct {
		lab.Action
		Prefix string `json:"prefix"`
	}
	decoder := json.NewDecoder(body)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&sent); err != nil {
		return lab.Action{}, fmt.Errorf("that is not an action: %w", err)
	}
	if err := sent.Action.Prefix.UnmarshalText([]byte(sent.Prefix)); err != nil {
		return lab.Action{}, fmt.Errorf("%q is not a prefix; write one like 2001:db8:1::/48", sent.Prefix)
	}
	return sent.Action, nil
}

func assets(names ...string) (all string) {
	for _, name := range names {
		b, _ := web.ReadFile("web/" + name) // the tests load every one
		all += string(b)
	}
	return all
}
