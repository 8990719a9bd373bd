package sixstack

import (
	"context"
	"net"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/tcp"
)

// attemptDelay is how long one of a name's addresses is tried alone before the
// next joins in (RFC 8305 §5).
const attemptDelay = 250 * time.Millisecond

// DialContext is like that of net.Dialer, for the networks "tcp" and "udp" and
// their "6" forms. A name's addresses are tried in the order of RFC 6724. The
// result is a *udp.Conn, or a *tcp.Conn with keepalive on; see [tcp.Config].
func (h *Host) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	protocol, remotes, err := h.resolve(ctx, network, address)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	for i, remote := range remotes {
		if remote.Addr() == netip.IPv6Unspecified() { // as in package net, this host
			remotes[i] = netip.AddrPortFrom(netip.IPv6Loopback(), remote.Port())
		}
	}
	var conn net.Conn
	if protocol == "udp" || len(remotes) == 1 {
		conn, err = dial(ctx, h.Stack, protocol, remotes[0])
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
				conn, err := dial(ctx, h.Stack, "tcp", remote)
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

// Listen is like net.Listen, for "tcp" and "tcp6". The result is a *tcp.Listener.
func (h *Host) Listen(network, address string) (net.Listener, error) {
	local, err := h.resolveLocal("tcp", network, address)
	if err != nil {
		return nil, err
	}
	l, err := h.TCP().Listen(local)
	if err != nil {
		return nil, err
	}
	if h.keepAlive {
		l.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true})
	}
	return l, nil
}

// ListenPacket is like net.ListenPacket, for "udp" and "udp6". A multicast
// address is joined. The result is a *udp.Conn.
func (h *Host) ListenPacket(network, address string) (net.PacketConn, error) {
	local, err := h.resolveLocal("udp", network, address)
	if err != nil {
		return nil, err
	}
	c, err := h.UDP().Listen(local, "")
	if err != nil {
		return nil, err
	}
	return c, nil
}

func (h *Host) resolveLocal(want, network, address string) (netip.AddrPort, error) {
	protocol, locals, err := h.resolve(context.Background(), network, address)
	if err == nil && protocol != want {
		err = net.UnknownNetworkError(network)
	}
	if err != nil {
		return netip.AddrPort{}, &net.OpError{Op: "listen", Net: network, Err: err}
	}
	return locals[0], nil
}
