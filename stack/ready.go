package stack

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/sixstack/sixstack/nd"
)

// dhcpTimeout is how long a host that has an address anyway waits for a DHCPv6
// server that a router promised. Many routers promise one that is not there.
const dhcpTimeout = 10 * time.Second

// NotReadyError says what a stack still lacked when the wait for it ended.
type NotReadyError struct {
	Missing string
	// Err is the context's error.
	Err error
}

func (e *NotReadyError) Error() string { return fmt.Sprintf("not ready: %s: %v", e.Missing, e.Err) }

// Unwrap returns Err.
func (e *NotReadyError) Unwrap() error { return e.Err }

// WaitReady waits until every interface can be used: it has an address beyond
// the link-local one (or a delegated prefix), none is still being checked, and
// DHCPv6 has answered if it was asked. If only a router's flags asked for it,
// ten seconds of silence count as an answer.
//
// If ctx ends first, the error is a [*NotReadyError].
func (s *Stack) WaitReady(ctx context.Context) error {
	for {
		missing, changed, err := s.readiness()
		if err != nil || missing == "" {
			return err
		}
		select {
		case <-changed:
		case <-s.done:
		case <-time.After(time.Second): // dhcpTimeout passes without an event
		case <-ctx.Done():
			return &NotReadyError{missing, ctx.Err()}
		}
	}
}

func (s *Stack) readiness() (missing string, changed <-chan struct{}, err error) {
	now := s.beginUpdate()
	defer s.commitUpdate()
	if s.changed == nil {
		s.changed = make(chan struct{})
	}
	var all []string
	err = s.err
	for _, i := range s.interfaces {
		if i.err != nil && err == nil && !s.cfg.KeepRunning {
			err = i.err
		}
		if m := i.missing(now); m != "" {
			all = append(all, i.Name()+": "+m)
		}
	}
	return strings.Join(all, "; "), s.changed, err
}

// missing says what keeps the interface from being ready, the cause first.
func (i *Interface) missing(now time.Time) string {
	if i.err != nil {
		return fmt.Sprintf("its device is gone (%v); add another", errors.Unwrap(i.err))
	}
	if !i.carrier {
		return fmt.Sprintf("the link is down (for a TAP, run: ip link set %s up)", i.Name())
	}
	found := make(map[nd.AddressState]nd.Address)
	global := len(i.dhcp.config.Prefixes) > 0
	for _, a := range i.addresses() {
		found[a.State] = a
		if a.Usable() && a.Origin != nd.LinkLocal {
			global = true
		}
	}
	duplicate, isDuplicate := found[nd.Duplicate]
	tentative, isTentative := found[nd.Tentative]
	d := &i.dhcp
	unanswered := d.requested != 0 && !d.answered
	forced := d.policy == DHCPStateful || d.policy == DHCPStateless
	canDoWithout := !forced && global && now.Sub(d.requestedAt) >= dhcpTimeout
	awaited := unanswered && !canDoWithout
	hasAddresses := global && i.usable // a global one and a link-local one
	switch {
	case isDuplicate && !hasAddresses:
		return fmt.Sprintf("another node has the address %v; change the address or the MAC of one of them", duplicate.Addr)
	case isTentative:
		return fmt.Sprintf("still checking that no other node has %v", tentative.Addr)
	case awaited && d.failure != nil:
		return "DHCPv6 failed: " + d.failure.Error()
	case awaited:
		return fmt.Sprintf("no DHCPv6 server has answered the %v request", d.requested)
	case global:
		return ""
	case i.router:
		return "the router has no prefix to number this link with yet"
	case i.static:
		return "the interface is static, and has no address beyond the link; give it one"
	case i.heardRouter:
		return "a router was heard, but it gave no /64 prefix for SLAAC, and no address is leased"
	}
	return "no router heard; run one on the link, give the host a static address, or force stateful DHCPv6"
}
