package server

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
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
	name := e.link.Name()
	err := e.socket.ReadEach(func(in transport.Datagram) {
		d := &datagram{link: name, socket: e.socket, from: in.Peer, to: in.Local}
		switch why := d.unwrap(in.Data); {
		case why != accepted:
			s.drop(d, why)
		case d.msgType() == dhcpv6.Solicit:
			s.countAndEnqueue(s.solicits, d, dropShed)
		default:
			s.countAndEnqueue(s.others, d, dropOverload)
		}
	})
	if e.close() {
		s.reportFault(LinkFailed, fmt.Errorf("dhcpv6 server on %s: %w", name, err))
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

// send puts together what goes the same way, since that is cheaper to send.
// Each peer's packets keep their order.
func (s *Server) send(endpoints map[string]*endpoint, packets []packet) {
	slices.SortStableFunc(packets, func(a, b packet) int { return cmp.Or(strings.Compare(a.link, b.link), a.to.Compare(b.to)) })
	for len(packets) > 0 {
		n := 1
		for n < min(len(packets), burstLen) && packets[n].link == packets[0].link {
			n++
		}
		if e := endpoints[packets[0].link]; e != nil {
			s.sendBurst(e, packets[:n])
		} else {
			s.counters.dropped[dropSend].Add(uint64(n))
		}
		packets = packets[n:]
	}
}

func (s *Server) sendBurst(e *endpoint, packets []packet) {
	out := make([]transport.Datagram, len(packets))
	for i, p := range packets {
		out[i] = transport.Datagram{Data: p.data, Peer: p.to}
	}
	e.socket.AnswerAll(out, func(i int, err error) {
		p := packets[i]
		if err != nil {
			s.counters.dropped[dropSend].Add(1)
			s.log.Debug("dhcpv6 server: cannot send", "link", p.link, "to", p.to, "error", err)
		} else {
			s.counters.sent[p.msgType].Add(1)
		}
	})
}
