package tun

import (
	"os"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// standby lets a goroutine wait for frames that nobody else is reading; see package
// ingress. It is an epoll instance of its own, in which the device can be switched
// on and off without waking the one who waits.
//
// The wait blocks a thread. Go's poller would not do: when it has started a
// goroutine that then computes, no thread is left polling for up to 10 ms.
type standby struct {
	epoll, closing int // descriptors; closing is an eventfd
	// users counts the calls in progress, and one for being open. The last to leave
	// closes the descriptors.
	users atomic.Int32
	file  syscall.RawConn

	// What the kernel reads and writes during a wait must not be on a stack that can move.
	events         [1]unix.EpollEvent
	watched        unix.PollFd
	interval, left unix.Timespec

	alert    unix.EpollEvent
	setAlert func(fd uintptr) // bound once, so that none is allocated per frame
}

func newStandby(file *os.File) (_ *standby, err error) {
	s := &standby{epoll: -1, closing: -1}
	s.users.Store(1)
	s.setAlert = s.modify
	defer func() {
		if err != nil {
			s.leave()
		}
	}()
	if s.file, err = file.SyscallConn(); err != nil {
		return nil, err
	}
	if s.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	if s.closing, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return nil, os.NewSyscallError("eventfd", err)
	}
	err = control(file, func(fd int) error {
		if err := unix.EpollCtl(s.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLONESHOT}); err != nil {
			return err
		}
		return unix.EpollCtl(s.epoll, unix.EPOLL_CTL_ADD, s.closing, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(s.closing)})
	})
	if err != nil {
		return nil, os.NewSyscallError("epoll_ctl", err)
	}
	return s, nil
}

// SetAlert is called by one goroutine at a time.
func (s *standby) SetAlert(on bool) {
	if on {
		s.alertOn(unix.EPOLLIN)
	} else {
		s.alertOn(0)
	}
}

func (s *standby) alertOn(events uint32) {
	s.alert.Events = unix.EPOLLONESHOT | events
	// The epoll instance outlives the file, and a closed device needs no alert.
	_ = s.file.Control(s.setAlert)
}

func (s *standby) modify(fd uintptr) {
	_, _, _ = unix.RawSyscall6(unix.SYS_EPOLL_CTL, uintptr(s.epoll), unix.EPOLL_CTL_MOD, fd, uintptr(unsafe.Pointer(&s.alert)), 0, 0)
}

// Standby waits for the alert, and reports false if the device is closed.
func (s *standby) Standby() bool {
	if !s.enter() {
		return false
	}
	defer s.leave()
	for {
		n, errno := epollWait(s.epoll, &s.events[0])
		if errno != unix.EINTR {
			return errno == 0 && n == 1 && s.events[0].Fd == 0
		}
	}
}

// Watch waits for as long as count changes in every interval, but not beyond the
// alert or the device's closing.
func (s *standby) Watch(count *atomic.Uint32, interval time.Duration) {
	if s.enter() {
		defer s.leave()
		s.watched = unix.PollFd{Fd: int32(s.epoll), Events: unix.POLLIN}
		s.interval = unix.NsecToTimespec(int64(interval))
		s.watch(count)
	}
}

func (s *standby) enter() bool {
	for {
		n := s.users.Load()
		if n == 0 || s.users.CompareAndSwap(n, n+1) {
			return n > 0
		}
	}
}

func (s *standby) leave() {
	if s.users.Add(-1) == 0 {
		unix.Close(s.epoll)
		unix.Close(s.closing)
	}
}

// endStandby must follow the closing of the file.
func (s *standby) endStandby() {
	one := uint64(1)
	_, _ = unix.Write(s.closing, (*[8]byte)(unsafe.Pointer(&one))[:]) // it cannot be full
	s.leave()
}
