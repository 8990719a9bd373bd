package kernel

import (
	"errors"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// system is a watcher's hold on one network namespace of Linux.
type system struct {
	namespace
	rtnetlink
	closing     chan struct{} // holds a value for each packet socket that is being closed
	interrupted chan struct{}
	buffer      []byte // belongs to wait
	batches     sync.Pool

	mu            sync.Mutex
	notifications *os.File
	wakeAt        time.Time
}

func openSystem() (_ *system, err error) {
	const longestNotification = 32 << 10
	s := &system{closing: make(chan struct{}, maxClosing), interrupted: make(chan struct{}), buffer: make([]byte, longestNotification)}
	if s.notifications, err = subscribe(); err != nil {
		return nil, err
	}
	if s.rtnetlink, err = openRtnetlink(); err != nil {
		return nil, errors.Join(err, s.notifications.Close())
	}
	s.namespace = holdNamespace()
	return s, nil
}

func subscribe() (*os.File, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, os.NewSyscallError("opening netlink", err)
	}
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV6_IFINFO | unix.RTMGRP_IPV6_IFADDR | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_PREFIX
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err != nil {
		return nil, errors.Join(os.NewSyscallError("subscribing to netlink", err), unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "netlink"), nil
}

// wait returns the next notifications, or none when the time of wakeAfter has come.
// It fails only after interrupt.
func (s *system) wait() (news, error) {
	batch, err := s.read()
	switch {
	case err == nil:
		return batch, nil
	case errors.Is(err, os.ErrDeadlineExceeded):
		s.mu.Lock()
		defer s.mu.Unlock()
		s.wakeAt = time.Time{}
		_ = s.notifications.SetReadDeadline(s.wakeAt) // The next read says if it is closed.
		return news{}, nil
	}
	// What is queued is older than what was lost, and Linux reports no further loss
	// until the queue is empty. So start afresh.
	for !s.subscribeAgain() {
		select {
		case <-s.interrupted:
			return news{}, net.ErrClosed
		case <-time.After(retryPause):
		}
	}
	return news{lost: true}, nil
}

func (s *system) subscribeAgain() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	select {
	case <-s.interrupted:
		return false
	default:
	}
	s.notifications.Close()
	return s.inside(func() error {
		fresh, err := subscribe()
		if err == nil {
			s.notifications, s.wakeAt = fresh, time.Time{}
		}
		return err
	}) == nil
}

// read takes all that is queued, so that a burst about one interface costs one look.
func (s *system) read() (batch news, err error) {
	const maxBatch = 1024
	raw, err := s.notifications.SyscallConn()
	if err != nil {
		return batch, err
	}
	failure := raw.Read(func(fd uintptr) (done bool) {
		for len(batch.events) < maxBatch {
			n, from, failure := unix.Recvfrom(int(fd), s.buffer, 0)
			if errors.Is(failure, unix.EAGAIN) {
				return len(batch.events) > 0
			}
			if err = failure; err != nil {
				break
			}
			if sender, ok := from.(*unix.SockaddrNetlink); ok && sender.Pid == 0 {
				batch.add(s.buffer[:n])
			}
		}
		return true
	})
	return batch, errors.Join(err, failure)
}

func (n *news) add(datagram []byte) {
	messages, err := syscall.ParseNetlinkMessage(datagram)
	n.lost = n.lost || err != nil
	for _, m := range messages {
		switch m.Header.Type {
		case unix.RTM_NEWLINK, unix.RTM_DELLINK:
			info := nl.DeserializeIfInfomsg(m.Data)
			// A bridge says "deleted" of a port that merely leaves it, under its own family.
			deleted := m.Header.Type == unix.RTM_DELLINK && info.Family == unix.AF_UNSPEC
			n.events = append(n.events, event{
				index: int(info.Index), name: unix.ByteSliceToString(attributes(m.Data[unix.SizeofIfInfomsg:])[unix.IFLA_IFNAME]),
				flushed: deleted || info.Flags&unix.IFF_UP == 0, noCarrier: !isRunning(info.Flags),
			})
		case unix.RTM_NEWPREFIX:
			index, option := parsePrefix(m.Data, time.Now())
			n.events = append(n.events, event{index: index, option: option})
		case unix.RTM_NEWADDR, unix.RTM_DELADDR:
			index, a := parseAddress(m.Data)
			n.events = append(n.events, event{
				index: index, addr: a.Addr(), removed: m.Header.Type == unix.RTM_DELADDR, duplicate: a.flags&unix.IFA_F_DADFAILED != 0,
			})
		}
	}
}

// wakeAfter makes wait return after pause, unless it has been told a time already.
func (s *system) wakeAfter(pause time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.wakeAt.IsZero() {
		s.wakeAt = time.Now().Add(pause)
		_ = s.notifications.SetReadDeadline(s.wakeAt) // If it is closed, every link is looked at anyway.
	}
}

func (s *system) names() (names []string) {
	_ = s.inside(func() error { // They only go into a hint.
		names = interfaceNames()
		return nil
	})
	return names
}

func (s *system) interrupt() {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.interrupted)
	s.notifications.Close()
}

func (s *system) close() {
	s.rtnetlink.close()
	s.namespace.close()
}
