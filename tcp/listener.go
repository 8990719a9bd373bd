package tcp

import (
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/tcp/internal/tcb"
	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// Listener waits for connections on a port. It is a net.Listener, and safe for
// concurrent use.
type Listener struct {
	tcp   *Protocol
	local netip.AddrPort
	all   socket.Family // whose every address it takes, if local is unspecified
	// requests is set in the listener for other nodes' addresses. Its connections
	// are queued there at their SYN, and not in ready when they are open.
	requests  *socket.Backlog[*Request]
	ready     *socket.Backlog[*Conn]
	cookieAt  atomic.Int64 // when it last sent a SYN cookie
	keepAlive atomic.Pointer[net.KeepAliveConfig]

	mu       sync.Mutex
	halfOpen map[*Conn]*Request // with a request if it intercepts
	closed   bool
}

func (t *Protocol) newListener() *Listener {
	return &Listener{tcp: t, ready: socket.NewBacklog[*Conn](t.config.Backlog), halfOpen: make(map[*Conn]*Request)}
}

// Listen opens a listener. An unspecified or zero address stands for all of
// ours in both families, and port 0 for a free port.
func (t *Protocol) Listen(local netip.AddrPort) (*Listener, error) {
	return t.listen(local, socket.BothFamilies)
}

// ListenFamily is like Listen, but 0.0.0.0 and :: each stand for the addresses of
// their own family only, as with "tcp4" and "tcp6". Both can have the same port.
func (t *Protocol) ListenFamily(local netip.AddrPort) (*Listener, error) {
	return t.listen(local, socket.FamilyOf(local.Addr()))
}

func (t *Protocol) listen(local netip.AddrPort, family socket.Family) (_ *Listener, err error) {
	l, addr := t.newListener(), socket.Map(local.Addr())
	if socket.IsWildcard(addr) {
		l.all = family
		addr, err = family.Unspecified(t.network.CheckLocal)
	} else {
		addr, err = t.network.CheckLocal(addr)
	}
	if err == nil {
		err = t.bind(l, socket.Map(addr), local.Port())
	}
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: "tcp", Addr: tcpAddr(local), Err: socket.SyscallError("bind", err)}
	}
	return l, nil
}

func (t *Protocol) bind(l *Listener, addr netip.Addr, want uint16) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if reason := t.closed.Load(); reason != nil {
		return *reason
	}
	for port := range socket.Ports(want, t.network.Random) {
		others := t.listeners.Get(socket.Port(port))
		l.local = netip.AddrPortFrom(addr, port)
		if !slices.ContainsFunc(others, l.conflicts) {
			t.listeners.Set(socket.Port(port), append(slices.Clip(others), l))
			return nil
		}
	}
	return syscall.EADDRINUSE
}

func (t *Protocol) unbind(l *Listener) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.interceptor.CompareAndSwap(l, nil)
	socket.Unbind(&t.listeners, l.local.Port(), l)
}

func (l *Listener) intercepts() bool { return l.requests != nil }

func (l *Listener) binding() socket.Binding { return socket.Binding{Addr: l.local.Addr(), All: l.all} }

func (l *Listener) conflicts(other *Listener) bool { return l.binding().Overlaps(other.binding()) }

func (t *Protocol) listenerFor(local netip.AddrPort, foreign bool) *Listener {
	if foreign {
		return t.interceptor.Load()
	}
	for _, l := range t.listeners.Get(socket.Port(local.Port())) {
		if l.binding().Covers(local.Addr()) {
			return l
		}
	}
	return nil
}

// receive handles a segment that belongs to no connection (RFC 9293 §3.10.7.2).
func (l *Listener) receive(pair socket.Pair, s *wire.Segment) error {
	switch s.Flags & (wire.SYN | wire.ACK | wire.RST | wire.FIN) {
	case wire.SYN:
		return l.receiveSYN(pair, s)
	case wire.ACK, wire.ACK | wire.FIN:
		return l.redeemCookie(pair, s)
	case wire.SYN | wire.ACK:
		return drop.TCPNoSocket
	}
	return drop.TCPUnexpected
}

func (l *Listener) receiveSYN(pair socket.Pair, s *wire.Segment) error {
	t := l.tcp
	tooManyRequests := l.intercepts() && l.requests.Full()
	if tooManyRequests || l.ready.Full() {
		return drop.TCPBacklog
	}
	path, err := t.route(pair, l.intercepts())
	if err != nil {
		return drop.NoRoute
	}
	iss, tsOffset := t.initialNumbers(pair, t.now())
	c := t.newConn(pair, l.intercepts(), path, iss, tsOffset)
	if !l.admit(c, t.config.Backlog) {
		if !l.intercepts() {
			l.sendCookie(c, s)
		}
		return drop.TCPHalfOpenLimit
	}
	return l.start(c, func(now instant) {
		c.tcb.Hold(now, s)
		if !l.intercepts() {
			c.tcb.Answer()
			return
		}
		request := l.requestOf(c)
		request.begin(now, s)
		if !l.requests.Offer(request) {
			c.tcb.Abort(now, net.ErrClosed, "nobody is there to decide on the connection")
		}
	})
}

