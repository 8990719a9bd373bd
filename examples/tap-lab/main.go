// Command tap-lab builds a small network with radvd and Dibbler, and lets a host
// configure itself in it. It needs root, on Linux:
//
//	apt install iproute2 iputils-ping radvd dibbler-server
//	go run -exec sudo ./examples/tap-lab
//
// The network is a namespace that lives only as long as this process, so the
// machine's own interfaces and files are not touched.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

// The M flag sends hosts to DHCPv6, and the prefix lets them form an address too.
const radvdConfig = `
interface br0 {
	AdvSendAdvert on;
	AdvManagedFlag on;
	prefix 2001:db8:1::/64 {};
};`

// T1 is short, so that there is a renewal to watch.
//
//nolint:misspell // Dibbler's keyword
const dibblerConfig = `
iface "br0" {
	t1 3
	t2 30
	prefered-lifetime 300
	valid-lifetime 600
	class {
		pool 2001:db8:1::100-2001:db8:1::1ff
	}
	option dns-server 2001:db8:1::53
	option domain lab.example
}
`

func main() {
	log.SetFlags(0)
	stay := flag.Bool("stay", false, "keep the lab running until interrupted")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := netlab.Run(os.Stderr, func(t netlab.T) { run(ctx, t, os.Stdout, *stay) })
	stop()
	if err != nil {
		log.Fatal("tap-lab: ", err)
	}
}

func run(ctx context.Context, t netlab.T, out io.Writer, stay bool) {
	lab := netlab.New(t)
	lab.AddTAP("tap0")
	lab.AddBridge("br0", "tap0")
	lab.AddAddress("br0", "2001:db8:1::1/64")
	lab.StartRadvd(radvdConfig)
	dibbler := lab.StartDibbler(dibblerConfig)
	fmt.Fprintln(out, "== radvd and Dibbler are running; starting a host on tap0")

	// Outside a lab, this is sixstack.OpenTAP("tap0", config).
	host, err := sixstack.Open(lab.OpenTAP("tap0", tun.Options{}), sixstack.Config{OnEvent: func(e stack.Event) {
		if _, routine := e.Detail.(nd.NeighborEvent); !routine {
			fmt.Fprintln(out, e.Time.Format("15:04:05.000"), e)
		}
	}})
	if err != nil {
		t.Fatalf("%v", err)
	}
	defer host.Close()
	wait, cancel := context.WithTimeout(ctx, netlab.Patience)
	defer cancel()
	if err := host.WaitReady(wait); err != nil {
		t.Fatalf("%v", err)
	}

	for _, addr := range host.Interface("tap0").Addrs() {
		if addr.IsGlobalUnicast() {
			fmt.Fprintf(out, "== Linux pings %v\n%s", addr, lab.Run("ping", "-n", "-c", "1", "-w", "30", addr.String()))
		}
	}
	dibbler.WaitFor("Received RENEW", netlab.Patience)
	fmt.Fprintln(out, "== Dibbler has seen a Renew")
	if stay {
		fmt.Fprintf(out, "== for a shell in the lab, run: sudo nsenter --net=%s\n", lab.Path())
		<-ctx.Done()
	}

	if err := host.Close(); err != nil {
		t.Fatalf("%v", err)
	}
	dibbler.WaitFor("Received RELEASE", netlab.Patience)
	fmt.Fprintln(out, "== Dibbler has the lease back; removing the lab")
}
