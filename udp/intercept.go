package udp

import (
	"net"
	"net/netip"
	"syscall"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
)

// Flows that nobody has looked at yet get little room, since anyone can start one.
const (
	maxRequests       = 1024
	requestReadBuffer = 16 << 10
)

// Interceptor receives the datagrams whose destination is not ours, flow by
// flow, as a proxy or a VPN must.
type Interceptor struct {
	udp      *Protocol
	requests *socket.Backlog[*Request]
}

// Intercept starts taking datagrams to any destination. A stack has one
// interceptor at a time.
func (u *Protocol) Intercept() (*Interceptor, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	i := &Interceptor{u, socket.NewBacklog[*Request](maxRequests)}
	if u.closed {
		return nil, &net.OpError{Op: "intercept", Net: "udp", Err: net.ErrClosed}
	}
	if !u.interceptor.CompareAndSwap(nil, i) {
		return nil, &net.OpError{Op: "intercept", Net: "udp", Err: socket.SyscallError("bind", syscall.EADDRINUSE)}
	}
	u.intercepting.Store(true)
	return i, nil
}

// Intercepts reports whether datagrams to other nodes' addresses are wanted.
// That outlasts an interceptor, as its sockets do.
func (u *Protocol) Intercepts() bool { return u.intercepting.Load() }

// Intercepting reports whether an interceptor is open.
func (u *Protocol) Intercepting() bool { return u.interceptor.Load() != nil }

// Claims reports whether a socket on another node's address would take p, whose
// Payload starts with its UDP header.
func (u *Protocol) Claims(p *ipv6.Packet) bool {
	return len(p.Payload) >= headerLen && u.findForeign(socket.Arriving(p.Src, p.Dst, p.Payload), p.Zone) != nil
}

func (i *Interceptor) offer(p *ipv6.Packet, pair socket.Pair, data []byte) error {
	c := i.udp.newConn("")
	c.local, c.remote, c.foreign, c.limit = pair.Local, pair.Remote, true, requestReadBuffer
	refusal := icmpv6.NewError(icmpv6.DestinationUnreachable, icmpv6.CodePortUnreachable, 0, p)
	if err := c.deliverCopy(arrivalOf(p, pair), p.Zone, data); err != nil {
		return err
	}
	if !i.udp.foreign.Add(pair, c) {
		c.release(net.ErrClosed)
		return drop.UDPQueue // another interface started the same flow just now
	}
	if !i.requests.Offer(&Request{c, refusal}) {
		c.shut(net.ErrClosed)
		return drop.UDPQueue
	}
	return nil
}

// Next waits for the first datagram of a new flow.
func (i *Interceptor) Next() (*Request, error) { return i.requests.Take() }

// Close stops intercepting new flows. Accepted sockets stay open.
func (i *Interceptor) Close() error {
	if !i.shut(net.ErrClosed) {
		return net.ErrClosed
	}
	return nil
}

func (i *Interceptor) shut(reason error) bool {
	i.udp.interceptor.CompareAndSwap(i, nil)
	left, wasOpen := i.requests.Close(reason)
	for _, r := range left {
		r.conn.shut(reason)
	}
	return wasOpen
}

// Request is a flow that waits for Accept or Refuse.
type Request struct {
	conn    *Conn
	refusal icmpv6.Message
}

// Source returns the sender.
func (r *Request) Source() netip.AddrPort { return socket.UnmapPort(r.conn.remote) }

// Destination returns where the sender meant the datagram to go.
func (r *Request) Destination() netip.AddrPort { return socket.UnmapPort(r.conn.local) }

// Accept returns a socket that is connected to the sender and speaks as the
// destination. UDP has no end of flow, so close it when it falls idle.
func (r *Request) Accept() (*Conn, error) { return r.conn, r.conn.SetReadBuffer(defaultReadBuffer) }

// Refuse is RefuseWith for a port that is unreachable.
func (r *Request) Refuse() { r.refuse(r.refusal) }

// RefuseWith ends the flow, and sends its sender Destination Unreachable with a code
// such as [icmpv6.CodeProhibited]. An IPv4 sender gets its equal in ICMP. A proxy may
// learn of the failure late, so this works after Accept too, until the socket is closed.
// The sender's next datagram makes a new request. An unknown code is an error, and
// changes nothing.
func (r *Request) RefuseWith(code uint8) error {
	if err := socket.CheckRefusal(code); err != nil {
		return r.conn.opError("refuse", r.conn.remote, err)
	}
	r.refuse(icmpv6.New(icmpv6.DestinationUnreachable, code, 0, r.refusal.Body()))
	return nil
}

func (r *Request) refuse(refusal icmpv6.Message) {
	if c := r.conn; c.shut(net.ErrClosed) {
		c.udp.network.SendError(ipv6.Flow{Src: c.local.Addr(), Dst: c.remote.Addr(), Foreign: true}, refusal)
	}
}
