package tun

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"github.com/songgao/water"
	"golang.org/x/sys/unix"
)

const clonePath = "/dev/net/tun"

// tunTapDevice is a descriptor of /dev/net/tun.
type tunTapDevice struct{ *fileDevice }

func (d tunTapDevice) Close() error {
	if d.header > 0 {
		// The next user of a persistent device may know nothing of offloads. This
		// fails only if the device is gone.
		_ = control(d.file, func(fd int) error { return unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, 0) })
	}
	return d.fileDevice.Close()
}

// linuxDevice adds the kernel's link state to either kind of device.
type linuxDevice struct {
	tunTapDevice
	link *link
}

func (d *linuxDevice) WatchCarrier(changed func(up bool)) { d.link.carrier.Watch(changed) }

func (d *linuxDevice) Close() error {
	d.link.close()
	return d.tunTapDevice.Close()
}

func openSystem(k kind, name string, options Options) (_ Device, err error) {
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

	existed := l.exists()
	file, err = whenFree(func() (*os.File, error) {
		if options.NoOffload {
			return attachPlain(k, name, existed)
		}
		return attach(k, name, true)
	})
	if err != nil {
		return nil, explainAttach(k, name, existed, err)
	}
	if !existed {
		if err := l.bringUp(); err != nil {
			return nil, fmt.Errorf("bring it up: %w", err)
		}
	}
	info := Info{Name: name, Bare: k == kindTUN}
	if info.MTU, err = l.mtu(); err != nil {
		return nil, err
	}
	if err := l.findIndex(); err != nil {
		return nil, err
	}

	d := &linuxDevice{link: l}
	if d.fileDevice, err = newFileDevice(info, file, !options.NoOffload); err != nil {
		return nil, err
	}
	if err := l.watch(); err != nil {
		d.Close()
		return nil, fmt.Errorf("watch its state: %w", err)
	}
	return d, nil
}

// whenFree tries a busy device for a moment. One that has just been closed is still
// held by any child process that is between fork and exec.
func whenFree(open func() (*os.File, error)) (*os.File, error) {
	const tries, interval = 25, 20 * time.Millisecond
	for try := 1; ; try++ {
		file, err := open()
		if !errors.Is(err, unix.EBUSY) || try == tries {
			return file, err
		}
		time.Sleep(interval)
	}
}

// attach opens a device, creating it if need be. The descriptor is wrapped
// last, because Go's poller cannot use it until it is attached.
func attach(k kind, name string, offload bool) (*os.File, error) {
	fd, err := unix.Open(clonePath, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: clonePath, Err: err}
	}
	if err := configure(fd, k, name, offload); err != nil {
		unix.Close(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), clonePath), nil
}

// configure sets everything that a persistent device remembers from its last user.
func configure(fd int, k kind, name string, offload bool) error {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return err
	}
	flags := uint16(unix.IFF_NO_PI | unix.IFF_TAP)
	if k == kindTUN {
		flags = unix.IFF_NO_PI | unix.IFF_TUN
	}
	if offload {
		flags |= unix.IFF_VNET_HDR
	}
	request.SetUint16(flags)
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		return err
	}
	return setOffloads(fd, k, offload)
}

// setOffloads says which unfinished frames the kernel may hand us.
func setOffloads(fd int, k kind, offload bool) error {
	features := 0
	if offload {
		features = unix.TUN_F_CSUM | unix.TUN_F_TSO6
		if k == kindTUN {
			features |= unix.TUN_F_TSO4
		}
	}
	err := unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, features)
	if err == nil && offload {
		err = unix.IoctlSetPointerInt(fd, unix.TUNSETVNETHDRSZ, vnetHeaderLen)
	}
	return os.NewSyscallError("set offloads", err)
}

// attachPlain opens a device with water, and makes up for what water omits.
func attachPlain(k kind, name string, existed bool) (*os.File, error) {
	// No child process may inherit either descriptor, or the device stays busy.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()

	// A trial turns off offloads that were left on, and meets any error first:
	// water leaks its descriptor when it fails.
	trial, err := attach(k, name, false)
	if err != nil {
		return nil, err
	}
	trial.Close()

	// Without Persist, water would have the user's device deleted on Close.
	config := water.Config{DeviceType: water.TAP}
	config.Name, config.Persist = name, existed
	if k == kindTUN {
		config.DeviceType = water.TUN
	}
	opened, err := water.New(config)
	if err != nil {
		return nil, err
	}
	file, ok := opened.ReadWriteCloser.(*os.File)
	if !ok {
		opened.Close()
		return nil, errors.New("water returned no file")
	}
	if err := control(file, func(fd int) error { unix.CloseOnExec(fd); return nil }); err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

// control calls f with a file's descriptor, which stays open meanwhile.
func control(file *os.File, f func(fd int) error) error {
	conn, err := file.SyscallConn()
	if err != nil {
		return err
	}
	if closed := conn.Control(func(fd uintptr) { err = f(int(fd)) }); closed != nil {
		return closed
	}
	return err
}
