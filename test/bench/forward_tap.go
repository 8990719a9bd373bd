//go:build linux && (amd64 || arm64)

package main

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/tun"
)

// forwardOnTAPs has Linux play the next hops, and discard what they get. As long
// as the LAN's TAP drops frames, the router is the limit and not the generator.
func (l *lab) forwardOnTAPs(end, work string) result {
	ns := netlab.New(l.t)
	ns.AddTAP(lanDevice)
	ns.AddTAP(wanDevice)
	ns.Sysctl("net/ipv6/conf/"+lanDevice+"/disable_ipv6", "1")
	router := ns.Start(l.self(), "router", end)
	router.WaitFor("^ready$", netlab.Patience)
	for n := range nextHops {
		ns.AddAddress(wanDevice, nextHop(n).String()+"/64")
		ns.IP("-6 route add blackhole %s", remote(n))
	}
	return l.runClient(ns, "flood", end, work)
}

// routeOnTAPs runs until the process is ended.
func routeOnTAPs(end string) error {
	lan, lanErr := tun.OpenTAP(lanDevice, tun.Options{})
	wan, err := tun.OpenTAP(wanDevice, tun.Options{})
	if err := cmp.Or(lanErr, err); err != nil {
		return err
	}
	if err := startRouter(end, lan, wan); err != nil {
		return err
	}
	fmt.Println("ready")
	select {}
}

// floodTAP is the generator: a packet socket on the LAN's TAP.
func floodTAP(d time.Duration) (result, error) {
	lan, err := net.InterfaceByName(lanDevice)
	if err != nil {
		return result{}, err
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW, 0)
	if err != nil {
		return result{}, err
	}
	defer unix.Close(fd)
	err = unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_QDISC_BYPASS, 1)
	if err := cmp.Or(err, unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: lan.Index})); err != nil {
		return result{}, err
	}
	r, err := compareFlows(func(flows int, d time.Duration) (float64, error) { return floodSocket(fd, flows, d) }, d)
	counts, countErr := countTAP(os.Getpid(), lanDevice)
	r.OnTAP, r.Dropped = true, counts.dropped
	return r, cmp.Or(err, countErr)
}

func floodSocket(fd, flows int, d time.Duration) (float64, error) {
	f := newDatagram()
	before, beforeErr := countTAP(os.Getpid(), wanDevice)
	start := time.Now()
	repeatFor(d, func() {
		f.pickFlow(flows)
		_, _ = unix.Write(fd, f) // it fails when the TAP is full
	})
	after, err := countTAP(os.Getpid(), wanDevice)
	return (after.written - before.written) / time.Since(start).Seconds(), cmp.Or(beforeErr, err)
}
