package tun

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"
	"unsafe"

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
	// upFlags must all be set for the carrier to be up.
	upFlags uint32
	// onRemoval is set for a device that ends when its interface leaves the namespace.
	onRemoval func()
}

func newLink(name string) (*link, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, os.NewSyscallError("open a netlink socket", err)
	}
	return &link{name: name, socket: os.NewFile(uintptr(fd), "netlink"), carrier: carrier.New(false), upFlags: unix.IFF_UP}, nil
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
	mtu := int(answer.Uint32())
	if mtu < minMTU {
		return 0, fmt.Errorf("its MTU is %d, and IPv6 needs %d; raise it: sudo ip link set dev %s mtu 1500", mtu, minMTU, l.name)
	}
	return mtu, nil
}

func (l *link) findIndex() error {
	answer, err := l.query(unix.SIOCGIFINDEX)
	if err == nil {
		l.index = answer.Uint32()
	}
	return err
}

// hardware returns the link's ARPHRD type and its address.
func (l *link) hardware() (uint16, mac, error) {
	answer, err := l.query(unix.SIOCGIFHWADDR)
	if err != nil {
		return 0, mac{}, os.NewSyscallError("read its address", err)
	}
	// Ifreq has no accessor for the struct sockaddr behind the name.
	fields := (*struct {
		_       [unix.IFNAMSIZ]byte
		family  uint16
		address mac
	})(unsafe.Pointer(answer))
	return fields.family, fields.address, nil
}

// driver returns the name that "ethtool -i" shows, if there is one.
func (l *link) driver() (name string) {
	_ = control(l.socket, func(fd int) error {
		answer, err := unix.IoctlGetEthtoolDrvinfo(fd, l.name)
		if err == nil {
			name = unix.ByteSliceToString(answer.Driver[:])
		}
		return err
	})
	return name
}

func (l *link) bringUp() error {
	flags, err := l.query(unix.SIOCGIFFLAGS)
	if err != nil {
		return err
	}
	flags.SetUint16(flags.Uint16() | unix.IFF_UP)
	return l.ioctl(unix.SIOCSIFFLAGS, flags)
}

// refresh asks by index, since the device may have been renamed.
func (l *link) refresh() {
	var request unix.Ifreq
	request.SetUint32(l.index)
	err := l.ioctl(unix.SIOCGIFNAME, &request)
	if errors.Is(err, unix.ENODEV) {
		l.removed(false)
		return
	}
	known := err == nil && l.ioctl(unix.SIOCGIFFLAGS, &request) == nil
	l.carrier.Set(known && l.isUp(uint32(request.Uint16())))
}

func (l *link) isUp(flags uint32) bool { return flags&l.upFlags == l.upFlags }

func (l *link) removed(moved bool) {
	if l.onRemoval == nil {
		// In another namespace a TAP works on, out of sight, and counts as up.
		l.carrier.Set(moved)
		return
	}
	l.carrier.Set(false)
	l.carrier.Stop() // the index may return, but the socket stays unbound
	l.onRemoval()
}

// watch keeps the carrier up to date until close. It subscribes before it
// looks, so that it misses no change.
func (l *link) watch() error {
	err := control(l.socket, func(fd int) error {
		return unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_LINK})
	})
	if err != nil {
		return err
	}
	l.refresh()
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
			l.refresh()
			continue
		}
		if err != nil {
			return
		}
		messages, err := syscall.ParseNetlinkMessage(buf[:n])
		if err != nil && l.isAbout(buf[unix.SizeofNlMsghdr:]) {
			l.refresh() // the news was too long for buf, as a card's can be
		}
		for i := range messages {
			l.hear(&messages[i])
		}
	}
}

// isAbout reads a message that starts with struct ifinfomsg; see rtnetlink(7).
func (l *link) isAbout(data []byte) bool {
	// A bridge reports on its ports too, under its own family.
	return len(data) >= unix.SizeofIfInfomsg && data[0] == unix.AF_UNSPEC && binary.NativeEndian.Uint32(data[4:]) == l.index
}

func (l *link) hear(m *syscall.NetlinkMessage) {
	if !l.isAbout(m.Data) {
		return
	}
	switch m.Header.Type {
	case unix.RTM_NEWLINK:
		l.carrier.Set(l.isUp(binary.NativeEndian.Uint32(m.Data[8:])))
	case unix.RTM_DELLINK:
		l.removed(wasMoved(m))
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
