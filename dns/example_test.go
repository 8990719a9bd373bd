package dns_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"
	"os"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/tun/vswitch"
)

func ExampleZone() {
	zone, err := dns.NewZone(dns.ZoneConfig{Domains: []string{"home.arpa"}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(zone.Add(dns.Binding{Name: "nas.home.arpa", Addr: netip.MustParseAddr("2001:db8::1"), Owner: "first DUID"}))
	fmt.Println(zone.Add(dns.Binding{Name: "nas.home.arpa", Addr: netip.MustParseAddr("2001:db8::2"), Owner: "second DUID"}))
	// Output:
	// <nil>
	// name "nas.home.arpa" for 2001:db8::2: the name belongs to another host
}

// A host serves a zone, and its own resolver asks it.
func ExampleServer() {
	own := netip.MustParsePrefix("2001:db8::53/64")
	host, err := sixstack.Open(vswitch.New(1).Port("eth0"), sixstack.Config{
		Addresses: []netip.Prefix{own}, DADProbes: -1, DNS: []netip.Addr{own.Addr()}, Search: []string{"home.arpa"},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer host.Close()
	conn, err := host.ListenPacket("udp", ":53")
	if err != nil {
		log.Fatal(err)
	}

	zone, _ := dns.NewZone(dns.ZoneConfig{Domains: []string{"home.arpa"}})
	_ = zone.Add(dns.Binding{Name: "printer.home.arpa", Addr: netip.MustParseAddr("2001:db8::9")})
	server := dns.NewServer(dns.ServerConfig{Zone: zone})
	defer server.Close()
	go func() { _ = server.ServeUDP(conn) }()

	fmt.Println(host.Resolver().LookupAddrs(context.Background(), "printer"))
	// Output: [2001:db8::9] <nil>
}

func ExampleUpdater() {
	key, err := dns.ParseKey(os.Getenv("TSIG_KEY")) // hmac-sha256:NAME:BASE64
	if err != nil {
		log.Fatal(err)
	}
	updater, err := dns.NewUpdater(dns.UpdaterConfig{
		Server: netip.MustParseAddrPort("[2001:db8::53]:53"), Key: key,
		Zones: []string{"example.org"}, ReverseZones: []netip.Prefix{netip.MustParsePrefix("2001:db8::/48")},
		OnResult: func(r dns.UpdateResult) { log.Println(r.Binding.Name, r.Err) },
	})
	if err != nil {
		log.Fatal(err)
	}
	defer updater.Close()

	b := dns.Binding{Name: "nas.example.org", Addr: netip.MustParseAddr("2001:db8::9"), Owner: "the client's DUID"}
	b.ValidUntil = time.Now().Add(2 * time.Hour)
	if err := updater.Add(b); err != nil { // It returns at once.
		log.Print(err)
	}
}
