//go:build !race

package tun

import (
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// epollWait gives up the goroutine's processor before it blocks. An ordinary system
// call would keep it until the runtime's monitor noticed, up to 10 ms later. The
// runtime has promised to keep these two functions (go.dev/issue/67401).
//
//go:nosplit
func epollWait(epoll int, event *unix.EpollEvent) (int, syscall.Errno) {
	const forever = ^uintptr(0)
	entersyscallblock()
	n, _, errno := syscall.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(epoll), uintptr(unsafe.Pointer(event)), 1, forever, 0, 0)
	exitsyscall()
	return int(n), errno
}

// watch stays without a processor throughout, so that its ticks disturb no other thread.
//
//go:nosplit
func (s *standby) watch(count *atomic.Uint32) {
	now := (*uint32)(unsafe.Pointer(count)) // without optimization, Load is a call that may grow the stack
	entersyscallblock()
	for {
		before := *now
		s.left = s.interval
		ready, _, _ := syscall.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&s.watched)), 1, uintptr(unsafe.Pointer(&s.left)), 0, 0, 0)
		if ready != 0 || *now == before {
			break
		}
	}
	exitsyscall()
}

//go:linkname entersyscallblock runtime.entersyscallblock
func entersyscallblock()

//go:linkname exitsyscall runtime.exitsyscall
func exitsyscall()
