// Package relay is a DHCPv6 relay agent (RFC 9915 §19). Clients can only reach
// their own link, so a relay there wraps what they send, passes it to servers
// elsewhere, and unwraps the answers:
//
//	client --- Solicit ---> relay --- Relay-forward[Solicit] ---> server
//	client <-- Advertise -- relay <-- Relay-reply[Advertise] ---- server
//
// The wrapper says where the client is, and the server sends it back, so a relay
// needs to remember nothing. Relays can be chained; each adds a layer.
//
// A relay that is also its clients' router must know which prefixes they hold, to
// route to them. With [Config.Delegations] it learns that from the Replies that it
// passes on (RFC 8987).
package relay

import (
	"cmp"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
)

// Config describes a relay.
type Config struct {
	// Down are the links that have clients or other relays on them.
	Down []Downstream
	// Up is the link toward the servers. It may be one of Down as well.
	Up common.Link
	// MoreUp are further links toward servers. A message goes to each server
	// through every upstream link that has a way there.
	MoreUp []common.Link
	// Servers each get every message. They may be relays, or multicast groups.
	// The default is ff05::1:3.
	Servers []netip.Addr
	// Port is the port to send upstream from. The default is 547; any other
	// needs servers that know RFC 8357.
	Port uint16
	// HopLimit is how many relays a message may have passed before this one.
	// The default is 8, and the most is 31.
	HopLimit uint8
	// NoLinkLayerAddr leaves out the client's link-layer address (RFC 6939).
	NoLinkLayerAddr bool
	// Delegations, if not nil, makes the relay track delegated prefixes.
	Delegations *DelegationConfig
	// Logger gets, at debug level, each message and the reason for each drop.
	Logger *slog.Logger
}

// Downstream is a link that the relay serves.
type Downstream struct {
	Link common.Link
	// InterfaceID names the link to servers. The default is the link's name.
	InterfaceID string
	// LinkAddr tells servers which subnet the link is. The default is a global
	// address of the link, or failing that a link-local one.
	LinkAddr netip.Addr
	// Options go into each Relay-forward, such as a [dhcpv6.RemoteID].
	Options dhcpv6.Options
}

// Relay is a running relay agent. Its methods are safe for concurrent use.
type Relay struct {
	plan        atomic.Pointer[plan]
	log         *slog.Logger
	delegations *delegations

	forwarded, returned atomic.Uint64
	dropped             [dropCount]atomic.Uint64

	readers sync.WaitGroup
	done    chan struct{}

	mu      sync.Mutex
	sockets map[socketKey]*linkSocket
	stopped bool
	err     error
}

// New opens the links and starts relaying.
func New(config Config) (*Relay, error) {
	r := &Relay{log: cmp.Or(config.Logger, slog.New(slog.DiscardHandler)), delegations: newDelegations(), done: make(chan struct{})}
	if err := r.Update(config); err != nil {
		return nil, err
	}
	return r, nil
}

// Update changes every setting but the Logger. A link whose name stays keeps its socket
// and its delegations, and a link that goes loses them. On error nothing changes.
func (r *Relay) Update(config Config) error {
	p, err := newPlan(config)
	if err != nil {
		return fmt.Errorf("dhcpv6 relay: %w", err)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stopped {
		return fmt.Errorf("dhcpv6 relay: %w", net.ErrClosed)
	}
	opened, err := r.setSockets(p)
	if err == nil {
		r.delegations.configure(p)
		r.plan.Store(p)
	}
	for _, s := range opened {
		r.readers.Go(func() { r.read(s) })
	}
	return err
}

func (r *Relay) end(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.stopped {
		r.stopped, r.err = true, err
		for _, s := range r.sockets {
			s.close()
		}
		close(r.done)
	}
}

// Wait blocks until the relay has stopped. It returns nil after Close, and the
// cause if a link failed.
func (r *Relay) Wait() error {
	<-r.done
	r.readers.Wait()
	r.delegations.close()
	return r.err
}

// Close stops the relay, and returns what [Relay.Wait] does.
func (r *Relay) Close() error {
	r.end(nil)
	return r.Wait()
}

// Counters counts a relay's messages since it started.
type Counters struct {
	// Forwarded counts messages toward the servers, and Returned those back.
	Forwarded, Returned uint64
	// Drops counts by reason, such as "hop_limit". Every reason is present.
	Drops map[string]uint64
	// Delegations is how many prefixes are tracked now.
	Delegations int
	// Untracked counts, by reason, prefixes in Replies that were passed on but not tracked.
	Untracked map[string]uint64
}

// Counters returns a snapshot of the counters.
func (r *Relay) Counters() Counters {
	counts := Counters{Forwarded: r.forwarded.Load(), Returned: r.returned.Load(), Drops: map[string]uint64{}}
	counts.Delegations, counts.Untracked = r.delegations.counters()
	for why := relayed + 1; why < dropCount; why++ {
		counts.Drops[drops[why].name] = r.dropped[why].Load()
	}
	return counts
}
