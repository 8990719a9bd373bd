package main

import (
	"context"
	"log/slog"
	"net/netip"
	"strings"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/stack"
)

// leaseRow is a lease as the server and "sixstack leases" show it. It has an
// address or a prefix, and a time that is missing is never.
type leaseRow struct {
	Address        netip.Addr    `json:"address,omitzero"`
	Prefix         netip.Prefix  `json:"prefix,omitzero"`
	State          string        `json:"state,omitempty"`
	Network        string        `json:"network"`
	DUID           dhcpv6.DUID   `json:"duid"`
	Type           dhcpv6.IAType `json:"type"`
	IAID           uint32        `json:"iaid"`
	PreferredUntil time.Time     `json:"preferred_until,omitzero"`
	ValidUntil     time.Time     `json:"valid_until,omitzero"`
	Name           string        `json:"name,omitempty"`
	Router         netip.Addr    `json:"router,omitzero"`
}

func rowOf(l server.Lease) leaseRow {
	row := leaseRow{
		State: l.State.String(), Network: l.Network, DUID: l.Client, Type: l.Type, IAID: l.IAID,
		PreferredUntil: l.PreferredUntil.UTC(), ValidUntil: l.ValidUntil.UTC(), Name: l.Name, Router: l.Router,
	}
	if l.Type == dhcpv6.IAPD {
		row.Prefix = l.Prefix
	} else {
		row.Address = l.Prefix.Addr()
	}
	return row
}

func (r leaseRow) what() string {
	if r.Prefix.IsValid() {
		return r.Prefix.String()
	}
	return r.Address.String()
}

func (r leaseRow) until() string {
	if r.ValidUntil.IsZero() {
		return "forever"
	}
	return r.ValidUntil.Format(time.RFC3339)
}

type leaseEvent struct {
	leaseRow
	kind server.EventKind
}

func (e leaseEvent) Kind() string { return "lease-" + e.kind.String() }

func (e leaseEvent) String() string {
	client := e.DUID.String()
	if e.Name != "" {
		client += " (" + e.Name + ")"
	}
	if e.kind == server.Assigned || e.kind == server.Renewed {
		client += " until " + e.until()
	}
	return e.kind.String() + " " + e.what() + " for " + client
}

func (p *printer) lease(e server.Event) {
	row := rowOf(e.Lease)
	row.State = "" // The kind says it.
	p.print(stack.Event{Time: time.Now(), Interface: e.Lease.Network, Detail: leaseEvent{row, e.Kind}})
}

// tracer returns a logger that prints debug records as events, with --trace.
func (p *printer) tracer(role string) *slog.Logger {
	if !p.all {
		return nil
	}
	return slog.New(traceHandler{slog.DiscardHandler, p, role})
}

type traceHandler struct {
	slog.Handler
	out  *printer
	role string
}

func (traceHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level == slog.LevelDebug
}

func (h traceHandler) Handle(_ context.Context, r slog.Record) error {
	words := []string{strings.TrimPrefix(r.Message, "dhcpv6 "+h.role+": ")}
	r.Attrs(func(a slog.Attr) bool {
		words = append(words, a.Key+" "+a.Value.String())
		return true
	})
	h.out.note(h.role, "trace", "%s", strings.Join(words, ", "))
	return nil
}
