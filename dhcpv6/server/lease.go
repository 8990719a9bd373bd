package server

import (
	"cmp"
	"net/netip"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
)

// Lease is an address or a prefix that is not free.
type Lease struct {
	// Prefix is the delegated prefix, or the address as a /128.
	Prefix  netip.Prefix
	State   State
	Network string
	Client  dhcpv6.DUID
	Type    dhcpv6.IAType
	IAID    uint32
	// ValidUntil never moves back while the client holds the lease, since the
	// Reply with a shorter lifetime may not have arrived.
	common.Lifetimes
	// Name is the client's name in lower case, without a final dot. Only
	// addresses of an IA_NA have one.
	Name string
	// NameFlags are those of the server's answer (RFC 4704 §6.1). With N,
	// publish nothing; with S, AAAA and PTR; with neither, PTR only. D comes
	// with N, so it needs no case of its own.
	NameFlags dhcpv6.FQDNFlags
	// Router is the address that a delegated prefix was asked for from: the
	// next hop of a route to it, on the client's own link.
	Router netip.Addr
	// Link is the server's link on which a delegated prefix was last asked for,
	// and Relay the relay agent that sent it there, if any. A relayed lease from
	// a store of format 1 may lack both until it is renewed.
	Link  string
	Relay netip.Addr
	// Excluded is the part of a delegated prefix that its client was told not
	// to use (RFC 6603), if any.
	Excluded netip.Prefix
}

// NextHop returns where the server's machine should route a delegated prefix:
// to the relay agent, or else to the client. The address has no zone, and a
// relay's may itself lie beyond a router. A renewal can change the next hop.
func (l Lease) NextHop() (link string, addr netip.Addr, ok bool) {
	addr = cmp.Or(l.Relay, l.Router).WithZone("")
	return l.Link, addr, l.Link != "" && addr.IsValid()
}

// State says why a lease is not free.
type State uint8

const (
	// Active is a lease that its client may use.
	Active State = iota
	// Quarantined is an address that a client found in use. It rests until ValidUntil.
	Quarantined
	// Revoked is a lease that its client was told to stop using. In case it
	// did not hear, nobody else gets it before ValidUntil.
	Revoked
	// ended is a lease that is free, but remembered for its client's return.
	ended
)

// String returns "active", "quarantined" or "revoked".
func (s State) String() string {
	return [...]string{"active", "quarantined", "revoked", "ended"}[min(s, ended)]
}

// Event is a change of a lease, or of the server's health.
type Event struct {
	Kind EventKind
	// Lease is the lease after Assigned and Renewed, and else as it last was.
	Lease Lease
	// OldName and OldNameFlags are what the lease had before Renewed.
	OldName      string
	OldNameFlags dhcpv6.FQDNFlags
	// Err is the cause of StoreFailed and LinkFailed.
	Err error
}

// EventKind says what happened.
type EventKind uint8

// Each Assigned is followed by any number of Renewed, and then by one of
// Released, Declined, Expired and Withdrawn.
const (
	// Assigned is a lease that has become active.
	Assigned EventKind = iota
	// Renewed is an active lease with new lifetimes, a new name, or both.
	Renewed
	// Released is a lease that its client gave back.
	Released
	// Declined is an address that its client found in use.
	Declined
	// Expired is a lease that was not renewed in time.
	Expired
	// Withdrawn is a lease that no longer fits the configuration or the link,
	// that its machine has taken over under another DUID or IAID, or that was deleted.
	Withdrawn
	// StoreFailed means that no lease is offered or granted until StoreRecovered.
	StoreFailed
	// StoreRecovered means that the store takes changes again.
	StoreRecovered
	// LinkFailed means that a link's socket is dead. [Server.Update] opens it anew.
	LinkFailed
	// EventsLost means that the receiver fell too far behind. Read [Server.Leases]
	// afresh, or set [Subscriber.Sync].
	EventsLost
)

// String returns the kind's name in lower case, such as "store-failed".
func (k EventKind) String() string {
	return [...]string{
		"assigned", "renewed", "released", "declined", "expired", "withdrawn",
		"store-failed", "store-recovered", "link-failed", "events-lost",
	}[min(k, EventsLost)]
}
