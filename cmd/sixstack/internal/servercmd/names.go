package servercmd

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"sync/atomic"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/router/leasenames"
)

// nameService publishes the names of a server's leases: from a name server of
// its own, to an outside one, both or neither.
type nameService struct {
	publishers []leasenames.Publisher
	zone       *dns.Zone
	server     *dns.Server
	updater    *dns.Updater
	settings   atomic.Pointer[configfile.File]
}

// open takes in held, if not nil, what says whether the leases are still this server's.
func (n *nameService) open(file configfile.File, held func() error, onResult func(dns.UpdateResult)) (err error) {
	if len(file.Names.Serve) > 0 {
		if n.zone, err = dns.NewZone(dns.ZoneConfig{Domains: configfile.Domains(file.Server), MaxBindings: maxNames}); err != nil {
			return err
		}
		config := dns.ServerConfig{Zone: n.zone, Local: n.local}
		if len(file.Names.Forward) > 0 {
			config.Upstream = func() []netip.Addr { return file.Names.Forward }
		}
		n.server, n.publishers = dns.NewServer(config), append(n.publishers, n.zone)
	}
	if file.Names.Update.IsValid() {
		config := file.Names.Updater()
		config.OnResult, config.MaxBindings = onResult, maxNames
		if held != nil {
			config.Dial = dialWhile(held)
		}
		if n.updater, err = dns.NewUpdater(config); err != nil {
			return err
		}
		n.publishers = append(n.publishers, n.updater)
	}
	n.follow(file)
	return nil
}

// dialWhile lets no update out while another server may have taken over. Ours would
// remove the names of leases that have been renewed there.
func dialWhile(held func() error) dns.DialFunc {
	return func(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error) {
		if err := held(); err != nil {
			return nil, err
		}
		conn, err := new(net.Dialer).DialContext(ctx, network, server.String())
		if err != nil {
			return nil, err
		}
		return fencedConn{conn, held}, nil
	}
}

type fencedConn struct {
	net.Conn
	held func() error
}

func (c fencedConn) Write(b []byte) (int, error) {
	if err := c.held(); err != nil {
		return 0, err
	}
	return c.Conn.Write(b)
}

// maxNames is as many as the default limit on leases allows.
const maxNames = 2_000_000

// sameNames reports whether a running nameService suits both files.
func sameNames(a, b configfile.File) bool {
	return reflect.DeepEqual(a.Names, b.Names) &&
		(!a.Names.Published() || slices.Equal(configfile.Domains(a.Server), configfile.Domains(b.Server)))
}

// follow takes in the subnets and devices of a file.
func (n *nameService) follow(file configfile.File) {
	n.settings.Store(&file)
	if n.zone != nil {
		n.zone.SetPrefixes(subnetsOf(file.Server))
	}
}

// local reports whether a client is this machine, or on a network that it serves.
func (n *nameService) local(client netip.Addr) bool {
	for _, network := range n.settings.Load().Server.Networks {
		if network.Link != "" && client.Zone() == network.Link {
			return true
		}
		for _, s := range network.Subnets {
			if s.Prefix.Contains(client) {
				return true
			}
		}
		for _, d := range network.Delegations {
			if d.Prefix.Contains(client) {
				return true
			}
		}
	}
	return client.IsLoopback()
}

// outcomes returns the counters of whatever is running.
func (n *nameService) outcomes() (questions, updates map[string]uint64) {
	if n.server != nil {
		s := n.server.Counters()
		questions = map[string]uint64{
			"answered": s.Answered, "forwarded": s.Forwarded, "failed": s.Failed,
			"refused": s.Refused, "malformed": s.Malformed, "busy": s.Busy, "unsent": s.Unsent,
		}
	}
	if n.updater != nil {
		s := n.updater.Counters()
		updates = map[string]uint64{
			"added": s.Added, "removed": s.Removed, "conflict": s.Conflicts, "failed": s.Failed, "retried": s.Retries, "dropped": s.Drops,
		}
	}
	return questions, updates
}

// close comes after the DHCPv6 server's, so that its last changes go out.
func (n *nameService) close() (err error) {
	if n.server != nil {
		err = n.server.Close()
	}
	if n.updater != nil {
		err = errors.Join(err, n.updater.Close())
	}
	return err
}
