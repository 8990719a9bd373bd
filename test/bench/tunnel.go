//go:build linux && (amd64 || arm64)

package main

import (
	"context"
	"net"
	"net/netip"
	"strings"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/services"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/tunnel"
	"github.com/sixstack/sixstack/test/bench/wgnetstack"
)

// The far ends on a TUN are all ours. IPv6 is named as a rival, to give the ratio.
const (
	gvisorWireGuard = "gvisor-wireguard"
	tunIPv4         = "sixstack-ipv4"
	tunIPv6         = "same-by-ipv6"
	plainSuffix     = "-no-offload"

	nearPrefix4 = "192.0.2.1/24"
	farAddr4    = "192.0.2.2"
)

func wireGuardWorks() []work {
	return []work{
		{"wireguard-ipv6", "Gbit/s, with the same stack at both ends", streams(1, download)},
		{"wireguard-ipv4", "Gbit/s", streams(1, download)},
		{"wireguard-round-trip", "thousands a second", roundTrips("tcp")},
	}
}

func translatorWorks() []work {
	return []work{
		{"tun-in", "Gbit/s from Linux over a TUN", streams(1, upload)},
		{"tun-out", "Gbit/s to Linux", streams(1, download)},
	}
}

func (l *lab) throughTunnels() {
	l.compare(wireGuardWorks(), []string{ours, gvisorWireGuard}, l.afresh(func(l *lab, end, work string) result {
		return l.runClient(netlab.New(l.t), "wireguard", end, work)
	}))
	for _, suffix := range []string{"", plainSuffix} {
		l.compare(translatorWorks(), []string{tunIPv4 + suffix, tunIPv6 + suffix}, l.afresh((*lab).measureOnTUN))
	}
}

func runInWireGuard(end, name string, s settings) (result, error) {
	create := tunnel.Sixstack
	if end == gvisorWireGuard {
		create = wgnetstack.Create
	}
	ends, err := tunnel.Join(create, create)
	if err != nil {
		return result{}, err
	}
	if err := services.Start(ends[1], []string{"echo", "chargen"}); err != nil {
		return result{}, err
	}
	far := ends[1].IPv6
	if strings.HasSuffix(name, "ipv4") {
		far = ends[1].IPv4
	}
	stop, err := startProfile(end, s.profile)
	if err != nil {
		return result{}, err
	}
	defer stop()
	return runWork(wireGuardWorks(), name, func(network, port string) (net.Conn, error) {
		return ends[0].DialContext(context.Background(), network, net.JoinHostPort(far.String(), port))
	}, s.duration)
}

func (l *lab) measureOnTUN(end, work string) result {
	near := netlab.New(l.t)
	far := near.Start(l.self(), "-cpuprofile", l.profile, "far", end)
	far.WaitFor("^ready$", netlab.Patience)
	near.AddAddress(device, nearPrefix)
	near.IP("addr add %s dev %s", nearPrefix4, device)
	defer far.Stop() //nolint:errcheck // How it ends does not matter.
	return l.measureAt(site{near, far, true, congestionIn(near)}, end, work)
}

func openOnTUN(end string) (*sixstack.Host, error) {
	return sixstack.OpenTUN(device, sixstack.Config{
		Static: true, NoOffload: strings.HasSuffix(end, plainSuffix),
		Addresses: []netip.Prefix{netip.MustParsePrefix(farPrefix), netip.MustParsePrefix(farAddr4 + "/24")},
	})
}

// addressOf returns where the client finds a far end.
func addressOf(end string) string {
	if strings.HasPrefix(end, tunIPv4) {
		return farAddr4
	}
	return farAddr
}
