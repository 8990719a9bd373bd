package server

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/internal/transport"
)

// endpoint is the server's socket on one link.
type endpoint struct {
	link   common.Link
	socket transport.Socket
	closed atomic.Bool
}

// close reports whether the endpoint was open.
func (e *endpoint) close() bool {
	const closed = true
	if wasClosed := e.closed.Swap(closed); wasClosed {
		return false
	}
	_ = e.socket.Close() // Nothing is buffered, so nothing can be lost.
	return true
}

// setLinks opens and closes sockets to suit p, or on error changes nothing.
func (s *Server) setLinks(p *plan) error {
	if err := p.checkLinks(); err != nil {
		return err
	}
	endpoints := map[string]*endpoint{}
	var opened []*endpoint
	for _, link := range p.Links {
		if old := s.endpoints[link.Name()]; old != nil && !old.closed.Load() {
			endpoints[link.Name()] = old
			continue
		}
		socket, err := transport.Listen(link, dhcpv6.ServerPort, dhcpv6.AllRelaysAndServers(), dhcpv6.AllServers())
		if err != nil {
			for _, e := range opened {
				e.close()
			}
			return fmt.Errorf("dhcpv6 server on %s: %w", link.Name(), err)
		}
		endpoints[link.Name()] = &endpoint{link: link, socket: socket}
		opened = append(opened, endpoints[link.Name()])
	}
	for name, old := range s.endpoints {
		if endpoints[name] != old {
			old.close()
		}
	}
	s.endpoints = endpoints
	for _, e := range opened {
		s.workers.Go(func() { s.read(e) })
	}
	return nil
}

func (p *plan) checkLinks() error {
	names := map[string]bool{}
	for i, link := range p.Links {
		if names[link.Name()] {
			return &ConfigError{item("Links", i), fmt.Sprintf("two links are named %q; list each once", link.Name())}
		}
		names[link.Name()] = true
	}
	for i, n := range p.networks {
		if n.Link != "" && !names[n.Link] {
			return &ConfigError{item("Networks", i) + ".Link", fmt.Sprintf("no link is named %q; add it to Links", n.Link)}
		}
	}
	return nil
}

// read does as little as it can, so that under overload it is our queues that
// choose what to lose, and not the socket's.
func (s *Server) read(e *endpoint) {
	buffer := make([]byte, transport.MaxMessage+1)
	name := e.link.Name()
	for {
		n, from, to, err := e.socket.Read(buffer)
		if err != nil {
			if e.close() {
				s.reportFault(LinkFailed, fmt.Errorf("dhcpv6 server on %s: %w", name, err))
			}
			return
		}
		d := &datagram{link: name, socket: e.socket, from: from, to: to}
		switch why := d.unwrap(buffer[:n]); {
		case why != accepted:
			s.drop(d, why)
		case d.msgType() == dhcpv6.Solicit:
			s.countAndEnqueue(s.solicits, d, dropShed)
		default:
			s.countAndEnqueue(s.others, d, dropOverload)
		}
	}
}

func (d *datagram) unwrap(data []byte) drop {
	if len(data) > transport.MaxMessage {
		return dropTooLarge
	}
	var err error
	d.layers, d.inner, err = dhcpv6.Unwrap(slices.Clone(data))
	if err != nil || len(d.inner) == 0 || !transport.Answerable(d.from.Addr()) {
		return dropMalformed
	}
	relayReply := len(d.layers) > 0 && d.layers[0].Type == dhcpv6.RelayReply
	knownType := d.msgType() >= dhcpv6.Solicit && d.msgType() <= dhcpv6.InformationRequest
	if relayReply || !knownType {
		return dropWrongType
	}
	return accepted
}

func (d *datagram) msgType() dhcpv6.MessageType { return dhcpv6.MessageType(d.inner[0]) }

func (s *Server) countAndEnqueue(queue chan *datagram, d *datagram, whenFull drop) {
	s.counters.received[d.msgType()].Add(1)
	for {
		select {
		case queue <- d:
			return
		default:
		}
		select {
		case oldest := <-queue:
			s.drop(oldest, whenFull)
		default:
		}
	}
}

func (s *Server) drop(d *datagram, why drop) {
	s.counters.dropped[why].Add(1)
	if s.log.Enabled(context.Background(), slog.LevelDebug) {
		s.log.Debug("dhcpv6 server: dropped a message", "link", d.link, "from", d.from.Addr(), "why", drops[why].text)
	}
}

func (s *Server) send(endpoints map[string]*endpoint, packets []packet) {
	for _, p := range packets {
		e := endpoints[p.link]
		if e == nil {
			s.counters.dropped[dropSend].Add(1)
		} else if err := e.socket.Answer(p.data, p.to); err != nil {
			s.counters.dropped[dropSend].Add(1)
			s.log.Debug("dhcpv6 server: cannot send", "link", p.link, "to", p.to, "error", err)
		} else {
			s.counters.sent[p.msgType].Add(1)
		}
	}
}
