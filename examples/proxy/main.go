// Command proxy is a transparent proxy. Whatever TCP, UDP or ping is routed into its
// TUN device, in IPv6 or IPv4, goes through the operating system to the same port on
// one other host. A VPN would send it into its tunnel instead.
//
//	go run ./examples/proxy tun0 127.0.0.1
//	ip addr add 2001:db8:f::1/48 dev tun0
//	ip addr add 198.51.100.1/24 dev tun0
//	curl 'http://[2001:db8:f::99]:8080/' http://198.51.100.99:8080/
//
// The route to the upstream host must not lead into the device. The work is done in
// examples/internal/relay, so copy that folder along with this file.
package main

import (
	"context"
	"flag"
	"log"
	"net/netip"
	"os"
	"os/signal"
	"syscall"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/examples/internal/relay"
)

func main() {
	maxFlows := flag.Int("max-flows", relay.DefaultMaxFlows, "the limit on TCP connections, on UDP flows, and on unanswered pings")
	if flag.Parse(); flag.NArg() != 2 {
		log.Fatal("usage: proxy [-max-flows N] TUN UPSTREAM-HOST")
	}
	if err := run(flag.Arg(0), flag.Arg(1), *maxFlows); err != nil {
		log.Fatal(err)
	}
}

func run(device, upstream string, maxFlows int) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	host, err := sixstack.OpenTUN(device, sixstack.Config{
		Static: true,
		// Any IPv4 address turns IPv4 on. This one is no real host's (RFC 7600).
		Addresses: []netip.Prefix{netip.MustParsePrefix("192.0.0.8/32")},
	})
	if err != nil {
		return err
	}
	defer host.Close()
	proxy, err := relay.New(host, relay.Config{
		Upstream: func(netip.Addr) (string, error) { return upstream, nil },
		MaxFlows: maxFlows,
		Log:      log.Default(),
	})
	if err != nil {
		return err
	}
	log.Print("intercepting")
	return proxy.Run(ctx)
}
