package kernel

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/dhcpv6"
)

// maxSenders bounds each of the two generations of senders that are remembered.
const maxSenders = 8192

// senders learns what a UDP socket cannot tell: from which link-layer address a
// datagram came.
type senders struct {
	system       *system
	frames       int // a packet socket
	newer, older map[netip.Addr]net.HardwareAddr
}

// watchSenders returns nil if frames cannot be seen.
func (s *system) watchSenders(index int) *senders {
	frames := openFrames(index)
	if frames < 0 {
		return nil
	}
	return &senders{system: s, frames: frames}
}

const (
	ipv6HeaderLen = 40
	sourceOffset  = 8
)

// openFrames returns a socket that gets the IPv6 header of each datagram for
// port 547, or -1 without CAP_NET_RAW. It listens for every protocol, because
// such sockets get a frame before the stack does.
func openFrames(index int) int {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1
	}
	const (
		load8, load16 = unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, unix.BPF_LD | unix.BPF_H | unix.BPF_ABS
		ifEqual       = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
		protocolField = 0xfffff000 // SKF_AD_OFF + SKF_AD_PROTOCOL
	)
	filter := []unix.SockFilter{
		{Code: load16, K: protocolField},
		{Code: ifEqual, K: unix.ETH_P_IPV6, Jf: 5},
		{Code: load8, K: 6}, // the next header
		{Code: ifEqual, K: unix.IPPROTO_UDP, Jf: 3},
		{Code: load16, K: ipv6HeaderLen + 2}, // the destination port
		{Code: ifEqual, K: dhcpv6.ServerPort, Jf: 1},
		{Code: unix.BPF_RET, K: ipv6HeaderLen},
		{Code: unix.BPF_RET, K: 0},
	}
	grow(fd, unix.SO_RCVBUFFORCE, unix.SO_RCVBUF)
	_ = unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1) // It only saves work.
	all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	err = unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
	if err != nil || unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: index}) != nil {
		_ = unix.Close(fd)
		return -1
	}
	return fd
}

// lookUp catches up with the frames, among which is the one being asked about.
func (s *senders) lookUp(addr netip.Addr) net.HardwareAddr {
	var header [ipv6HeaderLen]byte
	for range 2 * maxSenders {
		n, from, err := unix.Recvfrom(s.frames, header[:], 0)
		if errors.Is(err, unix.EAGAIN) {
			break
		}
		if frame, ok := from.(*unix.SockaddrLinklayer); ok && n == len(header) && frame.Hatype == unix.ARPHRD_ETHER {
			if s.newer == nil || len(s.newer) == maxSenders {
				s.newer, s.older = map[netip.Addr]net.HardwareAddr{}, s.newer
			}
			s.newer[netip.AddrFrom16([16]byte(header[sourceOffset:]))] = slices.Clone(frame.Addr[:6])
		}
	}
	if mac, ok := s.newer[addr]; ok {
		return mac
	}
	return s.older[addr]
}

// maxClosing bounds the threads that wait for a packet socket to close.
const maxClosing = 32

// close does not wait: Linux takes some 10 ms over it, but no more for many at once.
func (s *senders) close() {
	go func() {
		s.system.closing <- struct{}{}
		_ = unix.Close(s.frames) // Nothing was written.
		<-s.system.closing
	}()
}
