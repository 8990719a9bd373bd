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
//
// While an [Interceptor] is open, the address of local may be another node's.
func (t *Protocol) Dial(ctx context.Context, local, remote netip.AddrPort) (*Conn, error) {
	c, err := t.dial(ctx, local, socket.MapPort(remote))
	if err == nil {
		err = c.awaitOpen(ctx)
	}
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Addr: tcpAddr(remote), Err: socket.SyscallError("connect", err)}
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
	flow := ipv6.Flow{Src: socket.Source(local.Addr()), Dst: remote.Addr()}
	path, err := t.network.Route(flow)
	if t.Intercepting() && socket.IsForeign(flow.Src, err) {
		flow.Foreign = true
		path, err = t.network.Route(flow)
	}
	if err != nil {
		return nil, err
	}
	for port := range socket.Ports(local.Port(), t.network.Random) {
		pair := socket.Pair{Local: netip.AddrPortFrom(path.Src(), port), Remote: netip.AddrPortFrom(path.Dst(), remote.Port())}
		listenedOn := !flow.Foreign && t.listenerFor(pair.Local, false) != nil
		if pair.Local == pair.Remote || listenedOn || !t.vacate(pair) {
			continue
		}
		iss, tsOffset := t.initialNumbers(pair, t.now())
		if c := t.newConn(pair, flow.Foreign, path, iss, tsOffset); c.start(c.tcb.Open) {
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
