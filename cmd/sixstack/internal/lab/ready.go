package lab

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/sixstack/sixstack/nd"
)

// readyPoll is long enough that asking the kernel for its tables costs little.
const readyPoll = 100 * time.Millisecond

// WaitReady waits until the network first has all that the demo uses: a global
// address on every node, a way out of the LAN, and the name nas.
func (l *Lab) WaitReady(ctx context.Context) error {
	for {
		missing := l.State().missing()
		if missing == "" {
			return nil
		}
		select {
		case <-time.After(readyPoll):
		case <-l.closing.Done():
			return errClosed
		case <-ctx.Done():
			return fmt.Errorf("the network is not ready, since %s: %w", missing, ctx.Err())
		}
	}
}

func (s State) missing() string {
	for _, n := range s.Nodes {
		has := func(origin nd.Origin) bool {
			return slices.ContainsFunc(n.Addresses, func(a Address) bool { return a.Origin == origin && a.State == nd.Preferred })
		}
		isClient := n.Kind == KindHost || n.Kind == KindLinux
		switch {
		case slices.ContainsFunc(n.Addresses, func(a Address) bool { return a.State == nd.Tentative }):
			return n.Name + " is still checking an address"
		case !isClient:
		case !has(nd.SLAAC):
			return n.Name + " has formed no address"
		case n.Name == "nas" && !has(nd.DHCP):
			return "nas has no lease"
		case !slices.ContainsFunc(n.Routes, func(r Route) bool { return r.Prefix.Bits() == 0 }):
			return n.Name + " has no default route"
		case len(n.DNS) == 0 || len(n.Search) == 0:
			return n.Name + " knows no name server"
		}
	}
	return ""
}
