package tun

import (
	"errors"
	"fmt"
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

var errInterfaceGone = errors.New("the interface was deleted, or moved to another namespace; open it again")

// interfaceDevice is a packet socket on one of the kernel's interfaces; see packet(7).
// The socket always has a vnet header, since the kernel hands over unfinished
// frames whether or not it may say so.
type interfaceDevice struct {
	*fileDevice
	link         *link
	ownMAC       mac // the interface's
	memberships  map[mac]bool
	closed, gone atomic.Bool

	splitter splitter
	// splitting says that frames wait in the splitter, where epoll cannot see them.
	splitting atomic.Bool
}

func openInterface(name string, options Options) (_ Device, err error) {
	if err := checkName(name); err != nil {
		return nil, err
	}
	l, err := newLink(name)
	if err != nil {
		return nil, err
	}
	var file *os.File
	defer func() {
		if err != nil {
			l.close()
			file.Close()
		}
	}()

	info, ownMAC, err := describeInterface(l)
	if err != nil {
		return nil, err
	}
	if file, err = openPacketSocket(l.index); err != nil {
		return nil, err
	}
	d := &interfaceDevice{link: l, ownMAC: ownMAC, memberships: map[mac]bool{}}
	if d.fileDevice, err = newFileDevice(info, file, true); err != nil {
		return nil, err
	}
	if options.NoOffload {
		d.info.Offloads = Offloads{}
	}
	l.upFlags, l.onRemoval = unix.IFF_UP|unix.IFF_RUNNING, d.removed
	if err := l.watch(); err != nil {
		d.Close()
		return nil, fmt.Errorf("watch its state: %w", err)
	}
	return d, nil
}

// describeInterface checks that a stack can run on the interface.
func describeInterface(l *link) (info Info, own mac, err error) {
	if err := l.findIndex(); errors.Is(err, unix.ENODEV) {
		return info, own, fmt.Errorf(`%w; "ip link" lists the interfaces`, err)
	} else if err != nil {
		return info, own, err
	}
	hardware, own, err := l.hardware()
	if err != nil {
		return info, own, err
	}
	if hardware != unix.ARPHRD_ETHER {
		return info, own, errors.New("it is not an Ethernet interface; choose one that is, such as a veth or a macvlan")
	}
	info.Name = l.name
	switch l.driver() {
	case "macvlan":
		info.MAC = own
	case "ipvlan":
		return info, own, errors.New("an ipvlan receives only for the kernel's own IP addresses; use a macvlan or a veth")
	}
	info.MTU, err = l.mtu()
	return info, own, err
}

func openPacketSocket(index uint32) (*os.File, error) {
	// With protocol zero it hears nothing until it is bound, and so filtered.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("%w: a packet socket takes CAP_NET_RAW; run as root, start the container with "+
			`"--cap-add NET_RAW", or run "sudo setcap cap_net_raw+ep" on the program`, err)
	} else if err != nil {
		return nil, os.NewSyscallError("open a packet socket", err)
	}
	if err := configurePacketSocket(fd, index); err != nil {
		unix.Close(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), "packet socket"), nil
}

func configurePacketSocket(fd int, index uint32) error {
	if err := unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1); err != nil {
		return os.NewSyscallError("set offloads", err)
	}
	if err := attachFilter(fd, nil); err != nil {
		return err
	}
	// This saves a copy since Linux 4.20. Before that, the filter does the work.
	_ = unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1)
	// The default buffers hold only three large segments.
	growBuffer(fd, unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, 4<<20)
	growBuffer(fd, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, 512<<10)
	// A socket for IPv6 alone would get frames after their VLAN tag is forgotten.
	address := unix.SockaddrLinklayer{Protocol: networkOrder(unix.ETH_P_ALL), Ifindex: int(index)}
	return os.NewSyscallError("bind", unix.Bind(fd, &address))
}

// growBuffer settles for the system's limit if it lacks CAP_NET_ADMIN.
func growBuffer(fd, forced, limited, size int) {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, size) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, limited, size)
	}
}

func (d *interfaceDevice) WatchCarrier(changed func(up bool)) { d.link.carrier.Watch(changed) }

func (d *interfaceDevice) Read() (*Frame, error) {
	for {
		if f, err := d.ReadUntilInterrupt(); f != nil || err != nil {
			return f, err
		}
	}
}

func (d *interfaceDevice) TryRead() (*Frame, error) { return d.next(false) }

// ReadUntilInterrupt is like Read, but may return a nil frame, as it does after Interrupt.
func (d *interfaceDevice) ReadUntilInterrupt() (*Frame, error) { return d.next(true) }

func (d *interfaceDevice) next(wait bool) (*Frame, error) {
	if d.closed.Load() {
		return nil, net.ErrClosed
	}
	if !d.splitting.Load() {
		d.wait = wait
		f, err := d.read()
		if f == nil {
			return d.survive(err)
		}
		if !d.splitter.admit(f, d.info.Offloads) {
			return f, nil
		}
	}
	f, more := d.splitter.next()
	d.splitting.Store(more)
	return f, nil
}

// survive lets through only those errors of the socket that are final.
func (d *interfaceDevice) survive(err error) (*Frame, error) {
	var errno syscall.Errno
	switch {
	case err == nil, errors.Is(err, unix.ENETDOWN): // the carrier tells of that
		return nil, nil
	case errors.Is(err, unix.EINVAL):
		// The vnet header could not describe a frame. An empty one is counted in its place.
		return NewFrame(0), nil
	case errors.Is(err, net.ErrClosed), errors.As(err, &errno):
		return nil, d.explain("read", err)
	}
	// If the interface goes down while the socket is full, Go's poller refuses it
	// until its next event.
	time.Sleep(time.Millisecond)
	return nil, nil
}

// SetAlert also covers the frames that wait in the splitter.
func (d *interfaceDevice) SetAlert(on bool) {
	if on && d.splitting.Load() {
		d.alertOn(unix.EPOLLIN | unix.EPOLLOUT) // the latter is true at once
	} else {
		d.fileDevice.SetAlert(on)
	}
}

func (d *interfaceDevice) Write(f *Frame) error {
	if err := d.fileDevice.Write(f); err != nil {
		return d.explain("write", err)
	}
	return nil
}

func (d *interfaceDevice) explain(op string, err error) error {
	if d.gone.Load() && !d.closed.Load() {
		return fmt.Errorf("%s %s: %w", op, d.info.Name, errInterfaceGone)
	}
	return err
}

// removed wakes Read, since to the socket a deleted interface is merely silent.
func (d *interfaceDevice) removed() {
	d.gone.Store(true)
	d.fileDevice.Close()
}

// Close leaves the memberships to the kernel, which ends them with the socket.
func (d *interfaceDevice) Close() error {
	d.closed.Store(true)
	d.link.close()
	return d.fileDevice.Close()
}
