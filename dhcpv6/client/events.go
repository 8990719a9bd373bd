package client

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/sixstack/sixstack/dhcpv6"
)

// Event is something that the client did or learned. Each has JSON tags.
type Event interface {
	// Kind is a stable name for the event's type.
	Kind() string
	// String is one plain line, with text from the network quoted.
	String() string
}

// State is where the client stands with a server.
type State string

// The states. The package comment shows how they follow each other.
const (
	StateIdle       State = "idle"
	StateSoliciting State = "soliciting"
	StateRequesting State = "requesting"
	StateBound      State = "bound"
	StateRenewing   State = "renewing"
	StateRebinding  State = "rebinding"
	StateConfirming State = "confirming"
	StateDeclining  State = "declining"
	StateReleasing  State = "releasing"
	StateInforming  State = "informing"
	StateInformed   State = "informed"
	StateOffline    State = "offline"
	StateStopped    State = "stopped"
)

// StateEvent reports a transition and its cause.
type StateEvent struct {
	From   State  `json:"from"`
	To     State  `json:"to"`
	Reason string `json:"reason"`
	// RFC is the rule that was followed, such as "RFC 9915 §18.2.4".
	RFC    string      `json:"rfc"`
	Server dhcpv6.DUID `json:"server,omitempty"`
}

// Kind returns "dhcp-state".
func (StateEvent) Kind() string { return "dhcp-state" }

func (e StateEvent) String() string {
	return fmt.Sprintf("DHCPv6 %s -> %s: %s (%s)", e.From, e.To, e.Reason, e.RFC)
}

// LeaseChange is what happened to a lease.
type LeaseChange string

// The changes in a lease's life. After the first four the client holds it.
const (
	LeaseBound      LeaseChange = "bound"
	LeaseRenewed    LeaseChange = "renewed"
	LeaseKept       LeaseChange = "kept"       // after a restart or a link change
	LeaseDeprecated LeaseChange = "deprecated" // the server gave another in its place
	LeaseExpired    LeaseChange = "expired"
	LeaseWithdrawn  LeaseChange = "withdrawn" // by the server, or by a move to another link
	LeaseDeclined   LeaseChange = "declined"
	LeaseReleased   LeaseChange = "released"
)

func (c LeaseChange) leavesItHeld() bool {
	return c == LeaseBound || c == LeaseRenewed || c == LeaseKept || c == LeaseDeprecated
}

// LeaseEvent reports on one address or one prefix.
type LeaseEvent struct {
	Change LeaseChange   `json:"change"`
	Type   dhcpv6.IAType `json:"ia_type"`
	IAID   uint32        `json:"iaid"`
	// Prefix is set for an IA_PD, and Addr otherwise.
	Addr   netip.Addr   `json:"addr,omitzero"`
	Prefix netip.Prefix `json:"prefix,omitzero"`
	// Excluded is the part of Prefix that is not the client's (RFC 6603).
	Excluded netip.Prefix `json:"excluded,omitzero"`
	Server   dhcpv6.DUID  `json:"server"`
	// The times count from now, and are zero for a lease that is gone.
	Preferred dhcpv6.Seconds `json:"preferred_seconds"`
	Valid     dhcpv6.Seconds `json:"valid_seconds"`
	T1        dhcpv6.Seconds `json:"t1_seconds"`
	T2        dhcpv6.Seconds `json:"t2_seconds"`
}

// Kind returns "dhcp-lease".
func (LeaseEvent) Kind() string { return "dhcp-lease" }

func (e LeaseEvent) String() string {
	line := fmt.Sprintf("DHCPv6 address %v %s", e.Addr, e.Change)
	if e.Type == dhcpv6.IAPD {
		line = fmt.Sprintf("DHCPv6 prefix %v %s", e.Prefix, e.Change)
	}
	if e.Excluded.IsValid() {
		line += fmt.Sprintf(" without %v", e.Excluded)
	}
	if e.Valid == 0 {
		return line
	}
	line += fmt.Sprintf(": preferred %s, valid %s", formatSeconds(e.Preferred), formatSeconds(e.Valid))
	if e.Type == dhcpv6.IATA {
		return line + ", temporary"
	}
	return line + fmt.Sprintf(", T1 %s, T2 %s", formatSeconds(e.T1), formatSeconds(e.T2))
}

func formatSeconds(s dhcpv6.Seconds) string {
	if s == dhcpv6.Infinity {
		return "infinite"
	}
	return s.Duration().String()
}

// OptionsEvent reports that a server sent other options than before.
type OptionsEvent struct {
	DNS    []netip.Addr `json:"dns,omitempty"`
	Search []string     `json:"search,omitempty"`
	// Other lists the remaining options. Their values go to the listener.
	Other []dhcpv6.Code `json:"other,omitempty"`
}

// Kind returns "dhcp-options".
func (OptionsEvent) Kind() string { return "dhcp-options" }

