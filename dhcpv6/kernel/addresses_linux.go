package kernel

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/internal/adapt"
)

// addresses are those of the interface that has a name, as an [adapt.Stack].
type addresses struct {
	socket rtnetlink

	mu      sync.Mutex
	index   int
	leaving bool // the interface has lost the name, so what is on it counts as gone
	routes  onLinkRoutes
}

func openAddresses(name string) (leaseStack, error) {
	if !mayConfigure() {
		return nil, fmt.Errorf("changing the addresses of %s: %w; run as root, or with CAP_NET_ADMIN", name, syscall.EPERM)
	}
	socket, err := openRtnetlink()
	if err != nil {
		return nil, err
	}
	return &addresses{socket: socket}, nil
}

func mayConfigure() bool {
	var sets [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
	return err != nil || sets[0].Effective&(1<<unix.CAP_NET_ADMIN) != 0 // In doubt, try.
}

func (s *addresses) close() { s.socket.close() }

func (s *addresses) moveTo(index int, removeLeases func()) {
	s.mu.Lock()
	s.leaving = true
	s.mu.Unlock()
	removeLeases()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.index, s.leaving, s.routes = index, false, onLinkRoutes{s.socket, index, map[netip.Addr]common.Address{}}
}

// leaseFlags keeps Linux from adding a route: a lease implies no prefix (RFC 5942 §4).
const leaseFlags = unix.IFA_F_NOPREFIXROUTE

// Add takes over an address that an earlier run left, which would otherwise run
// out: one that expires, and has just the shape that we would give it.
func (s *addresses) Add(a common.Address) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.set(a, unix.NLM_F_EXCL)
	if !errors.Is(err, unix.EEXIST) {
		return err
	}
	const telling = unix.IFA_F_PERMANENT | unix.IFA_F_NOPREFIXROUTE | unix.IFA_F_MANAGETEMPADDR | unix.IFA_F_TEMPORARY
	if have, ok := s.find(a.Addr); ok && have.flags&telling == leaseFlags && have.IsSingleIP() {
		return s.set(a, unix.NLM_F_REPLACE)
	}
	return adapt.ErrForeign
}

func (s *addresses) Update(a common.Address) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.set(a, unix.NLM_F_REPLACE)
}

// set hands over the lifetimes, so that the address ends even if we crash.
func (s *addresses) set(a common.Address, how int) error {
	valid := max(secondsUntil(a.ValidUntil), 1)
	lifetimes := nl.IfaCacheInfo{IfaCacheinfo: unix.IfaCacheinfo{Valid: valid, Prefered: min(secondsUntil(a.PreferredUntil), valid)}} //nolint:misspell // Linux's
	_, err := s.socket.execute(unix.RTM_NEWADDR, unix.NLM_F_CREATE|unix.NLM_F_ACK|how, s.header(), nl.NewRtAttr(unix.IFA_LOCAL, a.Addr.AsSlice()),
		nl.NewRtAttr(unix.IFA_FLAGS, nl.Uint32Attr(leaseFlags)), nl.NewRtAttr(unix.IFA_CACHEINFO, lifetimes.Serialize()))
	if err != nil {
		return err
	}
	return s.routes.add(a)
}

func (s *addresses) header() *nl.IfAddrmsg {
	header := nl.NewIfAddrmsg(unix.AF_INET6)
	header.Index, header.Prefixlen = uint32(s.index), 128
	return header
}

func (s *addresses) Remove(a common.Address) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, err := s.socket.execute(unix.RTM_DELADDR, unix.NLM_F_ACK, s.header(), nl.NewRtAttr(unix.IFA_LOCAL, a.Addr.AsSlice()))
	if errors.Is(err, unix.EADDRNOTAVAIL) || errors.Is(err, unix.ENODEV) || errors.Is(err, unix.ENXIO) {
		err = nil // It has gone already.
	}
	return errors.Join(err, s.routes.remove(a))
}

func (s *addresses) State(addr netip.Addr) adapt.State {
	s.mu.Lock()
	defer s.mu.Unlock()
	if have, ok := s.find(addr); ok && !s.leaving {
		return have.state
	}
	return adapt.Absent
}

func (s *addresses) find(addr netip.Addr) (address, bool) {
	all, _ := s.socket.addrs(s.index) // A deleted interface has none.
	if i := slices.IndexFunc(all, func(a address) bool { return a.Addr() == addr }); i >= 0 {
		return all[i], true
	}
	return address{}, false
}

// secondsUntil rounds up, so that it is the requester that ends a lease.
func secondsUntil(t time.Time) uint32 {
	if t.IsZero() {
		return math.MaxUint32
	}
	return uint32(min(max((time.Until(t)+time.Second-1)/time.Second, 0), math.MaxUint32-1))
}
