package dns

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"
)

// resolutionDelay is how long addresses of one family wait for those of the other,
// which some servers never answer for (RFC 8305 §3). It is longer than there, because
// what comes later is not used.
const resolutionDelay = 500 * time.Millisecond

// ErrNoAddress is wrapped by the error for a name that exists, but has no address of
// the family that was asked for.
var ErrNoAddress = errors.New("the name has no address")

// noAddressError holds the name of the family.
type noAddressError string

func (e noAddressError) Error() string { return "the name has no " + string(e) + " address" }
func (noAddressError) Unwrap() error   { return ErrNoAddress }

// family is a kind of address to look up.
type family struct {
	name     string
	kinds    []uint16
	loopback []netip.Addr
}

var (
	loopback4 = netip.MustParseAddr("127.0.0.1")
	families  = map[string]family{
		"ip6": {"IPv6", []uint16{dns.TypeAAAA}, []netip.Addr{netip.IPv6Loopback()}},
		"ip4": {"IPv4", []uint16{dns.TypeA}, []netip.Addr{loopback4}},
		"ip":  {"IPv6 or IPv4", []uint16{dns.TypeAAAA, dns.TypeA}, []netip.Addr{netip.IPv6Loopback(), loopback4}},
	}
)

// resolveAll asks for each kind of address at once. Any address makes a success.
func (r *Resolver) resolveAll(ctx context.Context, name string, kinds []uint16) (answer, error) {
	if len(kinds) == 1 {
		return r.resolve(ctx, question{name, kinds[0]})
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	answers, errs := make([]answer, len(kinds)), make([]error, len(kinds))
	done := make(chan int)
	for at, kind := range kinds {
		go func() {
			answers[at], errs[at] = r.resolve(ctx, question{name, kind})
			done <- at
		}()
	}
	for range kinds {
		if at := <-done; len(answers[at].addrs) > 0 {
			defer time.AfterFunc(resolutionDelay, cancel).Stop()
		}
	}
	all := answers[0]
	for _, a := range answers[1:] {
		all.addrs = slices.Concat(all.addrs, a.addrs)
	}
	for _, err := range errs {
		if err != nil && len(all.addrs) == 0 {
			return answer{}, err
		}
	}
	return all, nil
}
