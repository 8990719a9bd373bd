package sixstack

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/router"
	"github.com/sixstack/sixstack/stack"
)

// SubnetEvent reports that a router has given a LAN a prefix, or is retiring one.
type SubnetEvent struct {
	Prefix  netip.Prefix `json:"prefix"`
	Retired bool         `json:"retired"`
}

// Kind returns "subnet".
func (SubnetEvent) Kind() string { return "subnet" }

func (e SubnetEvent) String() string {
	if e.Retired {
		return fmt.Sprintf("retiring %v, which is no longer ours (RFC 9096 §3.5)", e.Prefix)
	}
	return fmt.Sprintf("numbering the link %v (RFC 7084 §4.3)", e.Prefix)
}

// LeaseEvent reports a change to a lease of a router's DHCPv6 server.
type LeaseEvent struct {
	// Change is a [server.EventKind] in words, such as "assigned".
	Change string `json:"change"`
	// Prefix is the delegated prefix, or the address as a /128.
	Prefix     netip.Prefix `json:"prefix"`
	Client     dhcpv6.DUID  `json:"duid"`
	Name       string       `json:"name,omitzero"`
	ValidUntil time.Time    `json:"valid_until,omitzero"`
}

// Kind returns "served-lease".
func (LeaseEvent) Kind() string { return "served-lease" }

func (e LeaseEvent) String() string {
	what, who := e.Prefix.String(), e.Name
	if e.Prefix.IsSingleIP() {
		what = e.Prefix.Addr().String()
	}
	if who == "" {
		who = e.Client.String()
	}
	return fmt.Sprintf("lease of %s to %s: %s", what, who, e.Change)
}

// WarningEvent reports something that a router could not do. It goes on.
type WarningEvent struct {
	Error string `json:"error"`
}

// Kind returns "warning".
func (WarningEvent) Kind() string { return "warning" }

func (e WarningEvent) String() string { return "warning: " + e.Error }

func routerEvents() router.Events {
	return router.Events{
		Numbered: func(p netip.Prefix) stack.Detail { return SubnetEvent{Prefix: p} },
		Retired:  func(p netip.Prefix) stack.Detail { return SubnetEvent{Prefix: p, Retired: true} },
		Warning:  func(err error) stack.Detail { return WarningEvent{err.Error()} },
		Lease: func(e server.Event) stack.Detail {
			return LeaseEvent{e.Kind.String(), e.Lease.Prefix, e.Lease.Client, e.Lease.Name, e.Lease.ValidUntil}
		},
	}
}
