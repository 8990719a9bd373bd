package tcp

import (
	"context"
	"net"
	"net/netip"
	"syscall"

	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tcp/internal/tcb"
)

// Dial opens a connection to remote. The address and the port of local may each
// be zero, for the stack to choose. Once Dial has returned, ctx does not matter.
func (t *Protocol) Dial(ctx context.Context, local, remote netip.AddrPort) (*Conn, error) {
	c, err := t.dial(ctx, local, remote)
	if err == nil {
		err = c.awaitOpen(ctx)
	}
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Addr: net.TCPAddrFromAddrPort(remote), Err: err}
	}
	return c, nil
}

func (t *Protocol) dial(ctx context.Context, local, remote netip.AddrPort) (*Conn, error) {
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case t.closed.Load() != nil:
		return nil, *t.closed.Load()
	case remote.Addr().IsMulticast(): // RFC 9293 §3.9.1.1
		return nil, syscall.ENETUNREACH
	}
	path, err := t.network.Route(ipv6.Flow{Src: socket.Source(local.Addr()), Dst: remote.Addr()})
	if err != nil {
		return nil, err
	}
	for port := range socket.Ports(local.Port(), t.network.Random) {
		pair := socket.Pair{Local: netip.AddrPortFrom(path.Src(), port), Remote: netip.AddrPortFrom(path.Dst(), remote.Port())}
		if pair.Local == pair.Remote || t.listenerFor(pair.Local, false) != nil || !t.vacate(pair) {
			continue
		}
		iss, tsOffset := t.initialNumbers(pair, t.now())
		if c := t.newConn(pair, false, path, iss, tsOffset); c.start(c.tcb.Open) {
			return c, nil
		}
	}
	if local.Port() != 0 {
		return nil, syscall.EADDRINUSE
	}
	return nil, syscall.EADDRNOTAVAIL
}

// vacate reports whether a pair is free, or has given way (RFC 6191 §2).
func (t *Protocol) vacate(pair socket.Pair) (free bool) {
	old := t.conns.Get(pair)
	if old == nil {
		return true
	}
	old.do(func(now instant) {
		if old.tcb.YieldsToOpen(now) {
			old.tcb.Delete(nil, "a new connection needs its ports")
		}
		free = old.tcb.State() == tcb.Closed
	})
	return free
}
