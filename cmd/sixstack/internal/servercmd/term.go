package servercmd

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/links"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/router/leasenames"
)

// term is what the command has only while it serves: with leases in a file, that is
// all the time. A standby holds no port, so clients and resolvers turn to the others.
type term struct {
	server *server.Server
	names  nameService
	ports  *links.Set   // where the name server listens, but for TAPs
	held   func() error // nil unless another server may take over

	storeFailure atomic.Pointer[error] // nil while the store works
}

// beginTerm loads the leases, and starts to answer for them and their names.
func (s *command) beginTerm(store server.Store, held func() error) (*term, error) {
	t := &term{held: held, ports: s.newLinkSet("")}
	if err := s.start(t, store); err != nil {
		s.endTerm(t)
		return nil, err
	}
	tuneThreads()
	s.term.Store(t)
	return t, nil
}

func (s *command) start(t *term, store server.Store) (err error) {
	config := s.started.Server
	config.Store, config.Subscribers, config.Logger = store, s.subscribers(t), s.out.Logger("server")
	config.OnWarning = func(err error) { s.complain("warning", err) }
	if err := t.names.open(s.started, t.held, s.reportUpdate); err != nil {
		return err
	}
	t.server, err = leasenames.NewServer(config, func(err error) { s.complain("name-failed", err) }, t.names.publishers...)
	if err != nil {
		return err
	}
	for _, at := range s.started.Names.Serve {
		if err := s.serveNames(t, at); err != nil {
			return fmt.Errorf("cannot serve names: %w; give an address of this server's whose port is free", err)
		}
		s.out.Note("server", "names", "answering for names at %v", at)
	}
	return nil
}

// serveNames opens sockets that end with the term. The name server closes those on a TAP.
func (s *command) serveNames(t *term, at netip.AddrPort) error {
	host := s.links.HostWith(at.Addr())
	if host == nil {
		return t.ports.ServeAt(at, t.names.server)
	}
	serve := func(run func() error) {
		if err := run(); err != nil && !errors.Is(err, net.ErrClosed) {
			t.ports.Fail(fmt.Errorf("serving at %v: %w", at, err))
		}
	}
	conn, err := host.ListenPacket("udp", at.String())
	if err != nil {
		return err
	}
	go serve(func() error { return t.names.server.ServeUDP(conn) })
	listener, err := host.Listen("tcp", at.String())
	if err != nil {
		return err
	}
	go serve(func() error { return t.names.server.ServeTCP(listener) })
	return nil
}

// subscribers each have a queue of their own, so none waits for another. Names have
// theirs from package leasenames.
func (s *command) subscribers(t *term) []server.Subscriber {
	all := []server.Subscriber{{Name: "output", OnEvent: func(e server.Event) { s.report(t, e) }}}
	if s.hook != nil {
		all = append(all, server.Subscriber{Name: "hook", OnEvent: s.queueHook})
	}
	if s.routes != nil {
		all = append(all, server.Subscriber{Name: "routes", OnEvent: s.routes.follow, Sync: s.routes.sync})
	}
	return all
}

func (s *command) announce(t *term) {
	cli.NotifyReady()
	s.out.Note("server", "ready", "ready with DUID %v and %s: %s",
		t.server.DUID(), cli.Count(t.server.Counters().Leases[server.Active], "lease"), summarize(s.started.Server))
}

func (s *command) endTerm(t *term) {
	s.term.Store(nil)
	if t.server != nil {
		_ = t.server.Close() // It cannot fail.
	}
	t.ports.Close()
	if err := t.names.close(); err != nil {
		s.complain("name-failed", err)
	}
}
