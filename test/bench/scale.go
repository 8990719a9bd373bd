//go:build linux && (amd64 || arm64)

package main

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// The names of these works end in how many there are.
func connectionWorks() []work {
	return []work{{name: "idle-connection-100000", unit: "bytes of heap and stacks for each end, after one exchange"}}
}

func growthWorks() []work {
	const exchange = "µs for one round trip on a random one of so many connections, with its timers"
	return []work{
		{name: "lookup-10000", unit: exchange},
		{name: "lookup-100000", unit: exchange},
		{name: "host-memory-10000", unit: "KiB for each idle host with a SLAAC address and a lease"},
		{name: "host-idle-10000", unit: "percent of a core, for all of them"},
		{name: "host-start-1000", unit: "seconds of CPU until all are ready"},
		{name: "host-start-10000", unit: "seconds of CPU until all are ready"},
	}
}

func runAtScale(end, name string) (r result, err error) {
	at := strings.LastIndex(name, "-")
	n, err := strconv.Atoi(name[at+1:])
	if err != nil {
		return r, err
	}
	if strings.HasPrefix(name, "host-") {
		r.Value, err = manyHosts(name[:at], n)
	} else {
		r.Value, err = manyConnections(end, name[:at], n)
	}
	return r, err
}

func memoryInUse() float64 {
	var m runtime.MemStats
	for range 3 { // pools empty in two
		runtime.GC()
	}
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc + m.StackInuse)
}

func ownCPU() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it cannot fail for ourselves
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

type connection struct{ near, far net.Conn }

func (c connection) exchange(b []byte) error {
	for _, way := range [...][2]net.Conn{{c.near, c.far}, {c.far, c.near}} {
		if _, err := way[0].Write(b); err != nil {
			return err
		}
		if _, err := io.ReadFull(way[1], b); err != nil {
			return err
		}
	}
	return nil
}

func manyConnections(end, figure string, n int) (float64, error) {
	const perPort = 10000
	near, far, err := twoStacks(end, nil)
	if err != nil {
		return 0, err
	}
	conns, b := make([]connection, n), make([]byte, messageSize)
	before := memoryInUse()
	var listener net.Listener
	for at := range conns {
		c, port := &conns[at], 1000+at/perPort
		if at%perPort == 0 {
			listener, err = far.Listen("tcp", fmt.Sprintf(":%d", port))
		}
		if err == nil {
			c.near, err = near.DialContext(context.Background(), "tcp", fmt.Sprintf("[%s]:%d", farAddr, port))
		}
		if err == nil {
			c.far, err = listener.Accept()
		}
		if err == nil {
			err = c.exchange(b)
		}
		if err != nil {
			return 0, err
		}
	}
	time.Sleep(time.Second) // for the last ACKs
	defer runtime.KeepAlive(conns)
	if figure == "idle-connection" {
		return (memoryInUse() - before) / float64(2*n), nil
	}
	r, err := timed(time.Second, func() error { return conns[rand.IntN(n)].exchange(b) })
	return 1000 / r.Value, err
}

// manyHosts starts homes of 100 hosts, each with its router. One link for all
// would measure multicast, which grows with the square.
func manyHosts(figure string, n int) (float64, error) {
	const perLink = 100
	memory, cpu := memoryInUse(), ownCPU()
	hosts := make([]*sixstack.Host, n)
	var sw *vswitch.Switch
	var err error
	for at := 0; at < n && err == nil; at++ {
		if at%perLink == 0 {
			sw = vswitch.New(1)
			_, err = sixstack.OpenRouter(sixstack.RouterConfig{
				Prefixes: []netip.Prefix{netip.MustParsePrefix("2001:db8::/64")}, LANs: []sixstack.LAN{{Device: sw.Port("lan")}},
			})
		}
		if err == nil {
			hosts[at], err = sixstack.Open(sw.Port("eth0"), sixstack.Config{})
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	for at := 0; at < n && err == nil; at++ {
		err = hosts[at].WaitReady(ctx)
	}
	defer runtime.KeepAlive(hosts)
	switch {
	case err != nil || figure == "host-start":
		return (ownCPU() - cpu).Seconds(), err
	case figure == "host-memory":
		return (memoryInUse() - memory) / float64(n) / 1024, nil
	}
	const settle, watch = 50 * time.Second, 10 * time.Second // past the routers' first advertisements
	time.Sleep(settle)
	cpu = ownCPU()
	time.Sleep(watch)
	return 100 * float64(ownCPU()-cpu) / float64(watch), nil
}
