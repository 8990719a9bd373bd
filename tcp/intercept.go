package tcp

import (
	"net"
	"syscall"

	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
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
	l.requests = socket.NewBacklog[*Request](t.config.Backlog)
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
func (i *Interceptor) Next() (*Request, error) { return i.listener.requests.Take() }

// SetKeepAliveConfig has [Request.Accept] call [Conn.SetKeepAliveConfig] on each
// connection. Without keepalive, a proxy holds on to a client that has vanished.
func (i *Interceptor) SetKeepAliveConfig(config net.KeepAliveConfig) {
	i.listener.SetKeepAliveConfig(config)
}

// Close refuses the connections that are not open yet. The others go on.
func (i *Interceptor) Close() error {
	if !i.listener.shut(net.ErrClosed) {
		return net.ErrClosed
	}
	return nil
}
