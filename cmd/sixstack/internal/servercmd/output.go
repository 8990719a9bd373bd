package servercmd

import (
	"errors"
	"fmt"
	"strings"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/leases"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dns"
)

type leaseEvent struct {
	leases.Row
	kind server.EventKind
}

func (e leaseEvent) Kind() string { return "lease-" + e.kind.String() }

func (e leaseEvent) String() string {
	client := e.DUID.String()
	if e.Name != "" {
		client += " (" + e.Name + ")"
	}
	if e.kind == server.Assigned || e.kind == server.Renewed {
		client += " until " + e.Until()
	}
	return e.kind.String() + " " + e.What() + " for " + client
}

func (s *command) printLease(e server.Event) {
	row := leases.RowOf(e.Lease)
	row.State = "" // The kind says it.
	s.out.Event(e.Lease.Network, leaseEvent{row, e.Kind})
}

func (s *command) report(t *term, e server.Event) {
	switch e.Kind {
	case server.LinkFailed:
		s.links.Fail(e.Err)
	case server.StoreFailed:
		t.storeFailure.Store(&e.Err)
		if !errors.Is(e.Err, server.ErrClaimLost) { // That is said when the term ends.
			s.complain(e.Kind.String(), e.Err)
		}
	case server.StoreRecovered:
		t.storeFailure.Store(nil)
		s.out.Note("server", e.Kind.String(), "the lease store works again")
	case server.EventsLost:
		s.out.Note("server", e.Kind.String(), "output was too slow, so some leases were not printed")
	default:
		if !s.quiet {
			s.printLease(e)
		}
	}
}

func (s *command) reportUpdate(r dns.UpdateResult) {
	kind, verb, done := "name-added", "add", "added"
	if r.Remove {
		kind, verb, done = "name-removed", "remove", "removed"
	}
	what := fmt.Sprintf("%s (%v)", strings.TrimSuffix(r.Binding.Name, "."), r.Binding.Addr)
	switch {
	case r.Retry > 0:
		s.complain("name-failed", fmt.Errorf("cannot %s %s in DNS yet, trying again in %v: %w", verb, what, r.Retry, r.Err))
	case r.Err != nil:
		s.complain("name-failed", fmt.Errorf("cannot %s %s in DNS: %w", verb, what, r.Err))
	case !s.quiet:
		s.out.Note("server", kind, "%s %s in DNS", done, what)
	}
}

// complain tells both the operator and whoever reads the events.
func (s *command) complain(kind string, err error) {
	fmt.Fprintf(s.out.Stderr, "sixstack server: %v\n", err)
	if s.out.JSON {
		s.out.Note("server", kind, "%v", err)
	}
}

func summarize(c server.Config) string {
	var subnets, delegations, hosts int
	for _, n := range c.Networks {
		subnets, delegations, hosts = subnets+len(n.Subnets), delegations+len(n.Delegations), hosts+len(n.Hosts)
	}
	return fmt.Sprintf("%s, %s, %s, %s",
		cli.Count(len(c.Networks), "network"), cli.Count(subnets, "subnet"), cli.Count(delegations, "delegation"), cli.Count(hosts, "static host"))
}
