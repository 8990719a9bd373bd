package tcp

import (
	"context"
	"net"
	"net/netip"
	"syscall"

	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tcp/internal/tcb"
	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// Interceptor receives the connections whose destination is not ours, as a proxy
// or a VPN must, and lets the program decide on each before the handshake.
type Interceptor struct{ listener *Listener }

// Intercept starts taking connections to any destination. A stack has one
// interceptor at a time.
func (t *Protocol) Intercept() (*Interceptor, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	l := t.newListener()
	l.intercepts = true
	if reason := t.closed.Load(); reason != nil {
		return nil, &net.OpError{Op: "intercept", Net: "tcp", Err: *reason}
	}
	if !t.interceptor.CompareAndSwap(nil, l) {
		return nil, &net.OpError{Op: "intercept", Net: "tcp", Err: socket.SyscallError("bind", syscall.EADDRINUSE)}
	}
	t.intercepting.Store(true)
	return &Interceptor{l}, nil
}

// Intercepts reports whether segments to other nodes' addresses are wanted. That
// outlasts an interceptor, as its connections do.
func (t *Protocol) Intercepts() bool { return t.intercepting.Load() }

// Intercepting reports whether an interceptor is open.
func (t *Protocol) Intercepting() bool { return t.interceptor.Load() != nil }

// Claims reports whether a connection on another node's address would take p, whose
// Payload starts with its TCP header.
func (t *Protocol) Claims(p *ipv6.Packet) bool {
	if len(p.Payload) < wire.HeaderLen {
		return false
	}
	c := t.conns.Get(socket.Arriving(p.Src, p.Dst, p.Payload))
	return c != nil && c.foreign
}

// Next waits for the SYN of a new connection.
func (i *Interceptor) Next() (*Request, error) {
	c, err := i.listener.ready.Take()
	if err != nil {
		return nil, err
	}
	return &Request{c}, nil
}

// Close refuses the connections that are not open yet. The others go on.
func (i *Interceptor) Close() error {
	if !i.listener.shut(net.ErrClosed) {
		return net.ErrClosed
	}
	return nil
}

// Request is a connection that waits for Accept or Refuse. The peer has had no
// answer, so a proxy can first try the real destination. After three minutes it
// is refused.
type Request struct{ conn *Conn }

// Source returns who is connecting.
func (r *Request) Source() netip.AddrPort { return socket.UnmapPort(r.conn.pair.Remote) }

// Destination returns where they meant to connect.
func (r *Request) Destination() netip.AddrPort { return socket.UnmapPort(r.conn.pair.Local) }

// Accept answers as the destination, and waits for the end of the handshake.
func (r *Request) Accept(ctx context.Context) (*Conn, error) {
	c := r.conn
	c.do(func(instant) {
		if c.tcb.State() == tcb.Listen {
			c.tcb.Answer()
		}
	})
	if err := c.awaitOpen(ctx); err != nil {
		return nil, c.opError("accept", err)
	}
	return c, nil
}

// Refuse answers as a closed port does. After Accept it does nothing.
func (r *Request) Refuse() {
	r.conn.do(func(now instant) {
		if r.conn.tcb.State() == tcb.Listen {
			r.conn.tcb.Abort(now, syscall.ECONNREFUSED, "the program refused the connection")
		}
	})
}
