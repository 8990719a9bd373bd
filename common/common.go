// Package common is the meeting point of an IPv6 stack and a DHCPv6
// implementation that know nothing of each other.
//
// A stack runs Neighbor Discovery itself. When a Router Advertisement says that
// more configuration is to be had, the stack asks a [ConfigRequester] and lends
// it a [Link] to talk on. The answers come back through a [ConfigListener]:
//
//	stack                               DHCPv6 client
//	  | -- RequestConfig(link, mode) ------> |
//	  | <------------- link.ListenUDP(546) - |
//	  | <--------- Configured(name, config) - |
//	  | -- AddressConflict(name, addr) ----> |   if DAD fails
//
// Either side can be replaced by anything that implements its interface.
package common

import (
	"context"
	"net/netip"
)

// Mode says how much configuration a link wants.
type Mode uint8

const (
	// Stateless asks for options such as DNS servers, but no lease: the O flag.
	Stateless Mode = iota + 1
	// Stateful asks for leases as well as options: the M flag, whatever O says.
	Stateful
)

// String returns "stateless" or "stateful".
func (m Mode) String() string {
	switch m {
	case Stateless:
		return "stateless"
	case Stateful:
		return "stateful"
	}
	return "none"
}

// ConfigRequester is what a stack calls to have its links configured. Links are
// told apart by name. Only Stop may block, and every method may be called from
// inside a [ConfigListener] call, Stop excepted.
type ConfigRequester interface {
	// RequestConfig starts configuring a link that has a usable link-local
	// address, and reports to listener from then on. Repeating it is harmless.
	// Stateful after Stateless is an upgrade; the reverse changes nothing.
	RequestConfig(link Link, mode Mode, listener ConfigListener)

	// LinkChanged reports that a link went down, or that it is usable again
	// and may now be a different network.
	LinkChanged(link string, up bool)

	// AddressConflict reports that a leased address failed Duplicate Address
	// Detection. The stack has already stopped using it.
	AddressConflict(link string, addr netip.Addr)

	// AddressRemoved reports that the stack's user removed a leased address.
	AddressRemoved(link string, addr netip.Addr)

	// Stop ends the work on every link and gives leases back, for as long as
	// ctx allows. The links must stay usable until it returns. No listener is
	// called after that.
	Stop(ctx context.Context) error
}

// PrefixRequester is implemented by a [ConfigRequester] that can follow the P
// flag of RFC 9762. With any other, a stack ignores that flag.
type PrefixRequester interface {
	// PreferPrefix says whether routers want the link to lease a /64 in place
	// of addresses, whatever its Mode. It may come before RequestConfig.
	// Repeating true means that the link's prefixes have changed.
	PreferPrefix(link string, prefer bool)
}

// RefreshRequester is implemented by a [ConfigRequester] that can check a link's
// configuration when routers renumber it (RFC 9915 §18.2.12).
type RefreshRequester interface {
	// OnLinkPrefixesChanged reports that an on-link prefix has been added or
	// deprecated. The requester limits how often it acts on that.
	OnLinkPrefixesChanged(link string)
}

// ForgetRequester is implemented by a [ConfigRequester] that can end its work on one
// link and go on with the others. With any other, a stack that loses a link for good
// can only report it as down.
type ForgetRequester interface {
	// ForgetLink is Stop for one link: it may block, the link must stay usable
	// until it returns, and its listener is not called after that. The name is
	// then free for another link, and must not be used in a call before.
	ForgetLink(ctx context.Context, link string) error
}

// ConfigListener receives what a [ConfigRequester] learns. Calls about one link
// come in order, one at a time, and with no lock held.
type ConfigListener interface {
	// Configured gives the link's whole current configuration. Whatever an
	// earlier call listed and this one does not has been withdrawn. The
	// listener may keep config.
	Configured(link string, config Config)

	// ConfigFailed says why configuration is not progressing. The requester
	// keeps trying, and the last Config stands.
	ConfigFailed(link string, err error)
}
