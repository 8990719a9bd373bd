package kernel

import (
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"

	"golang.org/x/net/ipv6"

	"github.com/sixstack/sixstack/internal/socket"
)

var errDeleted = errors.New("the interface has been deleted")

// conn is a UDP socket that is confined to one interface.
type conn struct {
	*net.UDPConn
	iface   *net.Interface
	watch   *watch
	deleted atomic.Bool
}

// ReadFromTo implements [common.DestinationReader].
func (c *conn) ReadFromTo(b []byte) (n int, from netip.AddrPort, to netip.Addr, err error) {
	for {
		var control [64]byte
		var size int
		if n, size, _, from, err = c.ReadMsgUDPAddrPort(b, control[:]); err != nil {
			if passing(err) {
				continue
			}
			if c.deleted.Load() {
				err = &net.OpError{Op: "read", Net: "udp", Err: errDeleted}
			}
			return 0, from, to, err
		}
		info := parseControl(control[:size])
		if info.IfIndex != 0 && info.IfIndex != c.iface.Index {
			continue
		}
		if from.Addr().Zone() != "" {
			from = netip.AddrPortFrom(from.Addr().WithZone(c.iface.Name), from.Port())
		}
		to, _ = netip.AddrFromSlice(info.Dst)
		return n, from, to, nil
	}
}

// parseControl returns what the system says of a datagram, which may be nothing.
// Windows never says anything, and there the parser of an older x/net panics on
// an empty message.
func parseControl(control []byte) (info ipv6.ControlMessage) {
	if len(control) == 0 || info.Parse(control) != nil {
		return ipv6.ControlMessage{}
	}
	return info
}

// passing reports whether a read failed for one datagram only. Windows fails
// one that is longer than the buffer, where others cut it short.
func passing(err error) bool {
	const windowsMessageSize = syscall.Errno(10040)
	return errors.Is(err, windowsMessageSize)
}

func (c *conn) ReadFrom(b []byte) (int, net.Addr, error) { return socket.ReadFrom(b, c.ReadFromTo) }

func (c *conn) WriteTo(b []byte, addr net.Addr) (int, error) {
	udp, ok := addr.(*net.UDPAddr)
	if !ok {
		return 0, &net.OpError{Op: "write", Net: "udp", Addr: addr, Err: syscall.EINVAL}
	}
	to := udp.AddrPort()
	return c.WriteToUDPAddrPort(b, netip.AddrPortFrom(scoped(to.Addr(), c.iface), to.Port()))
}

// WatchSenders starts watching the frames that arrive for the server port.
func (c *conn) WatchSenders() { c.watch.senders(c.iface) }

// SenderHardwareAddr returns the source of the latest of those that carried a
// datagram from addr, or nil. A relay passes it on (RFC 6939).
func (c *conn) SenderHardwareAddr(addr netip.Addr) net.HardwareAddr { return c.watch.sender(addr) }

func (c *conn) Close() error {
	c.watch.close()
	return c.UDPConn.Close()
}