// admit counts c as half-open, if there are fewer than limit.
func (l *Listener) admit(c *Conn, limit int) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed || len(l.halfOpen) >= limit {
		return false
	}
	l.halfOpen[c], c.listener = nil, l
	if l.intercepts() {
		l.halfOpen[c] = l.newRequest(c)
	}
	return true
}

// requestOf returns the request of a half-open connection, if it is intercepted.
func (l *Listener) requestOf(c *Conn) *Request {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.halfOpen[c]
}

// start runs open on an admitted connection, unless l has closed since.
func (l *Listener) start(c *Conn, open func(now instant)) (err error) {
	entered := c.start(func(now instant) {
		if c.listener == nil {
			err = drop.TCPNoSocket
		} else {
			open(now)
		}
	})
	if !entered {
		l.forget(c)
		return drop.TCPUnexpected // another interface took the same segment just now
	}
	return err
}

// forget stops counting c as half-open, and returns its request if it has one.
func (l *Listener) forget(c *Conn) *Request {
	l.mu.Lock()
	defer l.mu.Unlock()
	request := l.halfOpen[c]
	delete(l.halfOpen, c)
	return request
}

// full reports whether a handshake that ended now would find no place.
func (l *Listener) full() bool { return l.ready.Full() }

// opened acts on the end of c's handshake, good or bad. c is locked.
func (l *Listener) opened(now instant, c *Conn) {
	if request := l.forget(c); request != nil {
		request.end()
	}
	if c.tcb.State() != tcb.Closed && !l.intercepts() && !l.ready.Offer(c) {
		c.tcb.Abort(now, net.ErrClosed, "the listener cannot take the connection")
		c.tcb.Close(now)
		l.tcp.network.Dropped(drop.TCPBacklog)
	}
}

// Accept implements net.Listener. The connection is a [*Conn].
func (l *Listener) Accept() (net.Conn, error) {
	c, err := l.AcceptTCP()
	if err != nil {
		return nil, err
	}
	return c, nil
}

// AcceptTCP waits for the next connection.
func (l *Listener) AcceptTCP() (*Conn, error) {
	c, err := l.ready.Take()
	if err != nil {
		return nil, &net.OpError{Op: "accept", Net: "tcp", Addr: l.Addr(), Err: socket.SyscallError("accept", err)}
	}
	c.do(func(now instant) {
		c.handedOver = true
		l.configure(now, c)
	})
	return c, nil
}

// configure gives a locked connection the listener's settings.
func (l *Listener) configure(now instant, c *Conn) {
	if config := l.keepAlive.Load(); config != nil {
		c.tcb.SetKeepAlive(now, *config)
	}
}

// SetDeadline sets when Accept gives up, also one that waits. The zero time means never.
func (l *Listener) SetDeadline(t time.Time) error {
	if !l.ready.SetDeadline(t) {
		return &net.OpError{Op: "set", Net: "tcp", Addr: l.Addr(), Err: net.ErrClosed}
	}
	return nil
}

// SetKeepAliveConfig has Accept call [Conn.SetKeepAliveConfig] on each connection,
// as a net.ListenConfig does.
func (l *Listener) SetKeepAliveConfig(config net.KeepAliveConfig) { l.keepAlive.Store(&config) }

// Addr returns the listener's address as a *net.TCPAddr.
func (l *Listener) Addr() net.Addr { return tcpAddr(l.local) }

// Close wakes Accept and resets the connections that it has not returned.
func (l *Listener) Close() error {
	if !l.shut(net.ErrClosed) {
		return &net.OpError{Op: "close", Net: "tcp", Addr: l.Addr(), Err: net.ErrClosed}
	}
	return nil
}

func (l *Listener) shut(reason error) bool {
	l.tcp.unbind(l)
	unaccepted, wasOpen := l.ready.Close(reason)
	if l.intercepts() {
		l.requests.Close(reason) // those that still matter are half-open
	}
	l.mu.Lock()
	unaccepted = slices.AppendSeq(unaccepted, maps.Keys(l.halfOpen))
	l.closed = true
	l.mu.Unlock()
	for _, c := range unaccepted {
		c.do(func(now instant) {
			c.tcb.Abort(now, reason, "its listener closed")
			c.tcb.Close(now)
		})
	}
	return wasOpen
}
