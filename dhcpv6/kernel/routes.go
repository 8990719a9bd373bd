package kernel

import (
	"fmt"
	"hash/fnv"
	"net/netip"
	"sync"
	"time"

	"github.com/sixstack/sixstack/internal/serial"
	"github.com/sixstack/sixstack/internal/timers"
)

// Route leads to a delegated prefix.
type Route struct {
	Prefix netip.Prefix
	// Link names the interface, and Via a neighbor on it: the client, or a relay.
	Link string
	Via  netip.Addr
	// ValidUntil is when the route ends, even if the process has. The zero time is never.
	ValidUntil time.Time
}

// RoutesConfig describes a keeper of [Routes].
type RoutesConfig struct {
	// Owner keeps the routes of two processes apart, and must be the same after a
	// restart: a route of an owner that never returns stays until its lifetime ends.
	Owner string
	// OnError, if not nil, hears once why a route cannot be installed or removed. It
	// is called with no lock held; a slow one misses errors.
	OnError func(error)
}

// Routes keeps one route for each of some prefixes in Linux's main table, and puts
// them back when their interface returns. They have the protocol number 166 and a
// metric of their owner's, and it touches no others. The metric is high, so an
// administrator's route to the same prefix wins.
//
// Its methods are safe for concurrent use, and none but Close waits for the kernel.
type Routes struct {
	watcher *Watcher
	table   *routeTable
	errors  *serial.Queue[error]
	wake    chan struct{}
	done    chan struct{}
	links   map[string]*routedLink // belongs to run

	mu       sync.Mutex
	closed   bool
	wanted   map[netip.Prefix]*wantedRoute
	byLink   map[string]map[netip.Prefix]*wantedRoute
	leftOver []netip.Prefix // by an earlier run
	dirty    map[netip.Prefix]bool
	emptied  map[string]bool // links that have lost their last route
	expiries timers.Queue
}

type wantedRoute struct {
	Route
	expiry  timers.Timer
	failure string // why it is not installed
}

// routedLink is a link that has routes.
type routedLink struct {
	*followed
	hook func(update)
}

// OpenRoutes starts to keep routes, in the watcher's network namespace. It needs
// Linux and CAP_NET_ADMIN. The routes of the owner's earlier run stay until
// [Routes.Replace] says which are still wanted.
func OpenRoutes(w *Watcher, config RoutesConfig) (*Routes, error) {
	const errorBacklog = 64
	r := &Routes{
		watcher: w, wake: make(chan struct{}, 1), done: make(chan struct{}), links: map[string]*routedLink{},
		wanted: map[netip.Prefix]*wantedRoute{}, byLink: map[string]map[netip.Prefix]*wantedRoute{},
		dirty: map[netip.Prefix]bool{}, emptied: map[string]bool{},
		errors: serial.New(errorBacklog, func(err error) {
			if config.OnError != nil {
				config.OnError(err)
			}
		}),
	}
	if err := w.system.inside(func() (err error) {
		r.table, r.leftOver, err = openRouteTable(ownerMetric(config.Owner))
		return err
	}); err != nil {
		return nil, fmt.Errorf("installing routes: %w", err)
	}
	go r.run()
	return r, nil
}

// ownerMetric is what tells owners apart, since an IPv6 route has no field for a tag.
func ownerMetric(owner string) uint32 {
	const lowest = 1 << 30
	hash := fnv.New32a()
	hash.Write([]byte(owner))
	return lowest + hash.Sum32()%lowest
}

// Set adds a route, or changes the one for its prefix.
func (r *Routes) Set(route Route) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.set(route)
}

// Remove takes away the route for a prefix, if it is one of ours.
func (r *Routes) Remove(prefix netip.Prefix) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.remove(prefix.Masked())
}

// Replace makes routes all that there are, those of an earlier run included. One
// that stays carries traffic throughout.
func (r *Routes) Replace(routes []Route) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, prefix := range r.leftOver {
		r.remove(prefix)
	}
	r.leftOver = nil
	for prefix := range r.wanted {
		r.remove(prefix)
	}
	for _, route := range routes {
		r.set(route)
	}
}

// Close finishes the changes that were asked for. The routes stay until their
// lifetimes end, so that a restart interrupts no traffic.
func (r *Routes) Close() error {
	r.mu.Lock()
	r.closed = true
	r.mu.Unlock()
	signal(r.wake)
	<-r.done
	return nil
}