func (e OptionsEvent) String() string {
	var parts []string
	if len(e.DNS) > 0 {
		parts = append(parts, fmt.Sprintf("DNS %v", e.DNS))
	}
	if len(e.Search) > 0 {
		parts = append(parts, fmt.Sprintf("search %q", e.Search))
	}
	for _, code := range e.Other {
		parts = append(parts, code.String())
	}
	if parts == nil {
		return "DHCPv6 options: none"
	}
	return "DHCPv6 options: " + strings.Join(parts, ", ")
}

// NameEvent reports the server's answer to [Config.Hostname].
type NameEvent struct {
	// Name is empty if the server did not answer the option.
	Name  string           `json:"name"`
	Flags dhcpv6.FQDNFlags `json:"flags"`
	// NoDNSIgnored says that the client asked for [NoDNS] and the server did
	// not send D back, so the name may be in DNS after all.
	NoDNSIgnored bool `json:"no_dns_ignored,omitempty"`
}

// Kind returns "dhcp-name".
func (NameEvent) Kind() string { return "dhcp-name" }

func (e NameEvent) String() string {
	line := fmt.Sprintf("DHCPv6 name %q, flags %v", e.Name, e.Flags)
	if e.NoDNSIgnored {
		line += ": the server did not honour D, and may enter the name in DNS"
	}
	return line
}

// WarningEvent reports that the store was damaged or could not be written. The
// client carries on from memory.
type WarningEvent struct {
	Message string `json:"message"`
}

// Kind returns "dhcp-store".
func (WarningEvent) Kind() string { return "dhcp-store" }

func (e WarningEvent) String() string { return "DHCPv6 warning: " + e.Message }

// SentEvent reports one transmission, under [Config.Trace].
type SentEvent struct {
	Message string     `json:"message"`
	To      netip.Addr `json:"to"`
	// Attempt is 1 for the first transmission of a message.
	Attempt int `json:"attempt"`
}

// Kind returns "dhcp-sent".
func (SentEvent) Kind() string { return "dhcp-sent" }

func (e SentEvent) String() string {
	return fmt.Sprintf("DHCPv6 %s sent to %v, attempt %d", e.Message, e.To, e.Attempt)
}

// DropEvent reports a packet, or a part of one, that was not used, under
// [Config.Trace].
type DropEvent struct {
	Reason DropReason `json:"reason"`
}

// Kind returns "dhcp-drop".
func (DropEvent) Kind() string { return "dhcp-drop" }

func (e DropEvent) String() string { return "DHCPv6 dropped: " + string(e.Reason) }

// DropReason says why a packet, or a part of one, was not used.
type DropReason string

// The reasons for dropping a whole packet.
const (
	DropTruncated      DropReason = "truncated"       // longer than 4,095 bytes
	DropMalformed      DropReason = "malformed"       // not a header and whole options
	DropMulticast      DropReason = "multicast"       // not sent to us alone
	DropWrongType      DropReason = "wrong_type"      // not an answer to what we sent
	DropTransaction    DropReason = "transaction_id"  // of no exchange in progress
	DropClientID       DropReason = "client_id"       // missing, or another client's
	DropServerID       DropReason = "server_id"       // missing, or not the server we asked
	DropAuth           DropReason = "authentication"  // unsigned, or wrongly signed
	DropReplay         DropReason = "replay"          // signed, but seen before
	DropStatus         DropReason = "status"          // the server reported a failure
	DropNoLeases       DropReason = "no_leases"       // nothing usable on offer
	DropTooManyOffers  DropReason = "too_many_offers" // the worst Advertise beyond eight
	DropBadReconfigure DropReason = "bad_reconfigure" // asks for nothing that we can do
	DropBusy           DropReason = "busy"            // a Reconfigure during another exchange
)

// The reasons for dropping one option of a packet that is otherwise used.
const (
	DropBadOption     DropReason = "bad_option"      // damaged DNS servers, search list, name or exclusion
	DropStrayBytes    DropReason = "stray_bytes"     // one byte, or a few zeros, after the last option
	DropBadIA         DropReason = "bad_ia"          // damaged, not ours, or T1 after T2
	DropBadLease      DropReason = "bad_lease"       // an impossible address or lifetime
	DropTooManyLeases DropReason = "too_many_leases" // more than 16 in one IA
)

// Counters add up the traffic of all the client's links.
type Counters struct {
	Sent       uint64 `json:"sent"`
	Received   uint64 `json:"received"`
	SendErrors uint64 `json:"send_errors"`
	// RateLimited counts transmissions that [Config.RateLimit] put off.
	RateLimited uint64                `json:"rate_limited"`
	Drops       map[DropReason]uint64 `json:"drops,omitempty"`
}

// ErrNoAnswer is wrapped by the error that a listener gets when a message has
// gone unanswered three times.
var ErrNoAnswer = errors.New("no DHCPv6 server answered")

// StatusError is the error that a listener gets when a server refuses.
type StatusError struct {
	Server dhcpv6.DUID
	Status dhcpv6.Status
}

func (e *StatusError) Error() string {
	return fmt.Sprintf("DHCPv6 server %v answered %v", e.Server, e.Status)
}
