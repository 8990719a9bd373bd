package udp

import (
	"net"
	"net/netip"
	"slices"
	"syscall"

	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
)

// Listen opens a socket on local. An unspecified or zero address stands for all
// of ours in both families, and port 0 for a free port. A multicast address is
// joined, and may be listened on by several sockets. If zone is set, the socket uses
// only that interface, and others may have the same port on other interfaces.
//
// While an [Interceptor] is open, the address may be another node's. The socket then
// speaks as that node, and receives what is sent to it by anyone who has no
// intercepted flow with it.
func (u *Protocol) Listen(local netip.AddrPort, zone string) (*Conn, error) {
	return u.listen(local, zone, socket.BothFamilies)
}

// ListenFamily is like Listen, but 0.0.0.0 and :: each stand for the addresses of
// their own family only, as with "udp4" and "udp6". Both can have the same port.
func (u *Protocol) ListenFamily(local netip.AddrPort, zone string) (*Conn, error) {
	return u.listen(local, zone, socket.FamilyOf(local.Addr()))
}

func (u *Protocol) listen(local netip.AddrPort, zone string, family socket.Family) (*Conn, error) {
	c := u.newConn(zone)
	addr, err := c.chooseLocal(socket.Map(local.Addr()), family)
	if err == nil {
		err = u.bind(c, addr, local.Port())
	}
	if err != nil {
		c.release(err)
		return nil, &net.OpError{Op: "listen", Net: "udp", Addr: udpAddr(local), Err: socket.SyscallError("bind", err)}
	}
	return c, nil
}

// chooseLocal returns the address that a socket which listens on addr is bound to.
func (c *Conn) chooseLocal(addr netip.Addr, family socket.Family) (netip.Addr, error) {
	switch {
	case addr.IsMulticast():
		group, err := c.join(addr)
		return ipv6.Zoned(group, group.Zone()), err
	case socket.IsWildcard(addr):
		c.all = family
		return family.Unspecified(c.udp.network.CheckLocal)
	}
	own, err := c.udp.network.CheckLocal(addr)
	if c.udp.Intercepting() && socket.IsForeign(addr, err) {
		c.foreign = true
		return addr.WithZone(""), nil
	}
	return socket.Map(own), err
}

// Dial opens a socket that talks to remote alone, and hears of hard ICMPv6 errors.
// local may be the zero value. While an [Interceptor] is open, its address may be
// another node's.
func (u *Protocol) Dial(local, remote netip.AddrPort) (*Conn, error) {
	c, dst := u.newConn(""), socket.Map(remote.Addr())
	if !ipv6.NeedsZone(dst) {
		c.zone = dst.Zone() // the address will not keep it
	}
	flow := ipv6.Flow{Src: socket.Source(local.Addr()), Dst: dst}
	path, err := u.network.Route(flow)
	if u.Intercepting() && socket.IsForeign(flow.Src, err) {
		flow.Foreign = true
		path, err = u.network.Route(flow)
	}
	if err == nil {
		c.remote, c.foreign = netip.AddrPortFrom(path.Dst(), remote.Port()), flow.Foreign
		err = u.bind(c, path.Src(), local.Port())
	}
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "udp", Addr: udpAddr(remote), Err: socket.SyscallError("connect", err)}
	}
	return c, nil
}

func (u *Protocol) bind(c *Conn, addr netip.Addr, want uint16) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.closed {
		return net.ErrClosed
	}
	for port := range socket.Ports(want, u.network.Random) {
		c.local = netip.AddrPortFrom(addr, port)
		if u.enter(c, want == 0) {
			return nil
		}
	}
	return syscall.EADDRINUSE
}

// enter puts c into its table, unless its place is taken. alone says that it
// will not share its port.
func (u *Protocol) enter(c *Conn, alone bool) bool {
	if c.foreign {
		return u.foreign.Add(c.pair(), c)
	}
	port := socket.Port(c.local.Port())
	others := u.bound.Get(port)
	wouldShare := alone && len(others) > 0
	if wouldShare || slices.ContainsFunc(others, c.conflicts) {
		return false
	}
	u.bound.Set(port, append(slices.Clip(others), c))
	return true
}

func (u *Protocol) unbind(c *Conn) {
	if c.foreign {
		u.foreign.Delete(c.pair())
		return
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	socket.Unbind(&u.bound, c.local.Port(), c)
}

func (c *Conn) pair() socket.Pair       { return socket.Pair{Local: c.local, Remote: c.remote} }
func (c *Conn) binding() socket.Binding { return socket.Binding{Addr: c.local.Addr(), All: c.all} }

// conflicts reports whether a unicast datagram could be meant for both of two
// sockets on one port.
func (c *Conn) conflicts(other *Conn) bool {
	eitherIsGroup := c.local.Addr().IsMulticast() || other.local.Addr().IsMulticast()
	onDifferentLinks := c.zone != "" && other.zone != "" && c.zone != other.zone
	return !eitherIsGroup && !onDifferentLinks && c.binding().Overlaps(other.binding())
}

// accepts reports whether a datagram to the socket's port is for the socket.
func (c *Conn) accepts(pair socket.Pair, zone string) bool {
	dst := pair.Local.Addr()
	otherLink := c.zone != "" && c.zone != zone
	otherPeer := c.connected() && c.remote != pair.Remote
	if otherLink || otherPeer || !c.binding().Covers(dst) {
		return false
	}
	if all := ipv6.AllNodes(); !dst.IsMulticast() || slices.Contains(all[:], dst.WithZone("")) {
		return true
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Contains(c.groups, dst.WithZone(zone))
}

// find needs no notion of a best match: sockets that could overlap conflict.
func (u *Protocol) find(pair socket.Pair, zone string) *Conn {
	for _, c := range u.bound.Get(socket.Port(pair.Local.Port())) {
		if c.accepts(pair, zone) {
			return c
		}
	}
	return nil
}

// findForeign prefers a flow's own socket to one that hears everybody.
func (u *Protocol) findForeign(pair socket.Pair, zone string) *Conn {
	for _, key := range [...]socket.Pair{pair, {Local: pair.Local}} {
		if c := u.foreign.Get(key); c != nil && c.accepts(pair, zone) {
			return c
		}
	}
	return nil
}
