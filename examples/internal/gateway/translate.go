package gateway

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/internal/nat64"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/xlat"
)

var (
	errNoServer = errors.New("the address stands for no IPv4 host (RFC 6052 §2.2)")
	errGroup    = errors.New("multicast is not translated (RFC 6146 §1)")
	errLoop     = errors.New("the source is in the NAT64's own prefix (RFC 6146 §3.5)")
	errNotOurs  = errors.New("it is not for the NAT64's address (RFC 6146 §3.5)")
)

// translator is the gateway without its devices and its clock.
type translator struct {
	prefix   netip.Prefix
	addr     netip.Addr
	bindings bindings
	lastID   uint16
}

// toIPv4 translates a packet from a client, or an error from the clients' side.
func (t *translator) toIPv4(now time.Time, f *tun.Frame) error {
	t.bindings.expire(now)
	if p := packet(f.Bytes()); p.isWhole() && p.addr(destination).IsMulticast() {
		return errGroup
	}
	p, quote, err := parse(f.Bytes())
	if err != nil {
		return err
	}
	server, ok := nat64.Extract(t.prefix, p.addr(destination))
	switch {
	case !ok:
		return errNoServer
	case t.prefix.Contains(p.addr(source)):
		return errLoop
	case quote != nil: // it is about a packet that went the other way
		e := t.bindings.byClient(quote.protocol(), quote.addrPort(destination))
		if e == nil || quote.addr(source) != p.addr(destination) {
			return errNoBinding
		}
		rewriteQuote(p, quote, func(q packet) {
			q.setAddr(source, server)
			q.setAddrPort(destination, netip.AddrPortFrom(t.addr, e.Port))
		})
		p.setAddr(source, t.addr)
	default:
		e, err := t.bindings.bind(p.protocol(), p.addrPort(source))
		if err != nil {
			return err
		}
		e.renew(now, p)
		p.setAddrPort(source, netip.AddrPortFrom(t.addr, e.Port))
	}
	p.setAddr(destination, server)
	t.lastID++
	return xlat.ToIPv4(f, t.lastID)
}

// toIPv6 translates an answer, or an error from the servers' side.
func (t *translator) toIPv6(now time.Time, f *tun.Frame) error {
	t.bindings.expire(now)
	if err := xlat.ToIPv6(f); err != nil {
		return err
	}
	p, quote, err := parse(f.Bytes())
	if err != nil {
		return err
	}
	sender, ok := nat64.Embed(t.prefix, p.addr(source).Unmap())
	switch {
	case !ok:
		return errNoServer
	case p.addr(destination).Unmap() != t.addr:
		return errNotOurs
	case quote != nil:
		e := t.bindings.byPort(quote.protocol(), quote.addrPort(source).Port())
		server, ok := nat64.Embed(t.prefix, quote.addr(destination).Unmap())
		if e == nil || !ok {
			return errNoBinding
		}
		rewriteQuote(p, quote, func(q packet) {
			q.setAddrPort(source, e.Client)
			q.setAddr(destination, server)
		})
		p.setAddr(destination, e.Client.Addr())
	default:
		e := t.bindings.byPort(p.protocol(), p.addrPort(destination).Port())
		if e == nil {
			return errNoBinding
		}
		p.setAddrPort(destination, e.Client)
	}
	p.setAddr(source, sender)
	return nil
}

// rewriteQuote changes the packet inside an error, so that its sender will know it
// (RFC 6146 §3.4). The error's own checksum covers the quote too.
func rewriteQuote(p, quote packet, change func(packet)) {
	changed := slices.Clone(quote)
	change(changed)
	p.replace(quote, changed)
}
