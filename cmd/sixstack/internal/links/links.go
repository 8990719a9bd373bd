// Package links opens the links of a server or a relay: interfaces of the
// operating system, and TAP devices, each of which gets a stack of its own.
// Links come and go: a [Set] waits for what is missing, says so, and takes it up again.
// A [Keeper] does that for the device of one stack, a host's included.
package links

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/kernel"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

// Set holds the links that are open.
type Set struct {
	// OnChange hears, once for each change, that a link or an address is missing,
	// unusable or back. Set it before Open. It is called from several goroutines.
	OnChange func(iface, kind, message string)

	stateDir, role string
	watcher        *kernel.Watcher // nil until it is needed
	taps           map[string]*tapLink
	failed         chan error
	stops          []func() // of ServeAt
}

type tapLink struct {
	settings configfile.TAP
	host     *sixstack.Host
	identity *client.FileStore // keeps its MAC and link-local address the same
	stop     func()            // reopening it
}

// NewSet returns an empty set. Role is the command, which names its state files.
func NewSet(stateDir, role string) *Set {
	return &Set{stateDir: stateDir, role: role, taps: map[string]*tapLink{}, failed: make(chan error, 1)}
}

// Failed gets the first reason why a link died.
func (s *Set) Failed() <-chan error { return s.failed }

// Fail reports that a link has died.
func (s *Set) Fail(err error) {
	select {
	case s.failed <- err:
	default:
	}
}

// Watcher returns the process's watcher of the operating system's interfaces.
func (s *Set) Watcher() (_ *kernel.Watcher, err error) {
	if s.watcher == nil {
		s.watcher, err = kernel.NewWatcher(func(status kernel.Status) { s.say(Describe(status)) })
	}
	return s.watcher, err
}

// The kinds of change.
const (
	kindMissing  = "link-missing"
	kindUnusable = "link-unusable"
	kindBack     = "link-usable"
)

// Describe turns a link's status into the arguments of [Set.OnChange].
func Describe(status kernel.Status) (iface, kind, message string) {
	switch status.State {
	case kernel.Missing:
		return status.Link, kindMissing, "waiting: " + status.Reason
	case kernel.Unusable:
		return status.Link, kindUnusable, "waiting: " + status.Reason
	}
	return status.Link, kindBack, "the interface is usable now"
}

func (s *Set) say(iface, kind, message string) {
	if s.OnChange != nil {
		s.OnChange(iface, kind, message)
	}
}

// Open returns the links in order. An interface need not exist yet. It reuses the
// TAPs that are open.
func (s *Set) Open(ctx context.Context, ifaces []string, taps []configfile.TAP) (links []common.Link, err error) {
	for _, name := range ifaces {
		watcher, err := s.Watcher()
		if err != nil {
			return nil, err
		}
		link, err := watcher.Link(name)
		if err != nil {
			return nil, err
		}
		links = append(links, link)
	}
	for _, settings := range taps {
		if open := s.taps[settings.Name]; open == nil {
			err = s.openTAP(settings)
		} else if !reflect.DeepEqual(open.settings, settings) {
			err = fmt.Errorf("the addresses of %s cannot change while the %s runs; restart it", settings.Name, s.role)
		}
		if err != nil {
			return nil, err
		}
	}
	for _, settings := range taps {
		links = append(links, s.taps[settings.Name].await(ctx))
	}
	return links, nil
}

func (s *Set) openTAP(settings configfile.TAP) error {
	identity, err := cli.OpenClientStore(s.stateDir, s.role, settings.Name)
	if err != nil {
		return err
	}
	config := sixstack.Config{MAC: settings.MAC, Addresses: settings.Addresses, DHCP: stack.DHCPOff, Client: client.Config{Store: identity}}
	config.Routes = cli.DefaultRoutes(settings.Gateways)
	open := TAPOpener(settings.Name, tun.Options{})
	keeper := NewKeeper(open, s.say)
	keeper.Configure(&config)
	device, err := open()
	if err != nil {
		return errors.Join(err, identity.Close())
	}
	host, err := sixstack.Open(device, config)
	if err != nil {
		return errors.Join(err, identity.Close())
	}
	stop := keeper.KeepOpen(host, device.Info().Name)
	s.taps[settings.Name] = &tapLink{settings, host, identity, stop}
	return nil
}

// await gives the addresses time to pass DAD, since nothing can be sent before.
func (t *tapLink) await(ctx context.Context) common.Link {
	const patience, interval = 5 * time.Second, 20 * time.Millisecond
	link := t.host.Interface(t.host.Snapshot()[0].Name)
	for end := time.Now().Add(patience); time.Now().Before(end) && ctx.Err() == nil; time.Sleep(interval) {
		addrs := link.Addrs()
		missing := func(p netip.Prefix) bool { return !slices.Contains(addrs, p.Addr()) }
		if slices.ContainsFunc(addrs, netip.Addr.IsLinkLocalUnicast) && !slices.ContainsFunc(t.settings.Addresses, missing) {
			break
		}
	}
	return link
}

// HostWith returns the stack of the TAP that has a static address, or nil.
func (s *Set) HostWith(addr netip.Addr) *sixstack.Host {
	for _, tap := range s.taps {
		if slices.ContainsFunc(tap.settings.Addresses, func(p netip.Prefix) bool { return p.Addr() == addr }) {
			return tap.host
		}
	}
	return nil
}

// KeepOnly closes the other TAPs, and forgets the interfaces that are not in use.
func (s *Set) KeepOnly(keep []configfile.TAP) {
	if s.watcher != nil {
		s.watcher.ForgetUnused()
	}
	for name, tap := range s.taps {
		if !slices.ContainsFunc(keep, func(t configfile.TAP) bool { return t.Name == name }) {
			tap.stop()
			_ = errors.Join(tap.host.Close(), tap.identity.Close()) // Neither has anything to save.
			delete(s.taps, name)
		}
	}
}

// Close closes every TAP and the sockets of ServeAt, and ends the watching.
func (s *Set) Close() {
	for _, stop := range s.stops {
		stop()
	}
	if s.KeepOnly(nil); s.watcher != nil {
		_ = s.watcher.Close() // It cannot fail.
	}
}
