package servercmd

import (
	"errors"
	"fmt"
	"iter"
	"sync/atomic"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/kernel"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

// errRoutesOnTAP is since the operating system is not the one on a TAP's link.
var errRoutesOnTAP = errors.New("install-routes is for interfaces of the operating system, and cannot go with a TAP; use a hook for that")

// routeService mirrors the delegated prefixes in the operating system's routes.
type routeService struct {
	table    *kernel.Routes
	failures atomic.Uint64
}

// openRoutes leaves s.routes nil unless they are wanted.
func (s *command) openRoutes() (err error) {
	if !s.started.InstallRoutes {
		return nil
	}
	r := &routeService{}
	r.table, err = s.links.OpenRoutes(s.started.Ifaces, func(err error) {
		r.failures.Add(1)
		s.complain("route-failed", err)
	})
	if err != nil {
		return fmt.Errorf("install-routes: %w", err)
	}
	s.routes = r
	return nil
}

// closeRoutes comes after the server's Close. The routes stay, as the leases do.
func (s *command) closeRoutes() {
	if s.routes != nil {
		_ = s.routes.table.Close() // Its failures have been said.
	}
}

// dropRoutes is for when another server has the leases, and so the routes.
func (s *command) dropRoutes() {
	if s.routes != nil {
		s.routes.table.Replace(nil)
	}
}

func (r *routeService) sync(all iter.Seq[server.Lease]) {
	var routes []kernel.Route
	for l := range all {
		if route, ok := routeFor(l); ok && l.State == server.Active {
			routes = append(routes, route)
		}
	}
	r.table.Replace(routes)
}

func (r *routeService) follow(e server.Event) {
	if !changesLease(e) || e.Lease.Type != dhcpv6.IAPD {
		return
	}
	if route, ok := routeFor(e.Lease); ok && grantsLease(e) {
		r.table.Set(route)
	} else {
		r.table.Remove(e.Lease.Prefix)
	}
}

func routeFor(l server.Lease) (kernel.Route, bool) {
	link, via, known := l.NextHop()
	return kernel.Route{Prefix: l.Prefix, Link: link, Via: via, ValidUntil: l.ValidUntil}, known && l.Type == dhcpv6.IAPD
}
