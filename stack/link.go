package stack

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sixstack/sixstack/internal/egress"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun"
)

// link is one device as the data plane uses it. An interface outlives its link:
// when the device dies, another may take its place.
type link struct {
	stack  *Stack
	iface  *Interface
	device tun.Device
	info   tun.Info
	mac    nd.MAC
	reader reader
	queue  egress.Queue

	running atomic.Bool // a copy of nd.Running
	hasIPv4 atomic.Bool // the interface has such an address
	// The two differ while a Write of the device has not returned.
	writesBegun, writesEnded atomic.Uint64

	closeDevice func() error // does so once
	readerDone  chan struct{}
	filter      []net.HardwareAddr // as the device was last told; the control plane's
}

func (s *Stack) newLink(device tun.Device, mac net.HardwareAddr) (*link, error) {
	l := &link{stack: s, device: device, info: device.Info(), closeDevice: sync.OnceValue(device.Close), readerDone: make(chan struct{})}
	l.reader.init(l)
	l.mac = nd.MAC(s.deriveFromSecret("mac " + l.info.Name))
	l.mac[0] = l.mac[0]&^1 | 2 // unicast, locally administered
	if l.info.MAC != (nd.MAC{}) {
		l.mac = l.info.MAC
	}
	switch {
	case l.info.Name == "":
		return nil, errors.New("the device has no name; its Info must give one")
	case l.info.MTU < ipv6.MinMTU:
		return nil, fmt.Errorf("the MTU is %d; raise it to the %d that IPv6 needs", l.info.MTU, ipv6.MinMTU)
	case mac == nil:
	case !isUnicastMAC(mac):
		return nil, fmt.Errorf("%v is not a unicast Ethernet address; use one such as 02:00:00:00:00:01", mac)
	default:
		l.mac = nd.MAC(mac)
	}
	return l, nil
}

func isUnicastMAC(a net.HardwareAddr) bool {
	return len(a) == len(nd.MAC{}) && !nd.MAC(a).IsGroup() && nd.MAC(a) != nd.MAC{}
}

// start lets frames in. They wait in the device until it is known whether the link is up.
func (l *link) start() {
	if watcher, ok := l.device.(tun.CarrierWatcher); ok {
		watcher.WatchCarrier(l.setCarrier)
	} else {
		l.setCarrier(carrierUp)
	}
	go func() {
		defer close(l.readerDone)
		l.fail(l.reader.serve())
	}()
}

// close returns when nothing uses the device any more.
func (l *link) close() error {
	err := l.closeDevice()
	l.queue.Close()
	<-l.readerDone
	return err
}

// inUse reports whether the device is still the one that its interface works with.
func (l *link) inUse() bool {
	return l.iface.link.Load() == l && l.iface.err == nil && l.stack.err == nil
}

const carrierUp = true

func (l *link) setCarrier(up bool) {
	i := l.iface
	now := l.stack.beginUpdate()
	defer l.stack.commitUpdate()
	if up == i.carrier || !l.inUse() {
		return
	}
	i.carrier = up
	i.publish(LinkEvent{Up: up})
	if !up {
		i.nd.Down(now)
		return
	}
	l.running.Store(up)
	i.mld.Announce(now) // the switch has forgotten our groups
	i.nd.Up(now)
}

// fail stops an interface whose device has gone, and with the last one the stack.
func (l *link) fail(err error) {
	s, i := l.stack, l.iface
	now := s.beginUpdate()
	defer s.commitUpdate()
	if !l.inUse() {
		return
	}
	i.publish(LinkEvent{Error: err.Error()})
	i.stop(now, fmt.Errorf("interface %q failed: %w", i.Name(), err))
	anyWorks := slices.ContainsFunc(s.interfaces, func(other *Interface) bool { return other.err == nil })
	if !anyWorks && !s.cfg.KeepRunning {
		s.end(now, i.err)
	}
}

// updateFilter tells a device that filters by address which ones we now accept.
func (l *link) updateFilter(set localSet) {
	device, ok := l.device.(tun.AddressFilter)
	if !ok || !l.inUse() {
		return
	}
	var groups []net.HardwareAddr
	for addr, kind := range set {
		if kind == multicast && addr.Zone() == l.info.Name && !addr.IsInterfaceLocalMulticast() {
			mac, _ := l.iface.nd.Lookup(addr)
			groups = append(groups, mac[:])
		}
	}
	compare := func(a, b net.HardwareAddr) int { return bytes.Compare(a, b) }
	equal := func(a, b net.HardwareAddr) bool { return bytes.Equal(a, b) }
	slices.SortFunc(groups, compare)
	addrs := append([]net.HardwareAddr{slices.Clone(l.mac[:])}, slices.CompactFunc(groups, equal)...)
	if slices.EqualFunc(addrs, l.filter, equal) {
		return
	}
	l.filter = addrs
	if err := device.SetAddresses(slices.Clone(addrs)); err != nil {
		l.filter = nil // so that the next change tries again
		l.iface.publish(FilterFailedEvent{err.Error()})
	}
}

// FilterFailedEvent reports that a device could not be told which Ethernet addresses
// to deliver, and so may miss frames.
type FilterFailedEvent struct {
	Error string `json:"error"`
}

// Kind returns "filter-failed".
func (FilterFailedEvent) Kind() string { return "filter-failed" }

func (e FilterFailedEvent) String() string { return "the device may miss frames: " + e.Error }
