package kernel

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/internal/adapt"
)

// Config holds an adapter's settings. The zero value is a good host.
type Config struct {
	// Mode, if not zero, is what to ask for, whatever routers say and without one.
	Mode common.Mode
	// DryRun gets leases and reports them, but changes no address, and so runs
	// no DAD. It is all that works outside Linux, where a zero Mode is Stateful.
	DryRun bool
	// KeepAddresses makes Close leave the addresses, until their lifetimes end.
	// The requester must keep its leases too.
	KeepAddresses bool
	// OnConfig gets the configuration when it changes, once its addresses have
	// passed DAD. Name servers and prefixes are for the program to use. It may
	// be slow, and then misses what has been overtaken.
	OnConfig func(common.Config)
	// OnError hears why configuration is not progressing.
	OnError func(error)
	// Wait makes Start accept a name that no interface has yet.
	Wait bool
	// OnLink hears when the interface is missing, unusable or back, as from a [Watcher].
	OnLink func(Status)
}

// leaseStack is where an adapter puts addresses.
type leaseStack interface {
	adapt.Stack
	// moveTo goes on to the interface that has the name now, if any. While
	// removeLeases runs, every address on the old one is absent.
	moveTo(index int, removeLeases func())
	close()
}

// Adapter configures an interface of Linux from a requester, such as a client of
// package dhcpv6/client. Linux goes on doing Neighbor Discovery: the adapter
// follows its carrier, its DAD results, and the flags and prefixes that it has heard.
// Like a [Link] it follows the name, and puts the leases back on an interface that returns.
type Adapter struct {
	requester common.ConfigRequester
	config    Config
	dhcp      *adapt.Interface
	stack     leaseStack
	watcher   *Watcher
	done      chan struct{}
	closing   sync.Once
	last      *ifaceState  // belongs to follow
	prefixes  linkPrefixes // likewise

	mu       sync.Mutex
	obstacle string // why the requester cannot be asked
	reported *common.Config
}

// Start begins to configure the interface with a name. Unless it is a dry run it
// needs CAP_NET_ADMIN.
func Start(name string, requester common.ConfigRequester, config Config) (_ *Adapter, err error) {
	if !config.Wait {
		if _, err := OpenLink(name); err != nil {
			return nil, err
		}
	}
	a := &Adapter{
		requester: requester, config: config, stack: untouched{}, done: make(chan struct{}), last: new(ifaceState), prefixes: linkPrefixes{},
	}
	if !config.DryRun {
		if a.stack, err = openAddresses(name); err != nil {
			return nil, err
		}
	}
	if a.watcher, err = NewWatcher(config.OnLink); err != nil {
		a.stack.close()
		return nil, err
	}
	link, err := a.watcher.Link(name)
	if err != nil {
		a.stack.close()
		return nil, errors.Join(err, a.watcher.Close())
	}
	a.dhcp = adapt.New(adapt.Config{
		Requester: requester, Link: link, Stack: a.stack, Mode: config.Mode, OnConfig: a.report, OnError: config.OnError,
	})
	f := link.followed.Load()
	follow := func(u update) { a.follow(f, u) }
	a.watcher.mu.Lock()
	defer a.watcher.mu.Unlock()
	f.hooks[&follow] = true
	state := f.state.Load()
	follow(update{state: state, options: a.watcher.system.prefixesOf(state)})
	return a, nil
}

// follow runs under the watcher's lock.
func (a *Adapter) follow(f *followed, u update) {
	// Linux holds notifications back, so a short loss of carrier shows only in the count.
	if u.flushed || u.noCarrier || u.state.carrierChanges != a.last.carrierChanges {
		a.dhcp.SetUsable(false)
	}
	if u.state.index != a.last.index {
		a.stack.moveTo(u.state.index, a.flushed)
	}
	a.last = u.state
	for _, e := range u.removed {
		switch {
		case e.duplicate:
			a.dhcp.Lost(e.addr, adapt.Conflict)
		case !u.flushed && u.state.running:
			a.dhcp.Lost(e.addr, adapt.ByUser)
		}
	}
	if u.flushed || u.lost || !u.state.running {
		a.flushed()
	}
	if len(u.options) > 0 {
		a.dhcp.HeardPrefixes(a.prefixes.hear(u.options, time.Now()))
	}
	a.dhcp.HeardFlags(u.state.mode)
	obstacle := obstacleToClient(f, u.state)
	a.dhcp.SetUsable(obstacle == "")
	if obstacle == "" && a.dhcp.Mode() == 0 {
		obstacle = "no router has set the M or O flag; choose the stateful or the stateless mode to ask anyway"
		if !u.state.acceptsRouters {
			obstacle = "Linux ignores routers here, and so their M and O flags; set net.ipv6.conf." + f.name +
				".accept_ra to 2, or choose the stateful or the stateless mode"
		}
	}
	a.mu.Lock()
	a.obstacle = obstacle
	a.mu.Unlock()
	a.dhcp.Check()
}

// flushed has the leased addresses that are gone added again, once that can be done.
func (a *Adapter) flushed() {
	for _, addr := range a.dhcp.Held() {
		a.dhcp.Lost(addr, adapt.Flushed)
	}
}

// obstacleToClient adds that a client sends from a link-local address (RFC 9915 §17.1).
func obstacleToClient(f *followed, state *ifaceState) string {
	if status := f.current(); status.State != Usable || state.hasLinkLocal(adapt.Assigned) {
		return status.Reason
	}
	return reasonNoLinkLocal
}

func (a *Adapter) report(config common.Config) {
	a.mu.Lock()
	a.reported = &config
	a.mu.Unlock()
	if a.config.OnConfig != nil {
		a.config.OnConfig(config)
	}
}

// Missing says what the interface is waiting for, or "" once it has what was
// asked for: a lease, or in stateless mode an answer.
func (a *Adapter) Missing() string {
	mode, held := a.dhcp.Mode(), a.dhcp.Held()
	a.mu.Lock()
	defer a.mu.Unlock()
	switch c := a.reported; {
	case a.obstacle != "":
		return a.obstacle
	case len(held) > 0 && (c == nil || len(c.Addresses) == 0):
		return "the leased address has not passed DAD yet"
	case c == nil:
		return "no DHCPv6 server has answered; a firewall must let UDP port 546 in"
	case mode == common.Stateful && len(c.Addresses)+len(c.Prefixes) == 0:
		return "no DHCPv6 server has given a lease that can be used"
	}
	return ""
}

// Done is closed when the adapter no longer follows the interface, which is after Close.
func (a *Adapter) Done() <-chan struct{} { return a.done }

// Err returns nil: nothing that happens to the interface ends the adapter.
func (*Adapter) Err() error { return nil }

// Close stops the requester, which gives leases back for as long as ctx allows,
// and removes the addresses that the adapter added. Do not call it from OnConfig
// or OnError.
func (a *Adapter) Close(ctx context.Context) (err error) {
	a.closing.Do(func() {
		a.dhcp.Stopping(a.config.KeepAddresses)
		err = a.requester.Stop(ctx)
		_ = a.watcher.Close() // It cannot fail.
		close(a.done)
		a.dhcp.Close()
		a.stack.close()
	})
	return err
}

// untouched is the stack of a dry run.
type untouched struct{}

func (untouched) Add(common.Address) error     { return nil }
func (untouched) Update(common.Address) error  { return nil }
func (untouched) Remove(common.Address) error  { return nil }
func (untouched) State(netip.Addr) adapt.State { return adapt.Assigned }
func (untouched) moveTo(int, func())           {}
func (untouched) close()                       {}
