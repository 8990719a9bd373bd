package links

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"syscall"
	"time"
)

// Service answers on sockets until they are closed, as a dns.Server does.
type Service interface {
	ServeUDP(net.PacketConn) error
	ServeTCP(net.Listener) error
}

// ServeAt serves UDP and TCP at an address until the set is closed: on the stack of
// the TAP that has it, or else on the operating system's. It waits for an address
// that is missing, and outlasts its loss. Any other failure to begin is an error.
func (s *Set) ServeAt(at netip.AddrPort, service Service) error {
	p := &port{set: s, at: at, service: service}
	if host := s.HostWith(at.Addr()); host != nil {
		s.stops = append(s.stops, p.close)
		return p.open(at, host.ListenPacket, host.Listen)
	}
	watcher, err := s.Watcher()
	if err != nil {
		return err
	}
	changed, stopNotifying := watcher.NotifyAddr(at.Addr())
	err = p.check()
	if err != nil && !errors.Is(err, errNoAddress) {
		stopNotifying()
		return err
	}
	p.report(err)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		p.follow(ctx, changed, err)
	}()
	s.stops = append(s.stops, func() {
		stopNotifying()
		cancel()
		<-done
	})
	return nil
}

var errNoAddress = errors.New("no interface has that address")

// port is the two sockets at one address.
type port struct {
	set     *Set
	at      netip.AddrPort
	service Service

	bound    netip.AddrPort // with an index for its zone; the zero value while closed
	conn     net.PacketConn
	listener net.Listener
	said     string
}

func (p *port) follow(ctx context.Context, changed <-chan struct{}, err error) {
	defer p.close()
	for {
		// Linux announces an address a moment before it can be bound, and a port
		// becomes free with no announcement at all.
		var retry <-chan time.Time
		if err != nil {
			retry = time.After(retryPause)
		}
		select {
		case <-ctx.Done():
			return
		case <-changed:
		case <-retry:
		}
		err = p.check()
		p.report(err)
	}
}

// check opens the sockets if that is needed and can be done. Open ones work again when
// their address returns, unless it is link-local and on a new interface.
func (p *port) check() error {
	at, err := locate(p.at)
	if err != nil || at == p.bound {
		return err
	}
	p.close()
	return p.open(at, net.ListenPacket, net.Listen)
}

// locate finds out whether an address can be bound, and gives its zone as an index:
// package net remembers the index that a name once had.
func locate(at netip.AddrPort) (netip.AddrPort, error) {
	addr := at.Addr()
	if _, err := strconv.Atoi(addr.Zone()); err != nil && addr.Zone() != "" {
		iface, err := net.InterfaceByName(addr.Zone())
		if err != nil {
			return at, errNoAddress
		}
		addr = addr.WithZone(strconv.Itoa(iface.Index))
	}
	probe, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
	const windowsAddrNotAvailable = syscall.Errno(10049)
	if errors.Is(err, syscall.EADDRNOTAVAIL) || errors.Is(err, syscall.ENODEV) || errors.Is(err, windowsAddrNotAvailable) {
		return at, errNoAddress
	} else if err != nil {
		return at, err
	}
	return netip.AddrPortFrom(addr, at.Port()), probe.Close()
}

func (p *port) open(
	at netip.AddrPort, listenPacket func(network, address string) (net.PacketConn, error), listen func(network, address string) (net.Listener, error),
) error {
	conn, err := listenPacket("udp", at.String())
	if err != nil {
		return err
	}
	listener, err := listen("tcp", at.String())
	if err != nil {
		return errors.Join(err, conn.Close())
	}
	p.bound, p.conn, p.listener = at, conn, listener
	serve := func(run func() error) {
		if err := run(); err != nil && !errors.Is(err, net.ErrClosed) {
			p.set.Fail(fmt.Errorf("serving at %v: %w", p.at, err))
		}
	}
	go serve(func() error { return p.service.ServeUDP(conn) })
	go serve(func() error { return p.service.ServeTCP(listener) })
	return nil
}

func (p *port) close() {
	if p.bound.IsValid() {
		_ = errors.Join(p.conn.Close(), p.listener.Close()) // The service may have closed them.
		p.bound = netip.AddrPort{}
	}
}

func (p *port) report(err error) {
	switch {
	case err != nil && err.Error() != p.said:
		p.said = err.Error()
		p.set.say(p.set.role, "address-missing", fmt.Sprintf("waiting to serve at %v: %v", p.at, err))
	case err == nil && p.said != "":
		p.said = ""
		p.set.say(p.set.role, "address-usable", fmt.Sprintf("serving at %v now", p.at))
	}
}

// retryPause is between attempts to get back what is missing.
const retryPause = time.Second
