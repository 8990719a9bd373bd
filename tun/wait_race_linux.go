//go:build race

package tun

import (
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The race detector crashes in a goroutine that has no processor, and coverage
// counters call it even where go:norace forbids. So these are the waits of
// wait_linux.go with ordinary system calls.

func epollWait(epoll int, event *unix.EpollEvent) (int, syscall.Errno) {
	const forever = ^uintptr(0)
	n, _, errno := syscall.Syscall6(unix.SYS_EPOLL_PWAIT, uintptr(epoll), uintptr(unsafe.Pointer(event)), 1, forever, 0, 0)
	return int(n), errno
}

func (s *standby) watch(count *atomic.Uint32) {
	for {
		before := count.Load()
		s.left = s.interval
		ready, _, _ := syscall.Syscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&s.watched)), 1, uintptr(unsafe.Pointer(&s.left)), 0, 0, 0)
		if ready != 0 || count.Load() == before {
			return
		}
	}
}
