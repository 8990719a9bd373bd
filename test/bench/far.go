//go:build linux && (amd64 || arm64)

package main

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"runtime/pprof"
	"strings"
	"syscall"
	"time"

	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/services"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/test/bench/netstack"
)

// The stacks under test.
const (
	ours          = "sixstack"
	oursPlain     = "sixstack-no-offload"
	oursBBR       = "sixstack-bbr"
	oursCubic     = "sixstack-cubic"
	oursRouter    = "sixstack-router"    // the home router, with its firewall
	oursForwarder = "sixstack-forwarder" // a stack that only forwards
	gvisorTAP     = "gvisor-tap"
	gvisorBest    = "gvisor-veth"   // its reader handles each packet
	gvisorShared  = "gvisor-veth-2" // its reader hands packets to two goroutines
	gvisorPipe    = "gvisor-pipe"   // its in-memory link as it comes
	gvisorReno    = "gvisor-reno"   // with offloads added to that link
	gvisorCubic   = "gvisor-cubic"
	linux         = "linux"
)

func farEnds() []string {
	return []string{ours, oursPlain, gvisorTAP, gvisorBest, gvisorShared, linux, ceiling}
}

const (
	device     = "bench0"
	nearPrefix = "2001:db8::1/64"
	farAddr    = "2001:db8::2"
	farPrefix  = farAddr + "/64"

	datagramSize = 1200
)

type kernel struct{}

func (kernel) Listen(network, address string) (net.Listener, error) {
	return net.Listen(network, address)
}

func (kernel) ListenPacket(network, address string) (net.PacketConn, error) {
	return net.ListenPacket(network, address)
}

func openFar(end string) (services.Network, error) {
	addr := netip.MustParsePrefix(farPrefix)
	var link gstack.LinkEndpoint
	var err error
	switch end {
	case ours, oursPlain:
		return sixstack.OpenTAP(device, sixstack.Config{Addresses: []netip.Prefix{addr}, NoOffload: end == oursPlain})
	case tunIPv4, tunIPv6, tunIPv4 + plainSuffix, tunIPv6 + plainSuffix:
		return openOnTUN(end)
	case oursBBR:
		return openWith(addr, tcp.NewBBR)
	case oursCubic:
		return openWith(addr, nil) // the default
	case linux:
		return kernel{}, nil
	case gvisorTAP:
		link, err = netstack.OnTAP(device, net.HardwareAddr{2, 0, 0, 0, 0, 2})
	case gvisorBest:
		link, err = netstack.OnPacketSocket(device, 1)
	default:
		link, err = netstack.OnPacketSocket(device, 2)
	}
	if err != nil {
		return nil, err
	}
	return netstack.New(link, addr, "reno")
}

func openWith(addr netip.Prefix, congestion func() tcp.CongestionControl) (*sixstack.Host, error) {
	return sixstack.OpenTAP(device, sixstack.Config{Addresses: []netip.Prefix{addr}, DADProbes: -1, TCP: tcp.Config{Congestion: congestion}})
}

// serve runs the same services on any stack, until it is told to end.
func serve(end, profile string) error {
	n, err := openFar(end)
	if err != nil {
		return err
	}
	if err := cmp.Or(services.Start(n, []string{"echo", "discard", "chargen"}), serveDatagrams(n)); err != nil {
		return err
	}
	stopProfile, err := startProfile(end, profile)
	if err != nil {
		return err
	}
	defer stopProfile()
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	fmt.Println("ready")
	<-ctx.Done()
	return nil
}

// startProfile writes a profile to path, if that is set and the stack is ours.
func startProfile(end, path string) (stop func(), err error) {
	if path == "" || !strings.HasPrefix(end, ours) {
		return func() {}, nil
	}
	f, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	return pprof.StopCPUProfile, pprof.StartCPUProfile(f)
}

// serveDatagrams counts full datagrams on port 10. A datagram of one byte asks
// for the count, and one of eight for a flood of so many nanoseconds.
func serveDatagrams(n services.Network) error {
	var count uint64
	return services.ServeUDP(n, ":10", func(c services.Datagrams, data []byte, from netip.AddrPort, to netip.Addr) {
		switch len(data) {
		case datagramSize:
			count++
		case 1:
			_, _ = c.WriteFromTo(binary.BigEndian.AppendUint64(nil, count), to, from) // the client asks again
		case 8:
			b := make([]byte, datagramSize)
			repeatFor(time.Duration(binary.BigEndian.Uint64(data)), func() { _, _ = c.WriteFromTo(b, to, from) })
		}
	})
}

// repeatFor looks at the clock seldom, so that it costs nothing.
func repeatFor(d time.Duration, f func()) {
	for end := time.Now().Add(d); time.Now().Before(end); {
		for range 64 {
			f()
		}
	}
}
