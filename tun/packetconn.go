package tun

import (
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/tun/internal/carrier"
)

// FromPacketConn is like [FromDatagramConn], for a socket that is not connected. It
// exchanges frames with peer, and ignores anyone else.
//
// If peer is nil, it is whoever sent the last datagram, as vfkit expects. Anyone who
// can reach the socket can then take over the link, so keep it private. The result is
// a [CarrierWatcher], whose carrier is up while a peer is known.
func FromPacketConn(conn net.PacketConn, peer net.Addr, info Info) (Device, error) {
	info, err := info.withDefaults()
	if err != nil {
		return refuse(info, conn.Close, err)
	}
	if connected := asConnected(conn); connected != nil {
		return FromDatagramConn(connected, info) // it would refuse WriteTo
	}
	c := &peerConn{PacketConn: conn, learns: peer == nil, carrier: carrier.New(peer != nil)}
	if peer != nil {
		c.peer.Store(&peer)
	}
	d := &packetConnDevice{newDatagramDevice(c, info), c}
	c.strangers = &d.strangers
	return d, nil
}

// asConnected returns nil unless conn is a socket of package net that has a peer.
func asConnected(conn net.PacketConn) net.Conn {
	switch conn.(type) {
	case *net.UDPConn, *net.UnixConn:
		if c := conn.(net.Conn); c.RemoteAddr() != nil {
			return c
		}
	}
	return nil
}

type packetConnDevice struct {
	*datagramDevice
	socket *peerConn
}

func (d *packetConnDevice) WatchCarrier(changed func(up bool)) { d.socket.carrier.Watch(changed) }

func (d *packetConnDevice) Write(f *Frame) error {
	if d.socket.peer.Load() == nil {
		return d.failure("write", errNoPeer)
	}
	return d.datagramDevice.Write(f)
}

// peerConn makes a socket look connected.
type peerConn struct {
	net.PacketConn
	learns    bool
	peer      atomic.Pointer[net.Addr]
	carrier   *carrier.State
	strangers *atomic.Uint64
}

func (c *peerConn) Read(b []byte) (int, error) {
	for {
		n, from, err := c.ReadFrom(b)
		if err != nil || c.admit(from) {
			return n, err
		}
		c.strangers.Add(1)
	}
}

func (c *peerConn) admit(from net.Addr) bool {
	if !canAnswer(from) {
		return false
	}
	if peer := c.peer.Load(); peer == nil || !sameAddr(*peer, from) {
		if !c.learns {
			return false
		}
		learned := from // a copy, so that only this case allocates
		c.peer.Store(&learned)
	}
	if !c.carrier.Up() {
		c.carrier.Set(true)
	}
	return true
}

// canAnswer is false for a Unix socket that has no name.
func canAnswer(from net.Addr) bool {
	if unix, ok := from.(*net.UnixAddr); ok {
		return unix != nil && unix.Name != ""
	}
	return from != nil
}

func sameAddr(a, b net.Addr) bool {
	x, isUDP := a.(*net.UDPAddr)
	y, bothUDP := b.(*net.UDPAddr)
	if isUDP && bothUDP { // without the cost of String
		return x.Port == y.Port && x.IP.Equal(y.IP) && x.Zone == y.Zone
	}
	return a.String() == b.String()
}

func (c *peerConn) Write(b []byte) (int, error) {
	peer := c.peer.Load()
	if peer == nil {
		return 0, errNoPeer
	}
	// A long wait would keep us from a new peer, and on Linux it spins: an
	// unconnected Unix socket looks writable however full its peer is.
	_ = c.SetWriteDeadline(time.Now().Add(2 * time.Millisecond))
	n, err := c.WriteTo(b, *peer)
	socketGone := isOneOf(err, syscall.ECONNREFUSED, os.ErrNotExist)
	if socketGone && c.learns && c.peer.CompareAndSwap(peer, nil) {
		c.carrier.Set(false)
	}
	return n, err
}

func (c *peerConn) Close() error {
	c.carrier.Stop()
	return c.PacketConn.Close()
}
