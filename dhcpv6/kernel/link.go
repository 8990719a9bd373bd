// Package kernel runs DHCPv6 on an interface of the operating system's own stack.
//
// A [Link] is the transport for a client, a server or a relay:
//
//	link, err := kernel.OpenLink("eth0")
//	srv, err := server.New(server.Config{Links: []common.Link{link}, ...})
//
// It is tested on Linux. For other systems it is only compiled.
package kernel

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/net/ipv6"

	"github.com/sixstack/sixstack/common"
)

// Link is a [common.Link] on an interface of the operating system.
type Link struct{ iface net.Interface }

var _ common.Link = (*Link)(nil)

// OpenLink finds an interface by name. It holds nothing that needs closing.
func OpenLink(name string) (*Link, error) {
	all, err := net.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("listing the interfaces: %w", err)
	}
	var names []string
	for _, iface := range all {
		if iface.Name == name {
			return &Link{iface}, nil
		}
		names = append(names, iface.Name)
	}
	return nil, fmt.Errorf("there is no interface %q; choose among %s", name, strings.Join(names, ", "))
}

// Name implements [common.Link].
func (l *Link) Name() string { return l.iface.Name }

// HardwareAddr implements [common.Link].
func (l *Link) HardwareAddr() net.HardwareAddr { return l.iface.HardwareAddr }

// Addrs implements [common.Link].
func (l *Link) Addrs() []netip.Addr {
	var addrs []netip.Addr
	for _, ip := range usableIPs(&l.iface) {
		if addr, ok := netip.AddrFromSlice(ip); ok && addr.Unmap().Is6() {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// ListenUDP implements [common.Link]. The socket is also a
// [common.DestinationReader], and on Linux its reads fail once the interface
// is deleted.
func (l *Link) ListenUDP(port uint16, groups ...netip.Addr) (net.PacketConn, error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		var err error
		return errors.Join(raw.Control(func(fd uintptr) { err = confine(fd, &l.iface) }), err)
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
	c := &conn{UDPConn: socket.(*net.UDPConn), iface: &l.iface}
	if err := c.setUp(groups); err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	c.watch = newWatch(c)
	return c, nil
}

func (c *conn) setUp(groups []netip.Addr) error {
	p := ipv6.NewPacketConn(c.UDPConn)
	for _, group := range groups {
		if err := p.JoinGroup(c.iface, &net.UDPAddr{IP: group.AsSlice()}); err != nil {
			return fmt.Errorf("joining %v: %w; is IPv6 enabled on %s?", group, err, c.iface.Name)
		}
	}
	_ = p.SetControlMessage(ipv6.FlagDst|ipv6.FlagInterface, true) // Windows cannot.
	return errors.Join(p.SetMulticastInterface(c.iface), p.SetMulticastHopLimit(common.RelayHopLimit), p.SetMulticastLoopback(false))
}
