//go:build !linux

package kernel

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/internal/adapt"
)

// system gets no notifications here, so it has every link looked at now and then.
type system struct{ interrupted chan struct{} }

func openSystem() (*system, error) { return &system{make(chan struct{})}, nil }

func (s *system) wait() (news, error) {
	const interval = 2 * time.Second
	select {
	case <-s.interrupted:
		return news{}, net.ErrClosed
	case <-time.After(interval):
		return news{lost: true}, nil
	}
}

func (s *system) interrupt()                          { close(s.interrupted) }
func (*system) prefixesOf(*ifaceState) []advertised   { return nil }
func (*system) close()                                {}
func (*system) wakeAfter(time.Duration)               {}
func (*system) inside(f func() error) error           { return f() }
func (*system) names() []string                       { return interfaceNames() }
func (*system) look(name string) (*ifaceState, error) { return lookOnce(name) }

func (*system) exists(index int) bool {
	_, err := net.InterfaceByIndex(index)
	return err == nil
}

// lookOnce sees neither DAD nor the routers' flags.
func lookOnce(name string) (*ifaceState, error) {
	all, err := net.Interfaces()
	i := slices.IndexFunc(all, func(iface net.Interface) bool { return iface.Name == name })
	if i < 0 {
		return new(ifaceState), err
	}
	iface := all[i]
	state := &ifaceState{
		index: iface.Index, mac: iface.HardwareAddr, mtu: iface.MTU, hasIPv6: true, mode: common.Stateful,
		up: iface.Flags&net.FlagUp != 0, running: iface.Flags&net.FlagRunning != 0,
	}
	addrs, _ := iface.Addrs() // A deleted interface has none.
	for _, a := range addrs {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil && prefix.Addr().Is6() {
			state.addrs = append(state.addrs, address{Prefix: prefix, state: adapt.Assigned})
		}
	}
	return state, nil
}

func checkName(name string) error {
	if name == "" {
		return errors.New("an interface's name cannot be empty")
	}
	return nil
}

// namespaceID is always zero, since there are no namespaces here.
type namespaceID uint64

func currentNamespace() namespaceID { return 0 }

func openAddresses(string) (leaseStack, error) {
	return nil, fmt.Errorf("interfaces are configured only on Linux; on %s, make it a dry run", runtime.GOOS)
}

// scoped gives a link-scoped address its zone.
func scoped(addr netip.Addr, iface *net.Interface) netip.Addr {
	if addr.IsLinkLocalUnicast() || addr.IsLinkLocalMulticast() {
		return addr.WithZone(strconv.Itoa(iface.Index))
	}
	return addr.WithZone("")
}

func (s *boundSocket) receive(b, control []byte) (n, controlLen int, from netip.AddrPort, err error) {
	n, controlLen, _, from, err = s.ReadMsgUDPAddrPort(b, control)
	return n, controlLen, from, err
}

// senders sees no frames here.
type senders struct{}

func knowsSegments(syscall.RawConn) bool { return false }

func (*system) watchSenders(int) *senders           { return nil }
func (*senders) lookUp(netip.Addr) net.HardwareAddr { return nil }
func (*senders) close()                             {}

// routeTable cannot be opened here.
type routeTable struct{}

func openRouteTable(uint32) (*routeTable, []netip.Prefix, error) {
	return nil, nil, fmt.Errorf("that works only on Linux; on %s, add the routes by other means", runtime.GOOS)
}

func (*routeTable) set(Route, int) error      { return errors.ErrUnsupported }
func (*routeTable) remove(netip.Prefix) error { return errors.ErrUnsupported }
func (*routeTable) close()                    {}
