package kernel

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/dhcpv6"
)

// bufferSize rides out a burst of a few thousand messages, and as many answers
// that wait for neighbors who do not exist.
const bufferSize = 4 << 20

// confine binds a socket to an interface, so that each can have the same port.
func confine(fd uintptr, iface *net.Interface) error {
	grow(int(fd), unix.SO_RCVBUFFORCE, unix.SO_RCVBUF)
	grow(int(fd), unix.SO_SNDBUFFORCE, unix.SO_SNDBUF)
	return os.NewSyscallError("SO_BINDTODEVICE", unix.BindToDevice(int(fd), iface.Name))
}

func grow(fd, privileged, plain int) {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, privileged, bufferSize) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, plain, bufferSize) // as much as is allowed
	}
}

// scoped needs no zone, since the socket is bound to the interface.
func scoped(addr netip.Addr, _ *net.Interface) netip.Addr { return addr.WithZone("") }

// usableIPs leaves out addresses that have not passed DAD, and puts deprecated
// ones last, since a relay names its link by the first.
func usableIPs(iface *net.Interface) []net.IP {
	// An interrupted dump still lists addresses, and a deleted interface has none.
	addrs, _ := netlink.AddrList(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: iface.Index}}, netlink.FAMILY_V6)
	var preferred, deprecated []net.IP
	for _, a := range addrs {
		switch {
		case a.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) != 0:
		case a.Flags&unix.IFA_F_DEPRECATED != 0:
			deprecated = append(deprecated, a.IP)
		default:
			preferred = append(preferred, a.IP)
		}
	}
	return append(preferred, deprecated...)
}

// maxSenders bounds each of the two generations of senders that are remembered.
const maxSenders = 8192

// watch learns what a UDP socket cannot tell: that its interface is gone, and
// from which link-layer address a datagram came.
type watch struct {
	done chan struct{}

	mu           sync.Mutex
	closed       bool
	frames       int // a packet socket, or -1
	newer, older map[netip.Addr]net.HardwareAddr
}

func newWatch(c *conn) *watch {
	w := &watch{done: make(chan struct{}), frames: -1}
	updates := make(chan netlink.LinkUpdate)
	if netlink.LinkSubscribe(updates, w.done) == nil {
		go func() {
			for u := range updates {
				// A bridge says the same of a port that merely leaves it, under its own family.
				if u.Header.Type == unix.RTM_DELLINK && u.Family == unix.AF_UNSPEC && int(u.Index) == c.iface.Index {
					c.deleted.Store(true)
					_ = c.UDPConn.Close()
				}
			}
		}()
	}
	return w
}

func (w *watch) senders(iface *net.Interface) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.frames < 0 && !w.closed {
		w.frames = openFrames(iface)
	}
}

const (
	ipv6HeaderLen = 40
	sourceOffset  = 8
)

// openFrames returns a socket that gets the IPv6 header of each datagram for
// port 547, or -1 without CAP_NET_RAW. It listens for every protocol, because
// such sockets get a frame before the stack does.
func openFrames(iface *net.Interface) int {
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
	if err != nil || unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: iface.Index}) != nil {
		_ = unix.Close(fd)
		return -1
	}
	return fd
}

// sender catches up with the frames, among which is the one being asked about.
func (w *watch) sender(addr netip.Addr) net.HardwareAddr {
	w.mu.Lock()
	defer w.mu.Unlock()
	var header [ipv6HeaderLen]byte
	for i := 0; w.frames >= 0 && i < 2*maxSenders; i++ {
		n, from, err := unix.Recvfrom(w.frames, header[:], 0)
		if errors.Is(err, unix.EAGAIN) {
			break
		}
		if frame, ok := from.(*unix.SockaddrLinklayer); ok && n == len(header) && frame.Hatype == unix.ARPHRD_ETHER {
			if w.newer == nil || len(w.newer) == maxSenders {
				w.newer, w.older = map[netip.Addr]net.HardwareAddr{}, w.newer
			}
			w.newer[netip.AddrFrom16([16]byte(header[sourceOffset:]))] = slices.Clone(frame.Addr[:6])
		}
	}
	if mac, ok := w.newer[addr]; ok {
		return mac
	}
	return w.older[addr]
}

func (w *watch) close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.closed {
		close(w.done)
	}
	if w.frames >= 0 {
		_ = unix.Close(w.frames)
	}
	w.closed, w.frames = true, -1
}
