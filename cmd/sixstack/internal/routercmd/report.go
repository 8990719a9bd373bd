package routercmd

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/stack"
)

// announceReady says when the router is ready, and meanwhile what it waits for.
func (c *command) announceReady(ctx context.Context) {
	const patience = 10 * time.Second
	for said := ""; ctx.Err() == nil; {
		wait, cancel := context.WithTimeout(ctx, patience)
		err := c.router.WaitReady(wait)
		if err != nil {
			<-wait.Done() // for a deleted device it fails at once
		}
		cancel()
		if err == nil {
			for _, link := range c.router.Snapshot() {
				c.out.Event(link.Name, readyOn(link))
			}
			return
		}
		if notReady, ok := errors.AsType[*stack.NotReadyError](err); ok && notReady.Missing != said && ctx.Err() == nil {
			said = notReady.Missing
			c.out.Note("", "waiting", "not ready yet: %s", said)
		}
	}
}

type ready struct {
	Addresses []netip.Addr `json:"addresses"`
}

func readyOn(link stack.InterfaceState) (e ready) {
	for _, a := range link.Addresses {
		if a.Usable() {
			e.Addresses = append(e.Addresses, a.Addr)
		}
	}
	return e
}

func (ready) Kind() string     { return "ready" }
func (e ready) String() string { return fmt.Sprintf("ready with %v", e.Addresses) }

func (c *command) collect(all cli.Metrics) {
	report := func(name, help string, value uint64, labels cli.Labels) {
		all("router_"+name, help, float64(value), labels)
	}
	traffic := c.router.Counters()
	in, out := cli.Labels{"direction": "in"}, cli.Labels{"direction": "out"}
	const frames, bytes = "Frames over all links.", "Bytes over all links."
	report("frames_total", frames, traffic.FramesIn, in)
	report("frames_total", frames, traffic.FramesOut, out)
	report("bytes_total", bytes, traffic.BytesIn, in)
	report("bytes_total", bytes, traffic.BytesOut, out)
	for reason, n := range traffic.Drops {
		report("dropped_total", "Packets and events discarded.", n, cli.Labels{"reason": reason})
	}
	var defaultRoutes uint64
	for _, link := range c.router.Snapshot() {
		var up uint64
		if link.Up {
			up = 1
		}
		report("link_up", "Whether a link has its device and a carrier.", up, cli.Labels{"link": link.Name})
		for _, route := range link.Routes {
			if route.Prefix.Bits() == 0 && link.Up {
				defaultRoutes++
			}
		}
	}
	report("default_routes", "Ways upstream.", defaultRoutes, nil)
	prefixes := c.router.Prefixes()
	report("prefixes", "Prefixes that links are numbered from.", uint64(len(prefixes)), nil)
	for _, p := range prefixes {
		if !p.ValidUntil.IsZero() {
			all("router_prefix_valid_seconds", "Time left of a delegation.", time.Until(p.ValidUntil).Seconds(), cli.Labels{"prefix": p.Prefix.String()})
		}
	}
	leases, names := c.router.ServerCounters()
	for state, n := range leases.Leases {
		all("router_leases", "Leases on the LANs that are not free.", float64(n), cli.Labels{"state": state.String()})
	}
	for kind, n := range leases.Received {
		report("dhcpv6_received_total", "DHCPv6 messages from the LANs.", n, cli.Labels{"type": strings.ToLower(kind.String())})
	}
	for reason, n := range leases.Drops {
		report("dhcpv6_dropped_total", "DHCPv6 messages discarded.", n, cli.Labels{"reason": reason})
	}
	for outcome, n := range map[string]uint64{
		"answered": names.Answered, "forwarded": names.Forwarded, "failed": names.Failed,
		"refused": names.Refused, "malformed": names.Malformed, "busy": names.Busy, "unsent": names.Unsent,
	} {
		report("name_questions_total", "Messages to the name server.", n, cli.Labels{"outcome": outcome})
	}
}
