package router

import (
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/udp"
)

// servedLink is a LAN as the DHCPv6 server sees it. The server sees no frames
// there, so its socket looks senders up in the neighbor cache.
type servedLink struct{ *stack.Interface }

func (l servedLink) ListenUDP(port uint16, groups ...netip.Addr) (net.PacketConn, error) {
	conn, err := l.Interface.ListenUDP(port, groups...)
	if socket, ok := conn.(*udp.Conn); ok {
		return &servedSocket{Conn: socket, lan: l.Interface}, nil
	}
	return conn, err
}

type servedSocket struct {
	*udp.Conn
	lan      *stack.Interface
	watching atomic.Bool
}

// WatchSenders is called by a server that has a use for MAC addresses.
func (s *servedSocket) WatchSenders() { s.watching.Store(true) }

func (s *servedSocket) SenderHardwareAddr(sender netip.Addr) net.HardwareAddr {
	if !s.watching.Load() {
		return nil
	}
	return neighborMAC(s.lan, sender)
}

// neighborMAC returns nil for a neighbor that is not in the cache.
func neighborMAC(lan *stack.Interface, addr netip.Addr) net.HardwareAddr {
	for _, neighbor := range lan.State().Neighbors {
		if neighbor.Addr == addr.WithZone("") && neighbor.MAC != (nd.MAC{}) {
			return neighbor.MAC[:]
		}
	}
	return nil
}

// policy is a [server.Config.Policy].
type policy = func(server.Request, server.Reservation) (server.Reservation, bool)

// clientOnLAN is a DHCPv6 client, and where it is.
type clientOnLAN struct {
	lan  string
	duid dhcpv6.DUID
}

// matchByMAC covers the times when the neighbor cache lacks a host that goes by
// its MAC address. A new client is there once it has been sent an Advertise, and so
// Rapid Commit goes. One that renews after a restart is known by its lease.
func (r *Engine) matchByMAC(cfg *server.Config) {
	byMAC := map[string][]server.Host{}
	links := map[string]*stack.Interface{}
	for _, network := range cfg.Networks {
		for _, h := range network.Hosts {
			if h.HardwareAddr != nil {
				byMAC[network.Link], links[network.Link] = append(byMAC[network.Link], h), r.links[network.Link]
			}
		}
	}
	if len(byMAC) == 0 {
		return
	}
	holders := r.holdersOf(byMAC)
	cfg.RapidCommit = false
	cfg.Policy = func(q server.Request, reserved server.Reservation) (server.Reservation, bool) {
		held, isHolder := holders[clientOnLAN{q.Network, q.Client}]
		matched := reserved.Addr.IsValid() || reserved.Name != ""
		if isHolder && !matched && len(q.Relays) == 0 && neighborMAC(links[q.Network], q.From) == nil {
			return held, true
		}
		return reserved, true
	}
}

// holdersOf finds the clients that have the address or the name of one of the
// hosts, which are listed by LAN.
func (r *Engine) holdersOf(hosts map[string][]server.Host) map[clientOnLAN]server.Reservation {
	holders := map[clientOnLAN]server.Reservation{}
	for lease := range r.Leases() {
		label, _, _ := strings.Cut(lease.Name, ".")
		n := slices.IndexFunc(hosts[lease.Network], func(h server.Host) bool {
			hasName := h.Name != "" && strings.EqualFold(h.Name, label)
			hasAddress := h.Addr.IsValid() && identifier(h.Addr) == identifier(lease.Prefix.Addr())
			return hasName || hasAddress
		})
		if n >= 0 && lease.Type == dhcpv6.IANA && lease.State == server.Active {
			holders[clientOnLAN{lease.Network, lease.Client}] = hosts[lease.Network][n].Reservation
		}
	}
	return holders
}
