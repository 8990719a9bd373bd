// Package gvisor gives gVisor's netstack a DHCPv6 client, and the routes that
// routers advertise. Netstack itself only reports those to its caller.
//
//	c, err := client.New(client.Config{})
//	dhcp := gvisor.New(c, gvisor.Config{})
//	s := stack.New(stack.Options{
//		NetworkProtocols:   []stack.NetworkProtocolFactory{dhcp.NewProtocol},
//		TransportProtocols: []stack.TransportProtocolFactory{udp.NewProtocol, icmp.NewProtocol6},
//	})
//	defer dhcp.Close(ctx)
//
// From then on every NIC of the stack follows the M and O flags, as the link
// "nic1", "nic2" and so on. A leased address passes netstack's DAD, and is
// declined if it fails. Netstack knows no carrier: call DisableNIC and EnableNIC
// when a link goes and returns.
//
// Netstack makes its reports with its own locks held. So dispatcher.go only
// takes notes, and nic.go acts on them from another goroutine.
package gvisor

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/internal/adapt"
	"github.com/sixstack/sixstack/internal/serial"
)

// Config holds an adapter's settings. The zero value is a good host.
type Config struct {
	// Mode, if not zero, is what to ask for, whatever routers say and without one.
	Mode common.Mode
	// IPv6 replaces [DefaultOptions]. Its NDPDisp, if set, still hears everything.
	IPv6 *ipv6.Options
	// OnConfig gets a NIC's configuration when it changes, once its addresses
	// have passed DAD. Name servers and prefixes are for the program to use.
	// It may be slow, and then misses what has been overtaken.
	OnConfig func(tcpip.NICID, common.Config)
	// OnError hears why a NIC's configuration is not progressing.
	OnError func(tcpip.NICID, error)
}

// DefaultOptions turns on what a host needs and netstack leaves off: a
// link-local address, DAD, MLD and router discovery.
func DefaultOptions() ipv6.Options {
	return ipv6.Options{
		AutoGenLinkLocal: true,
		DADConfigs:       stack.DefaultDADConfigurations(),
		MLD:              ipv6.MLDOptions{Enabled: true},
		NDPConfigs:       ipv6.DefaultNDPConfigurations(),
	}
}

// Adapter connects one netstack to one requester.
type Adapter struct {
	requester common.ConfigRequester
	config    Config
	stack     *stack.Stack
	wake      *serial.Queue[struct{}]

	// notesMu is taken inside netstack's locks, and mu outside them.
	notesMu sync.Mutex
	notes   map[tcpip.NICID]*notes

	mu     sync.Mutex
	nics   map[tcpip.NICID]*nic
	closed bool
}

// New returns an adapter for a requester, such as a client of package
// dhcpv6/client. It starts when a stack is made with [Adapter.NewProtocol].
func New(requester common.ConfigRequester, config Config) *Adapter {
	a := &Adapter{requester: requester, config: config, notes: map[tcpip.NICID]*notes{}, nics: map[tcpip.NICID]*nic{}}
	a.wake = serial.New(1, a.catchUp)
	return a
}

// NewProtocol takes the place of ipv6.NewProtocol, in one stack's options. The
// stack needs UDP too.
func (a *Adapter) NewProtocol(s *stack.Stack) stack.NetworkProtocol {
	a.stack = s
	options := DefaultOptions()
	if a.config.IPv6 != nil {
		options = *a.config.IPv6
	}
	if options.NDPDisp == nil {
		options.NDPDisp = deaf{}
	}
	options.NDPDisp = dispatcher{options.NDPDisp, a}
	return ipv6.NewProtocolWithOptions(options)(s)
}

// Close stops the requester, which gives leases back for as long as ctx allows,
// and removes the addresses and routes that the adapter added. Call it before
// closing the stack, and not from OnConfig or OnError.
func (a *Adapter) Close(ctx context.Context) error {
	a.mu.Lock()
	a.closed = true
	nics := slices.Collect(maps.Values(a.nics))
	a.mu.Unlock()
	for _, n := range nics {
		n.dhcp.Stopping(false)
	}
	err := a.requester.Stop(ctx)
	for _, n := range nics {
		n.dhcp.Close()
		n.close()
	}
	return err
}

// note changes what is known of a NIC. Notes hold states and not events, so a
// flood of advertisements cannot make them grow.
func (a *Adapter) note(id tcpip.NICID, change func(*notes)) {
	a.notesMu.Lock()
	defer a.notesMu.Unlock()
	if a.notes[id] == nil {
		a.notes[id] = &notes{routes: map[tcpip.Route]rank{}, slaac: map[netip.Addr]bool{}, lost: map[netip.Addr]adapt.Loss{}}
	}
	change(a.notes[id])
	a.notes[id].fresh = true
	a.wake.Push(struct{}{})
}

func (a *Adapter) takeNotes() map[tcpip.NICID]notes {
	a.notesMu.Lock()
	defer a.notesMu.Unlock()
	taken := map[tcpip.NICID]notes{}
	for id, n := range a.notes {
		if n.fresh {
			taken[id] = *n
			*n = notes{mode: n.mode, routes: maps.Clone(n.routes), slaac: maps.Clone(n.slaac), lost: map[netip.Addr]adapt.Loss{}}
		}
	}
	return taken
}

func (a *Adapter) catchUp(struct{}) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closed {
		return
	}
	for id, news := range a.takeNotes() {
		if a.nics[id] == nil {
			a.nics[id] = newNIC(a, id)
		}
		a.nics[id].catchUp(news)
	}
}
