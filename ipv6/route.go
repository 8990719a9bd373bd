package ipv6

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/internal/rank"
)

// Preference ranks routes to the same prefix (RFC 4191 §2.1).
type Preference int8

// The three preferences.
const (
	Low    Preference = -1
	Medium Preference = 0
	High   Preference = 1
)

// String returns "low", "medium" or "high".
func (p Preference) String() string { return [...]string{"low", "medium", "high"}[cmp.Compare(p, 0)+1] }

// MarshalText implements encoding.TextMarshaler.
func (p Preference) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// Route says how to reach a prefix. A default router is a route to ::/0, and an
// on-link prefix is a route with no router.
type Route struct {
	Prefix     netip.Prefix `json:"prefix"`
	Router     netip.Addr   `json:"router,omitzero"`
	Preference Preference   `json:"preference"`
	// Reject makes the prefix unreachable, but for longer routes. It has no Router.
	Reject bool `json:"reject,omitzero"`
	// Learned is set on routes from Router Advertisements. They never replace a
	// configured route.
	Learned bool `json:"learned"`
	// Expires is the zero time for a route that stays.
	Expires time.Time `json:"expires,omitzero"`
}

// OnLink reports whether the prefix's nodes are reached without a router.
func (r Route) OnLink() bool { return !r.Router.IsValid() && !r.Reject }

// Compare orders routes best first: by the longest prefix, then on-link before
// routed, then by preference (RFC 4191 §3.2).
func (r Route) Compare(other Route) int {
	return cmp.Or(other.Prefix.Bits()-r.Prefix.Bits(),
		rank.Prefer(r.OnLink() && r.Prefix.Bits() > 0, other.OnLink() && other.Prefix.Bits() > 0),
		cmp.Compare(other.Preference, r.Preference))
}

// Table holds the routes of one interface, best first. A host has few, so a
// sorted slice does; lookups are cached per flow anyway.
type Table struct{ routes []Route }

func (t *Table) index(r Route) int {
	return slices.IndexFunc(t.routes, func(have Route) bool {
		return have.Prefix == r.Prefix && have.Router == r.Router && have.Learned == r.Learned
	})
}

// Find returns the route that Set would replace with r.
func (t *Table) Find(r Route) (Route, bool) {
	if i := t.index(r); i >= 0 {
		return t.routes[i], true
	}
	return Route{}, false
}

// Set adds r, or updates its preference and expiry. Equals keep their order of
// arrival, so that traffic does not wander between routers.
func (t *Table) Set(r Route) {
	if i := t.index(r); i >= 0 {
		t.routes[i] = r
	} else {
		t.routes = append(t.routes, r)
	}
	slices.SortStableFunc(t.routes, Route.Compare)
}

// Remove deletes the routes that match, and returns them.
func (t *Table) Remove(match func(Route) bool) (removed []Route) {
	t.routes = slices.DeleteFunc(t.routes, func(r Route) bool {
		if !match(r) {
			return false
		}
		removed = append(removed, r)
		return true
	})
	return removed
}

// All yields every route, best first.
func (t *Table) All() iter.Seq[Route] { return slices.Values(t.routes) }
