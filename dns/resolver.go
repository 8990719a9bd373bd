// Package dns gives a stack names.
//
// A [Resolver] looks names up through the stack alone, at the servers that
// Router Advertisements and DHCPv6 gave it. It never reads the operating
// system's settings or hosts file.
//
// The rest makes hosts known by the names they gave with their leases. A
// [Binding] ties a name to a leased address, and goes to one or both of:
//
//   - a [Zone], which a [Server] answers from, forwarding other questions;
//   - an [Updater], which keeps the records of an outside server in step.
//
// None of them knows DHCPv6 or a particular stack: they take sockets and a dial
// function, and run inside testing/synctest.
package dns

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"
)

// maxAliases ends a chain of CNAMEs that may be a loop.
const maxAliases = 8

// Network is what a [Resolver] needs from a stack.
type Network interface {
	// DNS returns the name servers and search domains that hold now, best first.
	DNS() (servers []netip.Addr, search []string)
	// Dial connects by "udp" or "tcp", from a port that cannot be guessed.
	Dial(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error)
	// Random returns unpredictable bits.
	Random() uint64
}

// Resolver is a stub resolver with a cache. Its errors are *net.DNSError. It is
// safe for concurrent use.
type Resolver struct {
	network Network

	mu        sync.Mutex
	servers   []netip.Addr // that the cache and preferred belong to
	preferred netip.Addr   // the last to answer
	cache     cache
}

// NewResolver returns a resolver with an empty cache.
func NewResolver(network Network) *Resolver { return &Resolver{network: network} }

// LookupAddrs returns the IPv6 addresses of a host, in the server's order. A name
// without a final dot is also tried in each search domain.
func (r *Resolver) LookupAddrs(ctx context.Context, host string) ([]netip.Addr, error) {
	return r.LookupNetIP(ctx, "ip6", host)
}

// LookupNetIP is like LookupAddrs, for the network "ip6", "ip4", or "ip" for both with
// IPv6 first. A host that is an address is returned as it is.
func (r *Resolver) LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error) {
	f, known := families[network]
	if !known {
		return nil, net.UnknownNetworkError(network)
	}
	if addr, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{addr}, nil
	}
	if name := dns.CanonicalName(host); name == "localhost." || strings.HasSuffix(name, ".localhost.") {
		return slices.Clone(f.loopback), nil // RFC 6761 §6.3
	}
	a, err := r.search(ctx, host, f)
	return slices.Clone(a.addrs), lookupError(host, err)
}

// LookupCNAME returns the name at the end of host's aliases, with a final dot.
func (r *Resolver) LookupCNAME(ctx context.Context, host string) (string, error) {
	a, err := r.search(ctx, host, families["ip6"])
	if errors.Is(err, ErrNoAddress) {
		err = nil
	}
	return a.canonical, lookupError(host, err)
}

// LookupNames returns the names of an address, each with a final dot. Whatever
// is not a host name is left out, so the result is safe to print.
func (r *Resolver) LookupNames(ctx context.Context, addr netip.Addr) ([]string, error) {
	name, err := dns.ReverseAddr(addr.WithZone("").String())
	if err != nil {
		return nil, lookupError(addr.String(), err)
	}
	a, err := r.resolve(ctx, question{name, dns.TypePTR})
	if err == nil && len(a.names) == 0 {
		err = errNoHost
	}
	return slices.Clone(a.names), lookupError(addr.String(), err)
}

// search tries the candidates for a name until one has addresses.
func (r *Resolver) search(ctx context.Context, host string, f family) (found answer, failure error) {
	_, domains := r.network.DNS()
	failure = errNoHost
	for _, name := range candidates(host, domains) {
		a, err := r.resolveAll(ctx, name, f.kinds)
		switch {
		case err == nil && len(a.addrs) > 0:
			return a, nil
		case err == nil && errors.Is(failure, errNoHost):
			found, failure = a, noAddressError(f.name)
		case err == nil, errors.Is(err, errNoHost):
		case errors.Is(err, errMisbehaving):
			found, failure = answer{}, err // one broken domain should not hide the others
		default:
			return answer{}, err // silence would only repeat itself
		}
	}
	return found, failure
}

// candidates puts a name with a dot in it before the search domains, and a single
// label after them, as resolv.conf does by default.
func candidates(host string, domains []string) (names []string) {
	if !dns.IsFqdn(host) {
		for _, domain := range domains {
			names = append(names, dns.CanonicalName(host+"."+domain))
		}
	}
	if strings.Contains(host, ".") {
		names = slices.Insert(names, 0, dns.CanonicalName(host))
	} else {
		names = append(names, dns.CanonicalName(host))
	}
	return slices.DeleteFunc(names, func(name string) bool { return !isHostName(name) })
}

// isHostName reports whether a name with a final dot has only plain labels.
func isHostName(name string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyz0123456789-_."
	_, ok := dns.IsDomainName(name)
	return ok && name != "." && strings.Trim(strings.ToLower(name), allowed) == ""
}

// resolve answers from the cache, or asks and follows aliases that the server
// left unfinished.
func (r *Resolver) resolve(ctx context.Context, q question) (answer, error) {
	for range maxAliases {
		a, ok := r.cached(q)
		if !ok {
			reply, err := r.ask(ctx, q)
			if err != nil {
				return answer{}, err
			}
			a = readAnswer(q, reply)
			r.remember(q, a)
		}
		switch {
		case a.noSuchName:
			return answer{}, errNoHost
		case !a.unfinished:
			return a, nil
		}
		q.name = a.canonical
	}
	return answer{}, errMisbehaving
}

func (r *Resolver) cached(q question) (answer, bool) {
	servers, _ := r.network.DNS()
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Equal(servers, r.servers) { // on another network, names may mean other things
		r.servers, r.preferred, r.cache = servers, netip.Addr{}, cache{}
	}
	return r.cache.get(time.Now(), q)
}

func (r *Resolver) remember(q question, a answer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cache.put(time.Now(), q, a)
}

var (
	errNoHost      = errors.New("no such host")
	errNoServers   = errors.New("no name server is known: neither a router nor DHCPv6 has given one")
	errMisbehaving = errors.New("server misbehaving")
)

func lookupError(name string, err error) error {
	if err == nil {
		return nil
	}
	e := &net.DNSError{Name: name}
	if failed, ok := errors.AsType[serverError](err); ok {
		e.Server, err = failed.server.String(), failed.error
	}
	timeout, ok := errors.AsType[net.Error](err)
	e.Err, e.UnwrapErr, e.IsTimeout = err.Error(), err, ok && timeout.Timeout()
	e.IsNotFound = errors.Is(err, errNoHost) || errors.Is(err, ErrNoAddress)
	e.IsTemporary = !e.IsNotFound && !errors.Is(err, context.Canceled)
	return e
}
