package tun

import (
	"encoding/binary"
	"errors"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/tun/internal/carrier"
)

// link is the kernel's side of a device. Its socket hears of changes and takes
// the ioctls, and stays in the network namespace where it was made.
type link struct {
	name    string
	index   uint32
	socket  *os.File
	carrier *carrier.State
}

func newLink(name string) (*link, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, os.NewSyscallError("open a netlink socket", err)
	}
	return &link{name: name, socket: os.NewFile(uintptr(fd), "netlink"), carrier: carrier.New(false)}, nil
}

func (l *link) close() {
	l.carrier.Stop()
	l.socket.Close()
}

func (l *link) ioctl(op uint, request *unix.Ifreq) error {
	return control(l.socket, func(fd int) error { return unix.IoctlIfreq(fd, op, request) })
}

func (l *link) query(op uint) (*unix.Ifreq, error) {
	request, err := unix.NewIfreq(l.name)
	if err != nil {
		return nil, err
	}
	return request, l.ioctl(op, request)
}

func (l *link) exists() bool {
	_, err := l.query(unix.SIOCGIFINDEX)
	return err == nil
}

func (l *link) mtu() (int, error) {
	answer, err := l.query(unix.SIOCGIFMTU)
	if err != nil {
		return 0, os.NewSyscallError("read its MTU", err)
	}
	return int(answer.Uint32()), nil
}

func (l *link) bringUp() error {
	flags, err := l.query(unix.SIOCGIFFLAGS)
	if err != nil {
		return err
	}
	flags.SetUint16(flags.Uint16() | unix.IFF_UP)
	return l.ioctl(unix.SIOCSIFFLAGS, flags)
}

// isUp asks by index, since the device may have been renamed.
func (l *link) isUp() bool {
	var request unix.Ifreq
	request.SetUint32(l.index)
	return l.ioctl(unix.SIOCGIFNAME, &request) == nil &&
		l.ioctl(unix.SIOCGIFFLAGS, &request) == nil && request.Uint16()&unix.IFF_UP != 0
}

// watch keeps the carrier up to date until close. It subscribes before it
// looks, so that it misses no change.
func (l *link) watch() error {
	answer, err := l.query(unix.SIOCGIFINDEX)
	if err != nil {
		return err
	}
	l.index = answer.Uint32()
	err = control(l.socket, func(fd int) error {
		return unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_LINK})
	})
	if err != nil {
		return err
	}
	l.carrier.Set(l.isUp())
	go l.follow()
	return nil
}

func (l *link) follow() {
	buf := make([]byte, 8<<10)
	for {
		n, err := l.socket.Read(buf)
		if errors.Is(err, unix.ENOBUFS) {
			// News was lost, so what is queued is stale.
			for err = nil; err == nil || errors.Is(err, unix.ENOBUFS); {
				err = control(l.socket, func(fd int) error { _, err := unix.Read(fd, buf); return err })
			}
			l.carrier.Set(l.isUp())
			continue
		}
		if err != nil {
			return
		}
		// Only another kind of device has news too long for buf, and so to parse.
		messages, _ := syscall.ParseNetlinkMessage(buf[:n])
		for i := range messages {
			l.hear(&messages[i])
		}
	}
}

// hear reads a message that starts with struct ifinfomsg; see rtnetlink(7).
func (l *link) hear(m *syscall.NetlinkMessage) {
	// A bridge reports on its ports too, under its own family.
	if len(m.Data) < unix.SizeofIfInfomsg || m.Data[0] != unix.AF_UNSPEC || binary.NativeEndian.Uint32(m.Data[4:]) != l.index {
		return
	}
	switch m.Header.Type {
	case unix.RTM_NEWLINK:
		l.carrier.Set(binary.NativeEndian.Uint32(m.Data[8:])&unix.IFF_UP != 0)
	case unix.RTM_DELLINK:
		// In another namespace it works on, out of sight, and counts as up.
		l.carrier.Set(wasMoved(m))
	}
}

func wasMoved(m *syscall.NetlinkMessage) bool {
	attributes, _ := syscall.ParseNetlinkRouteAttr(m)
	for _, a := range attributes {
		if a.Attr.Type == unix.IFLA_NEW_IFINDEX {
			return true
		}
	}
	return false
}
