// Package links opens the links of a server or a relay: interfaces of the
// operating system, and TAP devices, each of which gets a stack of its own.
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
)

// Set holds the links that are open.
type Set struct {
	stateDir, role string
	taps           map[string]*tapLink
	failed         chan error
}

type tapLink struct {
	settings configfile.TAP
	host     *sixstack.Host
	identity *client.FileStore // keeps its MAC and link-local address the same
}

// NewSet returns an empty set. Role is the command, which names its state files.
func NewSet(stateDir, role string) *Set {
	return &Set{stateDir, role, map[string]*tapLink{}, make(chan error, 1)}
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

// Open returns the links in order. It reuses the TAPs that are open.
func (s *Set) Open(ctx context.Context, ifaces []string, taps []configfile.TAP) (links []common.Link, err error) {
	for _, name := range ifaces {
		link, err := kernel.OpenLink(name)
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
	host, err := sixstack.OpenTAP(settings.Name, config)
	if err != nil {
		return errors.Join(err, identity.Close())
	}
	s.taps[settings.Name] = &tapLink{settings, host, identity}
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

// KeepOnly closes the other TAPs.
func (s *Set) KeepOnly(keep []configfile.TAP) {
	for name, tap := range s.taps {
		if !slices.ContainsFunc(keep, func(t configfile.TAP) bool { return t.Name == name }) {
			_ = errors.Join(tap.host.Close(), tap.identity.Close()) // Neither has anything to save.
			delete(s.taps, name)
		}
	}
}

// Close closes every TAP.
func (s *Set) Close() { s.KeepOnly(nil) }
