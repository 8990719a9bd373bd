package netlab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// handles keep the kernel's namespaces alive.
type handles struct{ network, mounts, hostname *os.File }

func newHandles() (h handles, err error) {
	err = onSpareThread(func() error {
		if err := unix.Unshare(unix.CLONE_NEWNET | unix.CLONE_NEWNS | unix.CLONE_NEWUTS); err != nil {
			return os.NewSyscallError("unshare", err)
		}
		if err := makeFilesPrivate(); err != nil {
			return err
		}
		var errs [3]error
		h.network, errs[0] = os.Open("/proc/thread-self/ns/net")
		h.mounts, errs[1] = os.Open("/proc/thread-self/ns/mnt")
		h.hostname, errs[2] = os.Open("/proc/thread-self/ns/uts")
		return errors.Join(errs[:]...)
	})
	if err != nil {
		h.close()
	}
	return h, err
}

// makeFilesPrivate covers the places where peers write, with memory. Each step
// runs only if those before it worked, or it would touch the machine's files.
func makeFilesPrivate() error {
	var err error
	mount := func(kind, target string, flags uintptr, data string) {
		if err == nil {
			err = os.NewSyscallError("mount "+target, unix.Mount(kind, target, kind, flags, data))
		}
	}
	mkdir := func(paths ...string) {
		for _, path := range paths {
			if err == nil {
				err = os.MkdirAll(path, 0o755)
			}
		}
	}
	mount("", "/", unix.MS_REC|unix.MS_PRIVATE, "")
	mount("sysfs", "/sys", 0, "") // so that /sys/class/net shows this network
	for _, dir := range []string{"/run", "/var/lib", "/var/log"} {
		mount("tmpfs", dir, 0, "mode=0755")
	}
	mkdir("/run/netlab/etc", "/run/netlab/work")
	mount("overlay", "/etc", 0, "lowerdir=/etc,upperdir=/run/netlab/etc,workdir=/run/netlab/work")
	mkdir("/run/kea", "/run/lock/kea", "/var/log/dibbler", "/var/log/kea",
		"/var/lib/dibbler", "/var/lib/kea", "/var/lib/misc", "/var/lib/dhcp", "/var/lib/dhcpcd")
	if err != nil {
		return err
	}
	// It may be a link to a file that is not private.
	if err := os.RemoveAll("/etc/resolv.conf"); err != nil {
		return err
	}
	return os.WriteFile("/etc/resolv.conf", nil, 0o644)
}

func (h handles) close() {
	h.network.Close()
	h.mounts.Close()
	h.hostname.Close()
}

func (h handles) path() string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), h.network.Fd()) }

func enter(namespace *os.File) error {
	return os.NewSyscallError("setns", unix.Setns(int(namespace.Fd()), 0))
}

func (h handles) inNetwork(f func()) (err error) {
	runtime.LockOSThread()
	home, err := os.Open("/proc/thread-self/ns/net")
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer home.Close()
	defer func() {
		// A thread that cannot go home must not serve other goroutines.
		if stuck := enter(home); stuck != nil {
			err = stuck
		} else {
			runtime.UnlockOSThread()
		}
	}()
	if err := enter(h.network); err != nil {
		return err
	}
	f()
	return nil
}

func (h handles) inAll(f func() error) error {
	return onSpareThread(func() error {
		// Threads that share a working directory cannot change their mounts.
		if err := unix.Unshare(unix.CLONE_FS); err != nil {
			return os.NewSyscallError("unshare", err)
		}
		if err := errors.Join(enter(h.network), enter(h.hostname), enter(h.mounts)); err != nil {
			return err
		}
		return f()
	})
}

// onSpareThread calls f on a thread that ends with it.
func onSpareThread(f func() error) error {
	result := make(chan error, 1)
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() != unix.Getpid() {
			result <- f()
			return
		}
		// The main thread never ends. While it is held, the next try gets another.
		defer runtime.UnlockOSThread()
		result <- onSpareThread(f)
	}()
	return <-result
}

// childAttributes makes a program die with the thread that started it, and lead
// a group, so that its own children can be found.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: unix.SIGKILL}
}

// reapGroup waits for a program to end and kills what it left running. The
// program stays a zombie, so its id cannot have gone to anyone else.
func reapGroup(pid int) {
	var err error = unix.EINTR
	for errors.Is(err, unix.EINTR) {
		err = unix.Waitid(unix.P_PID, pid, new(unix.Siginfo), unix.WEXITED|unix.WNOWAIT, nil)
	}
	if err == nil {
		_ = unix.Kill(-pid, unix.SIGKILL) // There may be nobody.
	}
}

// openPacketSocket returns a socket that gets every frame on an interface.
func openPacketSocket(index int) (*os.File, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	err = errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 64<<20),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: index}))
	if err != nil {
		unix.Close(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), "packet socket"), nil
}

// readQueued reads a frame without waiting, whatever the socket's deadline.
func readQueued(socket *os.File, buf []byte) (n int, err error) {
	conn, err := socket.SyscallConn()
	if err != nil {
		return 0, err
	}
	if closed := conn.Control(func(fd uintptr) { n, err = unix.Read(int(fd), buf) }); closed != nil {
		return 0, closed
	}
	return n, err
}

// freeBytes returns zero if dir is missing.
func freeBytes(dir string) uint64 {
	var stat unix.Statfs_t
	if unix.Statfs(dir, &stat) != nil {
		return 0
	}
	return stat.Bavail * uint64(stat.Bsize)
}
