// Command fetch prints a URL, which it looks up and gets through its own IPv6
// stack, on a TAP device whose link has a router and a name server.
//
//	go run ./examples/fetch tap0 https://example.com/
package main

import (
	"context"
	"io"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/sixstack/sixstack"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: fetch TAP URL")
	}
	if err := fetch(os.Args[1], os.Args[2]); err != nil {
		log.Fatal(err)
	}
}

func fetch(tap, url string) error {
	host, err := sixstack.OpenTAP(tap, sixstack.Config{})
	if err != nil {
		return err
	}
	defer host.Close()
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	if err := host.WaitReady(ctx); err != nil {
		return err
	}
	client := &http.Client{Transport: &http.Transport{DialContext: host.DialContext, ForceAttemptHTTP2: true}}
	response, err := client.Get(url)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	_, err = io.Copy(os.Stdout, response.Body)
	return err
}