func (r *Routes) set(route Route) {
	route.Prefix, route.Via = route.Prefix.Masked(), route.Via.WithZone("")
	want := &wantedRoute{Route: route}
	if old := r.wanted[route.Prefix]; old != nil {
		want.failure = old.failure
	}
	r.remove(route.Prefix)
	if r.byLink[route.Link] == nil {
		r.byLink[route.Link] = map[netip.Prefix]*wantedRoute{}
	}
	delete(r.emptied, route.Link)
	r.wanted[route.Prefix], r.byLink[route.Link][route.Prefix] = want, want
	// Linux stops using a route that has ended, but goes on listing it for a while.
	want.expiry.Fire = func(time.Time) { r.remove(route.Prefix) }
	r.expiries.Set(&want.expiry, route.ValidUntil)
}

func (r *Routes) remove(prefix netip.Prefix) {
	if old := r.wanted[prefix]; old != nil {
		r.expiries.Stop(&old.expiry)
		delete(r.wanted, prefix)
		if delete(r.byLink[old.Link], prefix); len(r.byLink[old.Link]) == 0 {
			delete(r.byLink, old.Link)
			r.emptied[old.Link] = true
		}
	}
	r.dirty[prefix] = true
	signal(r.wake)
}

// linkChanged runs under the watcher's lock. A new address may be all that a route lacked.
func (r *Routes) linkChanged(name string, u update) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for prefix, want := range r.byLink[name] {
		if u.flushed || want.failure != "" {
			r.dirty[prefix] = true
			signal(r.wake)
		}
	}
}

func (r *Routes) run() {
	defer close(r.done)
	defer r.table.close()
	for {
		r.mu.Lock()
		r.expiries.Run(time.Now())
		dirty, emptied, next, closed := r.dirty, r.emptied, r.expiries.Next(), r.closed
		r.dirty, r.emptied = map[netip.Prefix]bool{}, map[string]bool{}
		r.mu.Unlock()
		for name := range emptied {
			r.unfollow(name)
		}
		for prefix := range dirty {
			r.apply(prefix)
		}
		if closed {
			break
		}
		var expiry <-chan time.Time
		if !next.IsZero() {
			expiry = time.After(time.Until(next))
		}
		select {
		case <-r.wake:
		case <-expiry:
		}
	}
	for name := range r.links {
		r.unfollow(name)
	}
}

// apply makes the kernel agree about one prefix.
func (r *Routes) apply(prefix netip.Prefix) {
	r.mu.Lock()
	want := r.wanted[prefix]
	r.mu.Unlock()
	if want == nil {
		if err := r.table.remove(prefix); err != nil {
			r.errors.Push(fmt.Errorf("cannot remove the route to %v: %w", prefix, err))
		}
		return
	}
	failure, err := "", r.install(want.Route)
	if err != nil {
		failure = err.Error()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil && failure != want.failure {
		r.errors.Push(fmt.Errorf("cannot route %v via %v on %s: %w", prefix, want.Via, want.Link, err))
	}
	want.failure = failure
}

func (r *Routes) install(route Route) error {
	link, err := r.follow(route.Link)
	if err != nil {
		return err
	}
	// An interface that has lost the name may still have the route.
	state := link.state.Load()
	if !state.up || state.disabled {
		return r.table.remove(route.Prefix)
	}
	if err = r.table.set(route, state.index); err != nil {
		_ = r.table.remove(route.Prefix) // It would lead to the prefix's last holder.
		if now, failure := r.watcher.system.look(route.Link); failure == nil && !now.continues(state) {
			return nil // The interface has just gone, and linkChanged is about to hear of it.
		}
	}
	return err
}

func (r *Routes) follow(name string) (*routedLink, error) {
	if link := r.links[name]; link != nil {
		return link, nil
	}
	r.watcher.mu.Lock()
	defer r.watcher.mu.Unlock()
	f, err := r.watcher.follow(name)
	if err != nil {
		return nil, err
	}
	link := &routedLink{f, func(u update) { r.linkChanged(name, u) }}
	f.hooks[&link.hook], r.links[name] = true, link
	return link, nil
}

func (r *Routes) unfollow(name string) {
	r.watcher.mu.Lock()
	defer r.watcher.mu.Unlock()
	if link := r.links[name]; link != nil {
		delete(link.hooks, &link.hook)
		delete(r.links, name)
	}
}
