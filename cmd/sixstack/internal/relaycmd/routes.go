package relaycmd

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/links"
	"github.com/sixstack/sixstack/dhcpv6/kernel"
	"github.com/sixstack/sixstack/dhcpv6/relay"
)

// routes keeps the kernel's table and a file in step with a relay's delegations.
type routes struct {
	out      *cli.Printer
	kernel   *kernel.Routes
	store    *store
	restored []relay.Delegation

	started       chan struct{} // closed once the relay is known
	changed       chan struct{}
	stop, stopped chan struct{}
	relay         *relay.Relay
	failures      atomic.Uint64
	lastUntracked time.Time // belongs to untracked
}

func openRoutes(file configfile.Relay, set *links.Set, out *cli.Printer) (_ *routes, err error) {
	r := &routes{out: out, started: make(chan struct{}), changed: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{})}
	if r.store, err = openStore(file.StateDir); err != nil {
		return nil, err
	}
	r.restored, err = r.store.load(func(err error) { out.Note("relay", "state-damaged", "%v", err) })
	if err == nil {
		r.kernel, err = set.OpenRoutes(devices(file), r.failed)
	}
	if err != nil {
		return nil, errors.Join(err, r.store.close())
	}
	return r, nil
}

func (r *routes) configure(limits relay.DelegationConfig) *relay.DelegationConfig {
	limits.Restore, limits.OnChange, limits.OnUntracked = r.restored, r.change, r.untracked
	return &limits
}

// start removes the routes of an earlier run that the relay has not taken over.
func (r *routes) start(agent *relay.Relay) {
	var all []kernel.Route
	for _, d := range agent.Delegations() {
		all = append(all, routeOf(d))
	}
	r.kernel.Replace(all)
	r.relay, r.restored = agent, nil
	r.changed <- struct{}{}
	close(r.started)
	go r.keepSaving()
}

func routeOf(d relay.Delegation) kernel.Route {
	return kernel.Route{Prefix: d.Prefix, Link: d.Link, Via: d.Via, ValidUntil: d.ValidUntil}
}

func (r *routes) change(d relay.Delegation, active bool) {
	<-r.started // Otherwise Replace could undo this.
	if active {
		r.kernel.Set(routeOf(d))
	} else {
		r.kernel.Remove(d.Prefix)
	}
	r.out.Event(d.Link, routeEvent{recordOf(d), active})
	select {
	case r.changed <- struct{}{}:
	default:
	}
}

func (r *routes) failed(err error) {
	r.failures.Add(1)
	r.out.Note("relay", "route-failed", "%v", err)
}

// untracked warns now and then, since a client decides how often it happens.
func (r *routes) untracked(d relay.Delegation, why string) {
	const quiet = 10 * time.Second
	if time.Since(r.lastUntracked) >= quiet {
		r.lastUntracked = time.Now()
		r.out.Note(d.Link, "route-refused", "no route to %v via %v: %s", d.Prefix, d.Via, why)
	}
}

// keepSaving saves a change at once, but spends at most a tenth of its time saving.
func (r *routes) keepSaving() {
	defer close(r.stopped)
	const restFactor, retryPause = 9, 5 * time.Second
	var retry <-chan time.Time
	for {
		select {
		case <-r.stop:
			return
		case <-r.changed:
		case <-retry:
		}
		began := time.Now()
		err := r.store.save(r.relay.Delegations())
		if err != nil && retry == nil {
			r.out.Note("relay", "state-failed", "routes will not outlast a restart: %v", err)
		}
		if retry = nil; err != nil {
			retry = time.After(retryPause)
		}
		select {
		case <-r.stop:
		case <-time.After(restFactor * time.Since(began)):
		}
	}
}

// close comes after the relay's. The routes stay, for the next run.
func (r *routes) close() (err error) {
	if r.relay != nil {
		close(r.stop)
		<-r.stopped
		err = r.store.save(r.relay.Delegations())
	}
	return errors.Join(err, r.kernel.Close(), r.store.close())
}
