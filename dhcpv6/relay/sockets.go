package relay

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/internal/transport"
)

// socketKey names a socket. A link that is both upstream and downstream has one
// socket for both, unless the ports differ.
type socketKey struct {
	link string
	port uint16
}

// linkSocket is the relay's socket for a key.
type linkSocket struct {
	key    socketKey
	link   common.Link
	groups []netip.Addr
	open   atomic.Pointer[openSocket]
}

// openSocket is one opening of a linkSocket, which needs another to change its groups.
type openSocket struct {
	transport.Socket
	key    socketKey
	closed atomic.Bool
}

func (s *linkSocket) get() transport.Socket { return s.open.Load().Socket }

func (s *linkSocket) listen() error {
	socket, err := transport.Listen(s.link, s.key.port, s.groups...)
	if err != nil {
		return fmt.Errorf("dhcpv6 relay on %s: %w", s.key.link, err)
	}
	s.open.Store(&openSocket{Socket: socket, key: s.key})
	return nil
}

func (s *linkSocket) close() {
	if open := s.open.Load(); !open.closed.Swap(true) {
		_ = open.Close() // Nothing is buffered, so nothing can be lost.
	}
}

// wantedSockets returns the sockets of p, none of them open, downstream first.
func (p *plan) wantedSockets() (wanted []*linkSocket) {
	for _, d := range p.down {
		// A relay below that was told of no server sends to ff05::1:3. On an
		// upstream link the servers hear that themselves.
		groups := []netip.Addr{dhcpv6.AllRelaysAndServers()}
		if !p.isUpLink(d.Link.Name()) {
			groups = append(groups, dhcpv6.AllServers())
		}
		wanted = append(wanted, &linkSocket{key: socketKey{d.Link.Name(), dhcpv6.ServerPort}, link: d.Link, groups: groups})
	}
	for _, link := range p.upLinks {
		if key := (socketKey{link.Name(), p.Port}); p.downAt[key] == nil {
			wanted = append(wanted, &linkSocket{key: key, link: link})
		}
	}
	return wanted
}

// setSockets gives p its sockets, or on error puts back those of before. Either way
// it returns the ones that need a reader.
func (r *Relay) setSockets(p *plan) (unread []*openSocket, err error) {
	sockets := map[socketKey]*linkSocket{}
	var opened, displaced []*linkSocket
	for _, s := range p.wantedSockets() {
		old := r.sockets[s.key]
		if old != nil && slices.Equal(old.groups, s.groups) && !old.open.Load().closed.Load() {
			sockets[s.key] = old
			continue
		}
		if old != nil {
			old.close()
			displaced = append(displaced, old)
		}
		if err := s.listen(); err != nil {
			unread, failure := rollBack(opened, displaced)
			return unread, errors.Join(err, failure)
		}
		sockets[s.key], opened, unread = s, append(opened, s), append(unread, s.open.Load())
	}
	for key, old := range r.sockets {
		if sockets[key] == nil {
			old.close()
		}
	}
	r.sockets = sockets
	for key, d := range p.downAt {
		if d.socket = sockets[key]; !p.NoLinkLayerAddr {
			d.socket.get().WatchSenders()
		}
	}
	for _, link := range p.upLinks {
		p.up = append(p.up, sockets[socketKey{link.Name(), p.Port}])
	}
	return unread, nil
}

func rollBack(opened, displaced []*linkSocket) (unread []*openSocket, err error) {
	for _, s := range opened {
		s.close()
	}
	for _, s := range displaced {
		if failure := s.listen(); failure != nil {
			err = errors.Join(err, failure)
		} else {
			unread = append(unread, s.open.Load())
		}
	}
	return unread, err
}

// read serves one socket.
func (r *Relay) read(s *openSocket) {
	buffer := make([]byte, transport.MaxMessage+1)
	for {
		n, from, to, err := s.Read(buffer)
		if err != nil {
			if !s.closed.Load() {
				r.end(fmt.Errorf("dhcpv6 relay on %s: %w", s.key.link, err))
			}
			return
		}
		if why := r.handle(s.key, buffer[:n], from, to); why != relayed {
			r.dropped[why].Add(1)
			r.log.Debug("dhcpv6 relay: dropped a message", "link", s.key.link, "from", from.Addr(), "why", drops[why].text)
		}
	}
}
