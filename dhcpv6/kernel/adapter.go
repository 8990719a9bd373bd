package kernel

import (
	"context"
	"net/netip"
	"sync"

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
}

// Adapter configures an interface of Linux from a requester, such as a client of
// package dhcpv6/client. Linux goes on doing Neighbor Discovery: the adapter
// follows its carrier, its DAD results and the M and O flags that it has heard.
type Adapter struct {
	requester common.ConfigRequester
	config    Config
	dhcp      *adapt.Interface
	system    *system
	done      chan struct{}
	closing   sync.Once

	mu       sync.Mutex
	obstacle string // why the requester cannot be asked
	reported *common.Config
	err      error
}

// Start begins to configure the interface with a name. Unless it is a dry run it
// needs CAP_NET_ADMIN.
func Start(name string, requester common.ConfigRequester, config Config) (*Adapter, error) {
	link, err := OpenLink(name)
	if err != nil {
		return nil, err
	}
	a := &Adapter{requester: requester, config: config, done: make(chan struct{})}
	var addresses adapt.Stack
	if a.system, addresses, err = openSystem(link, config.DryRun); err != nil {
		return nil, err
	}
	a.dhcp = adapt.New(adapt.Config{
		Requester: requester, Link: link, Stack: addresses, Mode: config.Mode, OnConfig: a.report, OnError: config.OnError,
	})
	go func() {
		defer close(a.done)
		err := a.system.follow(a)
		a.mu.Lock()
		defer a.mu.Unlock()
		a.err = err
	}()
	return a, nil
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

// Done is closed when the adapter no longer follows the interface: after Close,
// or because the interface was deleted.
func (a *Adapter) Done() <-chan struct{} { return a.done }

// Err returns what closed Done, or nil if that was Close or has not happened.
func (a *Adapter) Err() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.err
}

// Close stops the requester, which gives leases back for as long as ctx allows,
// and removes the addresses that the adapter added. Do not call it from OnConfig
// or OnError.
func (a *Adapter) Close(ctx context.Context) (err error) {
	a.closing.Do(func() {
		a.dhcp.Stopping(a.config.KeepAddresses)
		err = a.requester.Stop(ctx)
		a.system.stopFollowing()
		<-a.done
		a.dhcp.Close()
		a.system.close()
	})
	return err
}

// untouched is the stack of a dry run.
type untouched struct{}

func (untouched) Add(common.Address) error     { return nil }
func (untouched) Update(common.Address) error  { return nil }
func (untouched) Remove(common.Address) error  { return nil }
func (untouched) State(netip.Addr) adapt.State { return adapt.Assigned }
