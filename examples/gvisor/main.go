//go:build linux && (amd64 || arm64)

// Command gvisor runs gVisor's netstack on a TAP device, and gives it DHCPv6 and
// the advertised routes. It prints its configuration, and answers pings.
//
//	go run ./examples/gvisor tap0
package main

import (
	"context"
	"errors"
	"log"
	"os"
	"os/signal"
	"syscall"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/link/fdbased"
	"gvisor.dev/gvisor/pkg/tcpip/link/tun"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/icmp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/gvisor"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: gvisor TAP")
	}
	if err := run(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func run(tap string) error {
	fd, err := tun.OpenTAP(tap)
	if err != nil {
		return &os.PathError{Op: "open TAP", Path: tap, Err: err}
	}
	link, err := fdbased.New(&fdbased.Options{FDs: []int{fd}, MTU: 1500, EthernetHeader: true, Address: tcpip.GetRandMacAddr()})
	if err != nil {
		return err
	}
	requester, err := client.New(client.Config{})
	if err != nil {
		return err
	}
	dhcp := gvisor.New(requester, gvisor.Config{
		OnConfig: func(_ tcpip.NICID, c common.Config) {
			for _, a := range c.Addresses {
				log.Printf("leased %v; DNS %v", a.Addr, c.DNS)
			}
		},
		OnError: func(_ tcpip.NICID, err error) { log.Print(err) },
	})
	s := stack.New(stack.Options{
		NetworkProtocols:   []stack.NetworkProtocolFactory{dhcp.NewProtocol},
		TransportProtocols: []stack.TransportProtocolFactory{udp.NewProtocol, icmp.NewProtocol6},
	})
	if err := s.CreateNIC(1, link); err != nil {
		return errors.New(err.String())
	}

	interrupted, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	<-interrupted.Done()
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Second)
	defer cancel()
	return dhcp.Close(ctx) // gives the lease back
}
