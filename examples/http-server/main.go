// Command http-server serves a page from its own IPv6 stack, on a TAP device
// whose link has a router.
//
//	go run ./examples/http-server tap0
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/sixstack/sixstack"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: http-server TAP")
	}
	if err := serve(os.Args[1]); !errors.Is(err, net.ErrClosed) {
		log.Fatal(err)
	}
}

func serve(tap string) error {
	host, err := sixstack.OpenTAP(tap, sixstack.Config{})
	if err != nil {
		return err
	}
	defer host.Close()
	interrupted, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(interrupted, func() { host.Close() })

	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	if err := host.WaitReady(ctx); err != nil {
		return err
	}
	listener, err := host.Listen("tcp", ":80")
	if err != nil {
		return err
	}
	for _, addr := range host.Interface(tap).Addrs() {
		if addr.IsGlobalUnicast() {
			fmt.Printf("serving http://[%v]/\n", addr)
		}
	}
	return http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintln(w, "Hello from userspace,", r.RemoteAddr)
	}))
}
