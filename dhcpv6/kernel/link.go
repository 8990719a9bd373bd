// Package kernel runs DHCPv6 on an interface of the operating system's own stack.
//
// A [Link] is the transport for a client, a server or a relay:
//
//	link, err := kernel.OpenLink("eth0")
//	srv, err := server.New(server.Config{Links: []common.Link{link}, ...})
//
// A link follows its name. When the interface is deleted, renamed, moved or loses
// IPv6, its sockets fall silent; when one of that name can be used, they work again.
// A [Watcher] does that for many links at once, says what happens to them, and
// takes names that do not exist yet. An [Adapter] puts a client's leases on an interface.
//
// It is tested on Linux. For other systems it is only compiled.
package kernel

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sixstack/sixstack/common"
)

// Link is a [common.Link] on the interface of the operating system that has a name.
type Link struct {
	name     string
	followed atomic.Pointer[followed]
	shared   *Watcher // nil for a link of OpenLink's

	// A link of OpenLink's has a watcher of its own while it has sockets.
	home  namespaceID
	mu    sync.Mutex
	own   *Watcher
	users int
}

var _ common.Link = (*Link)(nil)

// OpenLink finds an interface by name. It holds nothing that needs closing. For
// many links, a [Watcher] needs fewer descriptors and less work.
func OpenLink(name string) (*Link, error) {
	state, err := lookOnce(name)
	if err != nil {
		return nil, fmt.Errorf("looking for %s: %w", name, err)
	}
	if state.index == 0 {
		return nil, errors.New(noSuchInterface(name, interfaceNames()))
	}
	l := &Link{name: name, home: currentNamespace()}
	l.followed.Store(newFollowed(name, state))
	return l, nil
}

func interfaceNames() (names []string) {
	all, _ := net.Interfaces() // They only go into a hint.
	for _, iface := range all {
		names = append(names, iface.Name)
	}
	return names
}

// Name implements [common.Link].
func (l *Link) Name() string { return l.name }

// HardwareAddr implements [common.Link]. It is nil while the interface is missing.
func (l *Link) HardwareAddr() net.HardwareAddr { return slices.Clone(l.state().mac) }

// Addrs implements [common.Link].
func (l *Link) Addrs() []netip.Addr { return l.state().usableAddrs() }

// state asks the operating system only if no watcher keeps the answer.
func (l *Link) state() *ifaceState {
	l.mu.Lock()
	defer l.mu.Unlock()
	f := l.followed.Load()
	if watched := l.shared != nil || l.own != nil; !watched && l.home == currentNamespace() {
		if state, err := lookOnce(l.name); err == nil {
			f.state.Store(state)
		}
	}
	return f.state.Load()
}

// ListenUDP implements [common.Link]. The socket is also a
// [common.DestinationReader] and a [common.SourceWriter]. While the interface is
// missing its reads wait and its writes fail.
func (l *Link) ListenUDP(port uint16, groups ...netip.Addr) (net.PacketConn, error) {
	w, err := l.acquire()
	if err != nil {
		return nil, err
	}
	c := &conn{link: l, watcher: w, port: port, groups: slices.Clone(groups), changed: make(chan struct{})}
	if err := l.register(c); err != nil {
		l.release()
		return nil, err
	}
	return c, nil
}

func (l *Link) register(c *conn) (err error) {
	w := c.watcher
	w.mu.Lock()
	defer w.mu.Unlock()
	if c.followed, err = w.follow(l.name); err != nil {
		return err
	}
	l.followed.Store(c.followed)
	state := c.followed.state.Load()
	if err := c.attach(w.system, state); err != nil {
		// If the interface has just gone, that is no reason to refuse.
		if now, failure := w.system.look(l.name); failure != nil || now.continues(state) {
			return err
		}
		w.retry(c.followed)
	}
	c.followed.conns[c] = true
	return nil
}

func (l *Link) unregister(c *conn) {
	c.watcher.mu.Lock()
	delete(c.followed.conns, c)
	c.detach()
	c.watcher.mu.Unlock()
	l.release()
}

// acquire returns the link's watcher, which lasts until release.
func (l *Link) acquire() (_ *Watcher, err error) {
	if l.shared != nil {
		return l.shared, nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.own == nil {
		if l.own, err = NewWatcher(nil); err != nil {
			return nil, err
		}
	}
	l.users++
	return l.own, nil
}

func (l *Link) release() {
	if l.shared != nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.users--; l.users == 0 {
		_ = l.own.Close() // It cannot fail.
		l.own = nil
	}
}
