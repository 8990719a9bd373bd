// Package relay is a DHCPv6 relay agent (RFC 9915 §19). Clients can only reach
// their own link, so a relay there wraps what they send, passes it to servers
// elsewhere, and unwraps the answers:
//
//	client --- Solicit ---> relay --- Relay-forward[Solicit] ---> server
//	client <-- Advertise -- relay <-- Relay-reply[Advertise] ---- server
//
// The wrapper says where the client is, and the server sends it back, so a relay
// remembers nothing. Relays can be chained; each adds a layer.
package relay

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/internal/transport"
)

// Config describes a relay.
type Config struct {
	// Down are the links that have clients or other relays on them.
	Down []Downstream
	// Up is the link toward the servers. It may be one of Down as well.
	Up common.Link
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
	config Config
	down   []*downstream
	up     transport.Socket
	log    *slog.Logger

	forwarded, returned atomic.Uint64
	dropped             [dropCount]atomic.Uint64

	sockets []transport.Socket
	readers sync.WaitGroup
	stop    sync.Once
	done    chan struct{}
	err     error
}

// New opens the links and starts relaying.
func New(config Config) (*Relay, error) {
	config.Port = cmp.Or(config.Port, dhcpv6.ServerPort)
	config.HopLimit = cmp.Or(config.HopLimit, dhcpv6.HopCountLimit)
	if len(config.Servers) == 0 {
		config.Servers = []netip.Addr{dhcpv6.AllServers()}
	}
	r := &Relay{config: config, log: cmp.Or(config.Logger, slog.New(slog.DiscardHandler)), done: make(chan struct{})}
	if err := r.configure(); err != nil {
		return nil, fmt.Errorf("dhcpv6 relay: %w", err)
	}
	if err := r.open(); err != nil {
		r.end(err)
		return nil, err
	}
	if !slices.ContainsFunc(r.down, r.sharesUp) {
		r.readers.Go(func() { r.read(config.Up, r.up, nil) })
	}
	for _, d := range r.down {
		r.readers.Go(func() { r.read(d.Link, d.socket, d) })
	}
	return r, nil
}

func (r *Relay) configure() error {
	switch c := r.config; {
	case c.Up == nil || len(c.Down) == 0:
		return errors.New("give one upstream link and at least one downstream link")
	case c.HopLimit >= dhcpv6.MaxRelayDepth:
		return fmt.Errorf("a hop limit of %d is too high; give at most %d", c.HopLimit, dhcpv6.MaxRelayDepth-1)
	}
	for _, addr := range r.config.Servers {
		if !addr.Is6() || addr.Is4In6() || addr.IsUnspecified() {
			return fmt.Errorf("%v cannot be a server; give an IPv6 address or group", addr)
		}
	}
	for _, c := range r.config.Down {
		if c.Link == nil {
			return errors.New("a downstream entry has no link; give it one")
		}
		name := c.Link.Name()
		c.InterfaceID = cmp.Or(c.InterfaceID, name)
		if slices.ContainsFunc(r.down, func(d *downstream) bool { return d.Link.Name() == name || d.InterfaceID == c.InterfaceID }) {
			return fmt.Errorf("%s or its Interface-Id %q is listed twice; give each link once, with an ID of its own", name, c.InterfaceID)
		}
		if c.LinkAddr.IsValid() && !transport.Answerable(c.LinkAddr) {
			return fmt.Errorf("%v cannot be the link-address of %s; give an IPv6 address in its subnet", c.LinkAddr, name)
		}
		if _, err := c.Options.Append(nil); err != nil {
			return fmt.Errorf("the options of %s: %w", name, err)
		}
		r.down = append(r.down, &downstream{Downstream: c})
	}
	return nil
}

func (r *Relay) sharesUp(d *downstream) bool {
	return d.Link.Name() == r.config.Up.Name() && r.config.Port == dhcpv6.ServerPort
}

func (r *Relay) open() (err error) {
	for _, d := range r.down {
		// A relay below that was told of no server sends to ff05::1:3. On the
		// upstream link the servers hear that themselves.
		groups := []netip.Addr{dhcpv6.AllRelaysAndServers()}
		if d.Link.Name() != r.config.Up.Name() {
			groups = append(groups, dhcpv6.AllServers())
		}
		if d.socket, err = r.listen(d.Link, dhcpv6.ServerPort, groups...); err != nil {
			return err
		}
		if !r.config.NoLinkLayerAddr {
			d.socket.WatchSenders()
		}
		if r.sharesUp(d) {
			r.up = d.socket
		}
	}
	if r.up.PacketConn == nil {
		r.up, err = r.listen(r.config.Up, r.config.Port)
	}
	return err
}

func (r *Relay) listen(link common.Link, port uint16, groups ...netip.Addr) (transport.Socket, error) {
	conn, err := link.ListenUDP(port, groups...)
	if err != nil {
		return transport.Socket{}, fmt.Errorf("dhcpv6 relay on %s: %w", link.Name(), err)
	}
	socket := transport.Socket{PacketConn: conn}
	r.sockets = append(r.sockets, socket)
	return socket, nil
}

// read serves one socket. For the upstream link's own, down is nil.
func (r *Relay) read(link common.Link, socket transport.Socket, down *downstream) {
	buffer := make([]byte, transport.MaxMessage+1)
	for {
		n, from, to, err := socket.Read(buffer)
		if err != nil {
			r.end(fmt.Errorf("dhcpv6 relay on %s: %w", link.Name(), err))
			return
		}
		if why := r.handle(down, buffer[:n], from, to); why != relayed {
			r.dropped[why].Add(1)
			r.log.Debug("dhcpv6 relay: dropped a message", "link", link.Name(), "from", from.Addr(), "why", drops[why].text)
		}
	}
}

func (r *Relay) end(err error) {
	r.stop.Do(func() {
		r.err = err
		for _, socket := range r.sockets {
			_ = socket.Close() // Nothing is buffered, so nothing can be lost.
		}
		close(r.done)
	})
}

// Wait blocks until the relay has stopped. It returns nil after Close, and the
// cause if a link failed.
func (r *Relay) Wait() error {
	<-r.done
	r.readers.Wait()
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
}

// Counters returns a snapshot of the counters.
func (r *Relay) Counters() Counters {
	counts := Counters{r.forwarded.Load(), r.returned.Load(), map[string]uint64{}}
	for why := relayed + 1; why < dropCount; why++ {
		counts.Drops[drops[why].name] = r.dropped[why].Load()
	}
	return counts
}
