package kernel

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"sync/atomic"
	"syscall"

	"golang.org/x/net/ipv6"

	"github.com/sixstack/sixstack/common"
)

// boundSocket is a UDP socket that is confined to one interface.
type boundSocket struct {
	*net.UDPConn
	raw        syscall.RawConn
	iface      *net.Interface
	senders    *senders    // nil unless they are wanted and can be seen
	canSegment atomic.Bool // the system splits a run of datagrams for us
}

func openSocket(iface *net.Interface, port uint16, groups []netip.Addr) (*boundSocket, error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		var err error
		return errors.Join(raw.Control(func(fd uintptr) { err = confine(fd, iface) }), err)
	}}
	socket, err := config.ListenPacket(context.Background(), "udp6", "[::]:"+strconv.Itoa(int(port)))
	switch {
	case errors.Is(err, os.ErrPermission):
		return nil, fmt.Errorf("%w; run as root, or with CAP_NET_BIND_SERVICE and CAP_NET_RAW", err)
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("%w; stop the DHCPv6 program that already has the port", err)
	case err != nil:
		return nil, err
	}
	s := &boundSocket{UDPConn: socket.(*net.UDPConn), iface: iface}
	if err := s.setUp(groups); err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	return s, nil
}

func (s *boundSocket) setUp(groups []netip.Addr) (err error) {
	if s.raw, err = s.SyscallConn(); err != nil {
		return err
	}
	s.canSegment.Store(knowsSegments(s.raw))
	p := ipv6.NewPacketConn(s.UDPConn)
	for _, group := range groups {
		if err := p.JoinGroup(s.iface, &net.UDPAddr{IP: group.AsSlice()}); err != nil {
			return fmt.Errorf("joining %v: %w; is IPv6 enabled on %s?", group, err, s.iface.Name)
		}
	}
	_ = p.SetControlMessage(ipv6.FlagDst|ipv6.FlagInterface, true) // Windows cannot.
	return errors.Join(p.SetMulticastInterface(s.iface), p.SetMulticastHopLimit(common.RelayHopLimit), p.SetMulticastLoopback(false))
}

func (s *boundSocket) read(b []byte) (n int, from netip.AddrPort, to netip.Addr, err error) {
	for {
		var control [64]byte
		var size int
		if n, size, from, err = s.receive(b, control[:]); err != nil {
			if passing(err) {
				continue
			}
			return 0, from, to, err
		}
		info := parseControl(control[:size])
		if info.IfIndex != 0 && info.IfIndex != s.iface.Index {
			continue
		}
		if from.Addr().IsLinkLocalUnicast() {
			from = netip.AddrPortFrom(from.Addr().WithZone(s.iface.Name), from.Port())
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

// write leaves the source to the system if from is the zero Addr.
func (s *boundSocket) write(b []byte, from netip.Addr, to netip.AddrPort) (int, error) {
	to = netip.AddrPortFrom(scoped(to.Addr(), s.iface), to.Port())
	if !from.IsValid() {
		return s.WriteToUDPAddrPort(b, to)
	}
	control := ipv6.ControlMessage{Src: from.AsSlice(), IfIndex: s.iface.Index}
	n, _, err := s.WriteMsgUDPAddrPort(b, control.Marshal(), to)
	return n, err
}

func (s *boundSocket) close() {
	if s.senders != nil {
		s.senders.close()
	}
	_ = s.Close() // Nothing is buffered, so nothing can be lost.
}
