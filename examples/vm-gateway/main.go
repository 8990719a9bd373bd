// Command vm-gateway is the network of a virtual machine, and needs no privilege. The
// guest gets addresses by SLAAC and DHCPv6, names from this machine's resolver, and a
// way out for TCP, UDP and ping through this machine's sockets. QEMU may come and go.
//
//	go run ./examples/vm-gateway /tmp/vm.sock
//	qemu-system-x86_64 ... -device virtio-net,netdev=n \
//		-netdev stream,id=n,server=off,addr.type=unix,addr.path=/tmp/vm.sock
//
// The guest has only IPv6. It reaches the global and unique local addresses that this
// machine does, its private networks included, and appears there as this machine. It
// gets the resolver's answers, /etc/hosts among them. Loopback, link-local and every
// address of the machine's interfaces are prohibited; one that is the machine's only by
// a local route, or as a router's anycast address, is not. Nothing can connect to the
// guest. Whoever may open the socket can be the guest.
package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"syscall"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/examples/internal/relay"
	"github.com/sixstack/sixstack/tun"
)

// prefix never leaves the guest's link, so every gateway can have the same.
const prefix = "fd5e:7c1a:93b4::/64"

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: vm-gateway SOCKET")
	}
	if err := run(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func run(path string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	listener, err := net.Listen("unix", path)
	if err != nil {
		return fmt.Errorf("%w; choose another path, or remove what a crash has left there", err)
	}
	device, err := tun.FromListener(listener, tun.Info{Name: "guest"})
	if err != nil {
		return err
	}
	// Without a WAN the router has no route to the world, so the relay gets all that.
	router, err := sixstack.OpenRouter(sixstack.RouterConfig{
		LANs:           []sixstack.LAN{{Device: device}},
		Prefixes:       []netip.Prefix{netip.MustParsePrefix(prefix)},
		SystemResolver: net.DefaultResolver,
	})
	if err != nil {
		return err
	}
	defer router.Close()
	wayOut, err := relay.New(router.Host, relay.Config{Upstream: elsewhere, Log: log.Default()})
	if err != nil {
		return err
	}
	log.Print("listening on ", path)
	return wayOut.Run(ctx)
}

// elsewhere lets the guest have any destination but this machine, whose services and
// firewall would take the guest for a local program.
func elsewhere(destination netip.Addr) (host string, err error) {
	if !destination.IsGlobalUnicast() || destination.Unmap().Is4() {
		return "", fmt.Errorf("%v is not a global IPv6 address: %w", destination, syscall.EACCES)
	}
	own, err := net.InterfaceAddrs() // each time, since they change
	if err != nil {
		return "", err
	}
	for _, addr := range own {
		if a, ok := addr.(*net.IPNet); ok && a.IP.Equal(destination.AsSlice()) {
			return "", fmt.Errorf("%v is the gateway's own machine: %w", destination, syscall.EACCES)
		}
	}
	return destination.String(), nil
}
