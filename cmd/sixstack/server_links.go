package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/kernel"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/stack"
)

// linkSet opens the links of a server or a relay. Each TAP gets a stack of its own.
type linkSet struct {
	stateDir, role string
	taps           map[string]*tapLink
	// failed gets the first reason why a link died.
	failed chan error
}

type tapLink struct {
	settings configfile.TAP
	host     *sixstack.Host
	identity *client.FileStore // keeps its MAC and link-local address the same
}

func newLinkSet(stateDir, role string) *linkSet {
	return &linkSet{stateDir, role, map[string]*tapLink{}, make(chan error, 1)}
}

func (s *linkSet) fail(err error) {
	select {
	case s.failed <- err:
	default:
	}
}

// open returns the links in order. It reuses the TAPs that are open.
func (s *linkSet) open(ctx context.Context, ifaces []string, taps []configfile.TAP) (links []common.Link, err error) {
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

func (s *linkSet) openTAP(settings configfile.TAP) error {
	identity, err := openClientStore(s.stateDir, s.role, settings.Name)
	if err != nil {
		return err
	}
	config := sixstack.Config{MAC: settings.MAC, Addresses: settings.Addresses, DHCP: stack.DHCPOff, Client: client.Config{Store: identity}}
	for _, router := range settings.Gateways {
		config.Routes = append(config.Routes, ipv6.Route{Prefix: netip.MustParsePrefix("::/0"), Router: router})
	}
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

// keepOnly closes the other TAPs.
func (s *linkSet) keepOnly(keep []configfile.TAP) {
	for name, tap := range s.taps {
		if !slices.ContainsFunc(keep, func(t configfile.TAP) bool { return t.Name == name }) {
			_ = errors.Join(tap.host.Close(), tap.identity.Close()) // Neither has anything to save.
			delete(s.taps, name)
		}
	}
}

func (s *linkSet) close() { s.keepOnly(nil) }
