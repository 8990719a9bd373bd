//go:build linux && (amd64 || arm64)

package main

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/services"
	"github.com/sixstack/sixstack/test/bench/netstack"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// node is a stack inside this process.
type node interface {
	services.Network
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
}

func lossRates() map[string]float64 {
	return map[string]float64{"goodput-0%": 0, "goodput-0.1%": 0.001, "goodput-1%": 0.01}
}

func pipeWorks() []work {
	return []work{
		{"two-stacks", "Gbit/s inside one process", streams(1, download)},
		{"two-stacks-round-trip", "thousands a second", roundTrips("tcp")},
	}
}

func slowLinkWorks() []work {
	const slowLink = "Mbit/s over 100 Mbit/s and 40 ms, with this loss each way"
	return []work{
		{"goodput-0%", slowLink, goodput},
		{"goodput-0.1%", slowLink, goodput},
		{"goodput-1%", slowLink, goodput},
	}
}

// goodput leaves out slow start, and runs five times as long as other work.
func goodput(dial dialer, d time.Duration) (result, error) {
	c, err := dial("tcp", "19")
	if err != nil {
		return result{}, err
	}
	defer c.Close()
	if _, err := drain(c, time.Now().Add(2*d)); err != nil {
		return result{}, err
	}
	bytes, err := drain(c, time.Now().Add(5*d))
	return result{Value: 8 * bytes / 1e6 / (5 * d).Seconds()}, err
}

// runInMemory averages over many links at once where there is loss, since luck
// decides much, and such a link costs the processor next to nothing.
func runInMemory(end, name string, d time.Duration) (result, error) {
	if lossRates()[name] == 0 {
		return runOnLink(end, name, d)
	}
	var (
		results [12]result
		errs    [len(results)]error
		running sync.WaitGroup
		mean    result
	)
	for n := range results {
		running.Go(func() { results[n], errs[n] = runOnLink(end, name, d) })
	}
	running.Wait()
	for _, r := range results {
		mean.Value += r.Value / float64(len(results))
	}
	return mean, errors.Join(errs[:]...)
}

func runOnLink(end, name string, d time.Duration) (result, error) {
	var link *vswitch.Impairment
	if loss, slow := lossRates()[name]; slow {
		link = &vswitch.Impairment{Rate: 100e6, Delay: 20 * time.Millisecond, Loss: loss}
	}
	near, far, err := twoStacks(end, link)
	if err != nil {
		return result{}, err
	}
	if err := services.Start(far, []string{"echo", "chargen"}); err != nil {
		return result{}, err
	}
	return runWork(append(pipeWorks(), slowLinkWorks()...), name, func(network, port string) (net.Conn, error) {
		return near.DialContext(context.Background(), network, "["+farAddr+"]:"+port)
	}, d)
}

// twoStacks joins two stacks by their fastest link, or else by our switch.
func twoStacks(end string, slow *vswitch.Impairment) (near, far node, err error) {
	sw := vswitch.New(uint64(time.Now().UnixNano()), vswitch.Offloads())
	if slow != nil {
		sw = vswitch.New(uint64(time.Now().UnixNano()))
	}
	ports := [2]*vswitch.Port{sw.Port(device), sw.Port(device)}
	var links [2]gstack.LinkEndpoint
	if links[0], links[1] = netstack.Pipe(end != gvisorPipe); slow != nil {
		ports[0].Impair(*slow)
	}
	congestion := "reno"
	if end == gvisorCubic {
		congestion = "cubic"
	}
	open := func(n int, prefix string) (node, error) {
		addr := netip.MustParsePrefix(prefix)
		if end == ours {
			return sixstack.Open(ports[n], sixstack.Config{Addresses: []netip.Prefix{addr}, DADProbes: -1})
		}
		if slow != nil {
			links[n] = netstack.OnDevice(ports[n], net.HardwareAddr{2, 0, 0, 0, 0, byte(n + 1)})
		}
		return netstack.New(links[n], addr, congestion)
	}
	near, nearErr := open(0, nearPrefix)
	far, err = open(1, farPrefix)
	return near, far, cmp.Or(nearErr, err)
}
