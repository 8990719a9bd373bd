package sixstack

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/tcp"
)

// attemptDelay is how long one of a name's addresses is tried alone before the
// next joins in (RFC 8305 §5).
const attemptDelay = 250 * time.Millisecond

// DialContext is like that of net.Dialer, for the networks "tcp" and "udp", their "4"
// and "6" forms, and "ip6:ipv6-icmp". A name's addresses are tried in the order of
// RFC 6724. A host without an IPv4 address reaches IPv4 servers through [Host.NAT64].
// The result is a *udp.Conn, a *stack.ICMPConn, or a *tcp.Conn with keepalive on; see
// [tcp.Config].
func (h *Host) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	var remotes []netip.AddrPort
	t, err := parseTarget(ctx, network, address)
	if err == nil {
		remotes, err = h.remotes(ctx, t)
	}
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: socket.SyscallError("connect", err)}
	}
	var conn net.Conn
	if t.protocol != protocolTCP || len(remotes) == 1 {
		conn, err = dial(ctx, h.Stack, t.protocol, remotes[0])
	} else {
		conn, err = h.dialFirst(ctx, remotes)
	}
	if c, ok := conn.(*tcp.Conn); ok && h.keepAlive {
		_ = c.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true}) // if the host has just closed, the next call says so
	}
	return conn, err
}

// Dial is DialContext without a context.
func (h *Host) Dial(network, address string) (net.Conn, error) {
	return h.DialContext(context.Background(), network, address)
}

type attempt struct {
	conn net.Conn
	err  error
}

// dialFirst starts on each address when the one before has failed or is slow. It
// returns the first connection, or else the first error.
func (h *Host) dialFirst(ctx context.Context, remotes []netip.AddrPort) (net.Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	results, running := make(chan attempt), 0
	defer func() {
		cancel()
		for range running {
			if late := <-results; late.err == nil {
				late.conn.Close()
			}
		}
	}()
	var firstErr error
	for len(remotes) > 0 || running > 0 {
		var slow <-chan time.Time
		if len(remotes) > 0 {
			go func(remote netip.AddrPort) {
				conn, err := dial(ctx, h.Stack, protocolTCP, remote)
				results <- attempt{conn, err}
			}(remotes[0])
			remotes, running, slow = remotes[1:], running+1, time.After(attemptDelay)
		}
		select {
		case result := <-results:
			if running--; result.err == nil {
				return result.conn, nil
			} else if firstErr == nil {
				firstErr = result.err
			}
		case <-slow:
		}
	}
	return nil, firstErr
}

// Listen is like net.Listen, for "tcp", "tcp4" and "tcp6". With "tcp", an unspecified
// address of either family stands for all addresses. The result is a *tcp.Listener.
func (h *Host) Listen(network, address string) (net.Listener, error) {
	t, local, err := h.resolveLocal(network, address, protocolTCP)
	if err != nil {
		return nil, err
	}
	listen := h.TCP().ListenFamily
	if t.family == socket.BothFamilies {
		listen = h.TCP().Listen
	}
	l, err := listen(local)
	if err != nil {
		return nil, err
	}
	if h.keepAlive {
		l.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true})
	}
	return l, nil
}

// ListenPacket is like net.ListenPacket. For "udp", "udp4" and "udp6" the result is a
// *udp.Conn, and a multicast address is joined. For "ip6:ipv6-icmp" it is a
// *stack.ICMPConn.
func (h *Host) ListenPacket(network, address string) (c net.PacketConn, err error) {
	t, local, err := h.resolveLocal(network, address, protocolUDP, protocolICMP)
	switch {
	case err != nil:
	case t.protocol == protocolICMP:
		c, err = h.ListenICMP(local.Addr())
	case t.family == socket.BothFamilies:
		c, err = h.UDP().Listen(local, "")
	default:
		c, err = h.UDP().ListenFamily(local, "")
	}
	if err != nil {
		return nil, err
	}
	return c, nil
}

func (h *Host) resolveLocal(network, address string, allowed ...protocol) (target, netip.AddrPort, error) {
	var addrs []netip.Addr
	t, err := parseTarget(context.Background(), network, address)
	if err == nil && !slices.Contains(allowed, t.protocol) {
		err = net.UnknownNetworkError(network)
	}
	if err == nil {
		addrs, err = h.lookup(context.Background(), t, func() bool { return false }) // nobody can listen behind a NAT64
	}
	if err != nil {
		return t, netip.AddrPort{}, &net.OpError{Op: "listen", Net: network, Err: socket.SyscallError("bind", err)}
	}
	h.SortDestinations(addrs)
	return t, netip.AddrPortFrom(addrs[0], t.port), nil
}
