package gateway

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/ipv6"
)

// maxBindings is few enough to search one by one.
const maxBindings = 1024

var (
	errNoBinding = errors.New("no client has a binding for the port (RFC 6146 §3.5)")
	errFull      = errors.New("the table of bindings is full")
)

// Binding ties a client's port to one of the gateway's (RFC 6146 §3.1).
type Binding struct {
	Protocol ipv6.Protocol
	Client   netip.AddrPort
	Port     uint16
	closing  bool // the client has sent a FIN or a reset since its last SYN
	Expires  time.Time
}

// Lent names what the client has of the gateway's address.
func (e Binding) Lent() string {
	switch e.Protocol {
	case ipv6.ProtoTCP:
		return fmt.Sprint("TCP port ", e.Port)
	case ipv6.ProtoUDP:
		return fmt.Sprint("UDP port ", e.Port)
	}
	return fmt.Sprint("ping identifier ", e.Port)
}

// bindings is the Binding Information Base. Only a client's packet makes or renews an
// entry, so nobody on the IPv4 side can speak first.
type bindings []Binding

// idleLimit is how long a binding outlasts its client's last packet (RFC 6146 §4).
func (e *Binding) idleLimit() time.Duration {
	switch {
	case e.closing:
		return 4 * time.Minute
	case e.Protocol == ipv6.ProtoTCP:
		return 2*time.Hour + 4*time.Minute
	case e.Protocol == ipv6.ProtoUDP:
		return 5 * time.Minute
	}
	return time.Minute
}

// renew notes a packet from the client.
func (e *Binding) renew(now time.Time, p packet) {
	const flagsAt, fin, syn, rst = 13, 0x01, 0x02, 0x04 // RFC 9293 §3.1
	if e.Protocol == ipv6.ProtoTCP && len(p.payload()) > flagsAt {
		if flags := p.payload()[flagsAt]; flags&(fin|syn|rst) != 0 {
			e.closing = flags&syn == 0
		}
	}
	e.Expires = now.Add(e.idleLimit())
}

func (b *bindings) expire(now time.Time) {
	*b = slices.DeleteFunc(*b, func(e Binding) bool { return !now.Before(e.Expires) })
}

func (b bindings) byClient(protocol ipv6.Protocol, client netip.AddrPort) *Binding {
	return b.find(func(e Binding) bool { return e.Protocol == protocol && e.Client == client })
}

func (b bindings) byPort(protocol ipv6.Protocol, port uint16) *Binding {
	return b.find(func(e Binding) bool { return e.Protocol == protocol && e.Port == port })
}

func (b bindings) find(matches func(Binding) bool) *Binding {
	if n := slices.IndexFunc(b, matches); n >= 0 {
		return &b[n]
	}
	return nil
}

// bind returns a client's binding. A new one has the client's own port if that is
// free, which makes a trace easy to follow.
func (b *bindings) bind(protocol ipv6.Protocol, client netip.AddrPort) (*Binding, error) {
	if e := b.byClient(protocol, client); e != nil {
		return e, nil
	}
	if len(*b) == maxBindings {
		return nil, errFull
	}
	port := client.Port()
	for port == 0 || b.byPort(protocol, port) != nil {
		port++
	}
	*b = append(*b, Binding{Protocol: protocol, Client: client, Port: port})
	return &(*b)[len(*b)-1], nil
}
