package netlab

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/sixstack/sixstack/tun"
)

// Namespace is a network namespace with a host name and files of its own.
//
// Programs in it see a private copy of /etc with an empty resolv.conf, and an
// empty /run, /var/lib and /var/log. These last as long as the namespace, so a
// restarted server finds its leases. The rest, /tmp included, is the machine's.
type Namespace struct {
	t       T
	handles handles
}

// New makes a namespace, with loopback up, that ends with the test. It skips
// the test where namespaces cannot be made.
//
// So that its addresses are usable at once, Linux runs no DAD for them, though
// it defends them. Set net/ipv6/conf/DEV/accept_dad to 1 to have it probe.
func New(t T) *Namespace {
	t.Helper()
	Require(t, "ip")
	h, err := newHandles()
	if errors.Is(err, os.ErrPermission) || errors.Is(err, errors.ErrUnsupported) {
		t.Skipf("network namespaces need root on Linux: %v", err)
	}
	check(t, "make a namespace", err)
	t.Cleanup(h.close)
	ns := &Namespace{t, h}
	ns.Sysctl("net/ipv6/conf/default/accept_dad", "0")
	ns.IP("link set dev lo up")
	return ns
}

// Do calls f on this goroutine, inside the network namespace. Sockets and
// devices that f opens stay there; goroutines that it starts are not inside.
func (ns *Namespace) Do(f func()) {
	ns.t.Helper()
	check(ns.t, "switch namespaces", ns.handles.inNetwork(f))
}

// DoPrivate is like [Namespace.Do], but f also sees the private files. It runs
// on a thread that is then thrown away, so it may drop privileges, and it must
// return its failure rather than end the test.
func (ns *Namespace) DoPrivate(f func() error) error { return ns.handles.inAll(f) }

// Path names the network namespace to other programs, as in "ip link set DEV
// netns PATH" and "nsenter --net=PATH".
func (ns *Namespace) Path() string { return ns.handles.path() }

// WriteFile writes a private file, and makes its directory.
func (ns *Namespace) WriteFile(path, content string) {
	ns.t.Helper()
	check(ns.t, "write "+path, ns.DoPrivate(func() error {
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return err
		}
		return os.WriteFile(path, []byte(content), 0o644)
	}))
}

// ReadFile reads a file as the namespace's programs see it.
func (ns *Namespace) ReadFile(path string) string {
	ns.t.Helper()
	var content []byte
	check(ns.t, "read "+path, ns.DoPrivate(func() (err error) {
		content, err = os.ReadFile(path)
		return err
	}))
	return string(content)
}

// Sysctl sets a network parameter, such as "net/ipv6/conf/all/forwarding".
func (ns *Namespace) Sysctl(key, value string) {
	ns.t.Helper()
	if !strings.HasPrefix(filepath.ToSlash(filepath.Clean(key)), "net/") {
		ns.t.Fatalf("sysctl %q would change the whole machine; use a key under net/", key)
	}
	ns.WriteFile("/proc/sys/"+key, value)
}

// opened calls open inside the namespace, and closes the result with the test.
func opened[C interface{ Close() error }](ns *Namespace, open func() (C, error)) C {
	ns.t.Helper()
	var c C
	var err error
	// A port that was just closed is still in use while another test's child, between
	// its fork and its exec, has a copy of the socket.
	Eventually(ns.t, "the port to be free", func() bool {
		ns.Do(func() { c, err = open() })
		return !errors.Is(err, syscall.EADDRINUSE)
	})
	check(ns.t, "in the namespace", err)
	ns.t.Cleanup(func() { c.Close() })
	return c
}

// OpenTAP opens or creates a TAP in the namespace, until the test ends.
func (ns *Namespace) OpenTAP(name string, options tun.Options) tun.Device {
	ns.t.Helper()
	return opened(ns, func() (tun.Device, error) { return tun.OpenTAP(name, options) })
}

// OpenTUN opens or creates a TUN in the namespace, until the test ends.
func (ns *Namespace) OpenTUN(name string, options tun.Options) tun.Device {
	ns.t.Helper()
	return opened(ns, func() (tun.Device, error) { return tun.OpenTUN(name, options) })
}

// Listen opens a listener of Linux's in the namespace, until the test ends.
func (ns *Namespace) Listen(network, address string) net.Listener {
	ns.t.Helper()
	return opened(ns, func() (net.Listener, error) { return net.Listen(network, address) })
}

// ListenPacket is like [Namespace.Listen], for datagrams.
func (ns *Namespace) ListenPacket(network, address string) net.PacketConn {
	ns.t.Helper()
	return opened(ns, func() (net.PacketConn, error) { return net.ListenPacket(network, address) })
}

// Dial connects from Linux in the namespace, until the test ends. The address
// must be a literal, since names would be resolved outside. Give a zone as an
// index, since package net caches interface names across namespaces.
func (ns *Namespace) Dial(network, address string) net.Conn {
	ns.t.Helper()
	return opened(ns, func() (net.Conn, error) {
		host, _, err := net.SplitHostPort(address)
		if err != nil {
			host = address // "ip6" networks have no port
		}
		if _, err := netip.ParseAddr(host); err != nil {
			return nil, err
		}
		return net.DialTimeout(network, address, Patience)
	})
}
