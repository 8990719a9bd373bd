package sixstack_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// A web server on a TAP device, at whatever address the network gives it.
func ExampleOpenTAP() {
	host, err := sixstack.OpenTAP("tap0", sixstack.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer host.Close()
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	if err := host.WaitReady(ctx); err != nil {
		log.Fatal(err) // says what is missing
	}
	listener, err := host.Listen("tcp", ":80")
	if err != nil {
		log.Fatal(err)
	}
	log.Fatal(http.Serve(listener, http.FileServer(http.Dir("."))))
}

// A router with a prefix of its own, and a host that configures itself from it.
func ExampleOpenRouter() {
	link, hurry := vswitch.New(1), sixstack.Config{DADProbes: -1}
	router, err := sixstack.OpenRouter(sixstack.RouterConfig{
		Prefixes: []netip.Prefix{netip.MustParsePrefix("2001:db8::/64")},
		LANs:     []sixstack.LAN{{Device: link.Port("lan")}},
		Config:   hurry,
	})
	if err != nil {
		log.Fatal(err)
	}
	defer router.Close()
	host, err := sixstack.Open(link.Port("eth0"), hurry)
	if err != nil {
		log.Fatal(err)
	}
	defer host.Close()
	if err := host.WaitReady(context.Background()); err != nil {
		log.Fatal(err)
	}
	fmt.Println(host.Resolver().LookupAddrs(context.Background(), "router"))
	// Output: [2001:db8::1] <nil>
}
