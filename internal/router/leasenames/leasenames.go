// Package leasenames publishes the names of a DHCPv6 server's leases. It joins
// dhcpv6/server and dns, which do not know each other.
package leasenames

import (
	"iter"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/serial"
)

// Publisher is a *dns.Zone or a *dns.Updater.
type Publisher interface {
	Add(dns.Binding) error
	Remove(dns.Binding)
}

// NewServer is [server.New] for a server whose names go to the publishers, those
// of stored leases included. It sets config.DNSUpdates if there is a publisher,
// and so must the caller for [server.Server.Update].
//
// The publishers are a subscriber of their own, named "names". refused, which may
// be nil, hears why a name was not taken, unless it is far behind; the name is
// offered again at each renewal.
func NewServer(config server.Config, refused func(error), publishers ...Publisher) (*server.Server, error) {
	if len(publishers) == 0 {
		return server.New(config)
	}
	f := &feed{publishers: publishers, offered: map[netip.Addr]dns.Binding{}}
	if refused != nil {
		f.refusals = serial.New(maxRefusals, refused)
	}
	restored := make(chan struct{})
	markRestored := sync.OnceFunc(func() { close(restored) })
	config.DNSUpdates = true
	config.Subscribers = append(slices.Clip(config.Subscribers), server.Subscriber{
		Name: "names", OnEvent: f.handle,
		Sync: func(leases iter.Seq[server.Lease]) {
			f.sync(leases)
			markRestored()
		},
	})
	srv, err := server.New(config)
	if err != nil {
		return nil, err
	}
	<-restored
	return srv, nil
}

// maxRefusals is how many refusals may wait to be reported.
const maxRefusals = 1024

// feed runs on its subscriber's goroutine only.
type feed struct {
	publishers []Publisher
	refusals   *serial.Queue[error]       // nil if nobody listens
	offered    map[netip.Addr]dns.Binding // to find what ended while events were lost
}

func (f *feed) handle(e server.Event) {
	switch e.Kind {
	case server.Assigned:
		f.add(e.Lease)
	case server.Renewed:
		old := e.Lease
		old.Name, old.NameFlags = e.OldName, e.OldNameFlags
		if was, named := bindingOf(old); named {
			if is, _ := bindingOf(e.Lease); is != was {
				f.remove(was)
			}
		}
		f.add(e.Lease)
	case server.Released, server.Declined, server.Expired, server.Withdrawn:
		if b, named := bindingOf(e.Lease); named {
			f.remove(b)
		}
	default: // It is not about a lease.
	}
}

// bindingOf applies the flags of the server's answer (RFC 4704 §6.1).
func bindingOf(l server.Lease) (b dns.Binding, named bool) {
	if l.Name == "" || l.NameFlags&(dhcpv6.FQDNNoServerUpdates|dhcpv6.FQDNNoDNS) != 0 {
		return b, false
	}
	return dns.Binding{
		Name: l.Name, Addr: l.Prefix.Addr(), Owner: string(l.Client), Lifetimes: l.Lifetimes,
		PTROnly: l.NameFlags&dhcpv6.FQDNServerUpdates == 0,
	}, true
}

// sync brings the publishers in line with the server's whole table.
func (f *feed) sync(leases iter.Seq[server.Lease]) {
	var live []server.Lease
	ended := maps.Clone(f.offered)
	for l := range leases {
		if b, named := bindingOf(l); named && l.State == server.Active {
			live = append(live, l)
			if b.Lifetimes = ended[b.Addr].Lifetimes; b == ended[b.Addr] {
				delete(ended, b.Addr)
			}
		}
	}
	for _, b := range ended { // first, since that frees names
		f.remove(b)
	}
	for _, l := range live {
		f.add(l)
	}
}

func (f *feed) add(l server.Lease) {
	b, named := bindingOf(l)
	if !named {
		return
	}
	f.offered[b.Addr] = b
	for _, p := range f.publishers {
		if err := p.Add(b); err != nil && f.refusals != nil {
			f.refusals.Push(err)
		}
	}
}

func (f *feed) remove(b dns.Binding) {
	delete(f.offered, b.Addr)
	for _, p := range f.publishers {
		p.Remove(b)
	}
}
