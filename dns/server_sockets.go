package dns

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/net/ipv6"
)

const (
	// maxQuery is far more than a question, its options and padding take.
	maxQuery = 4096
	// idleWait is how long a TCP client has for each query, and to take a reply
	// (RFC 7766 §6.2.3).
	idleWait = 10 * time.Second
	// acceptPause follows an error that may pass, such as a lack of descriptors.
	acceptPause = 100 * time.Millisecond
)

// ServeUDP answers the queries that arrive on conn, until the server or conn is
// closed; then it returns nil. It closes conn.
func (s *Server) ServeUDP(conn net.PacketConn) error {
	return s.serve(conn, func(ctx context.Context) error {
		read, buffer := packetReader(conn), make([]byte, maxQuery)
		for {
			n, client, write, err := read(buffer)
			if err != nil {
				return err
			}
			// A reply that cannot be sent is counted, and the client asks again.
			switch r := s.receive(buffer[:n], client, false); {
			case r == nil:
			case r.forward:
				s.workers.Go(func() { _ = s.finish(ctx, r, write) })
			default:
				_ = s.finish(ctx, r, write)
			}
		}
	})
}

// ServeTCP is like [Server.ServeUDP], for a listener.
func (s *Server) ServeTCP(listener net.Listener) error {
	return s.serve(listener, func(ctx context.Context) error {
		for {
			conn, err := listener.Accept()
			switch {
			case isTemporary(err) && ctx.Err() == nil:
				time.Sleep(acceptPause)
			case err != nil:
				return err
			case s.conns.take():
				s.workers.Go(func() {
					defer s.conns.give()
					s.serveConn(ctx, conn)
				})
			default:
				s.count(&s.counts.Busy)
				conn.Close()
			}
		}
	})
}

func isTemporary(err error) bool {
	e, ok := errors.AsType[*net.OpError](err)
	return ok && e.Temporary() && !e.Timeout()
}

// serve ties a socket's loop to the server's life.
func (s *Server) serve(socket io.Closer, loop func(context.Context) error) error {
	s.mu.Lock()
	if s.ctx.Err() != nil {
		s.mu.Unlock()
		socket.Close()
		return nil
	}
	s.workers.Add(1)
	s.mu.Unlock()
	defer s.workers.Done()

	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { socket.Close() })()
	if err := loop(ctx); ctx.Err() == nil && !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}

func (s *Server) serveConn(ctx context.Context, conn net.Conn) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	write := func(reply []byte) (int, error) {
		_ = conn.SetWriteDeadline(time.Now().Add(idleWait)) // If this fails, so does Write.
		return conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(reply))), reply...))
	}
	client, buffer := addrOf(conn.RemoteAddr()), make([]byte, maxQuery)
	for conn.SetReadDeadline(time.Now().Add(idleWait)) == nil {
		if _, err := io.ReadFull(conn, buffer[:2]); err != nil {
			return
		}
		n := int(binary.BigEndian.Uint16(buffer))
		if _, err := io.ReadFull(conn, buffer[:min(n, maxQuery)]); err != nil || n > maxQuery {
			s.count(&s.counts.Malformed)
			return
		}
		if r := s.receive(buffer[:n], client, true); r == nil || s.finish(ctx, r, write) != nil {
			return
		}
	}
}

func addrOf(addr net.Addr) netip.Addr {
	if addr == nil {
		return netip.Addr{}
	}
	parsed, _ := netip.ParseAddrPort(addr.String()) // The zero value is on no link.
	return parsed.Addr().Unmap()
}

// fromToConn is a UDP socket of sixstack's.
type fromToConn interface {
	ReadFromTo(b []byte) (n int, from netip.AddrPort, to netip.Addr, err error)
	WriteFromTo(b []byte, from netip.Addr, to netip.AddrPort) (int, error)
}

// writeFunc sends the reply to one query.
type writeFunc func([]byte) (int, error)

// packetReader makes replies leave from the address that was asked, where conn
// can tell it: clients ignore any other (RFC 2181 §4.1).
func packetReader(conn net.PacketConn) func([]byte) (int, netip.Addr, writeFunc, error) {
	if c, ok := conn.(fromToConn); ok {
		return func(b []byte) (int, netip.Addr, writeFunc, error) {
			n, from, to, err := c.ReadFromTo(b)
			return n, from.Addr(), func(reply []byte) (int, error) { return c.WriteFromTo(reply, to, from) }, err
		}
	}
	if c, ok := conn.(*net.UDPConn); ok && ipv6.NewPacketConn(c).SetControlMessage(ipv6.FlagDst, true) == nil {
		return func(b []byte) (int, netip.Addr, writeFunc, error) {
			n, session, err := dns.ReadFromSessionUDP(c, b)
			if err != nil {
				return 0, netip.Addr{}, nil, err
			}
			return n, addrOf(session.RemoteAddr()), func(reply []byte) (int, error) { return dns.WriteToSessionUDP(c, reply, session) }, nil
		}
	}
	return func(b []byte) (int, netip.Addr, writeFunc, error) {
		n, from, err := conn.ReadFrom(b)
		return n, addrOf(from), func(reply []byte) (int, error) { return conn.WriteTo(reply, from) }, err
	}
}
