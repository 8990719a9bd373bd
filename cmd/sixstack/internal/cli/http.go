package cli

import (
	"errors"
	"net"
	"net/http"
	"time"
)

// ServeHTTP answers one pattern on listener, until stop closes it.
func ServeHTTP(listener net.Listener, pattern string, handler http.Handler) (stop func()) {
	mux := http.NewServeMux()
	mux.Handle(pattern, handler)
	web := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute}
	go func() { _ = web.Serve(listener) }() // It ends only when it is closed.
	return func() { _ = errors.Join(web.Close(), listener.Close()) }
}
