package common

import (
	"net/netip"
	"time"
)

// Config is a snapshot of everything that DHCPv6 has provided for one link.
type Config struct {
	// Addresses are for the stack to assign, after Duplicate Address Detection.
	Addresses []Address
	// Prefixes are delegated to this node, to number other links with.
	Prefixes []Prefix
	// DNS lists recursive name servers, best first, without zones.
	DNS []netip.Addr
	// Search lists the domains to try for short names, without a final dot.
	Search []string
	// Options holds the server's configuration options as they were sent.
	// Package dhcpv6 decodes them.
	Options []Option
}

// Address is a leased address.
type Address struct {
	Addr netip.Addr
	Lifetimes
	// Temporary marks an address that is not meant to be renewed.
	Temporary bool
	// OnLinkBits, if not zero, is the length of a prefix around Addr that the
	// server declared on-link. Standard DHCPv6 never does (RFC 5942 §4).
	OnLinkBits int
}

// Prefix is a delegated prefix.
type Prefix struct {
	Prefix netip.Prefix
	Lifetimes
	// Excluded, if valid, is a part of Prefix that stays with the link to the
	// server, and must not number any other (RFC 6603).
	Excluded netip.Prefix
}

// Lifetimes holds the moments at which a lease stops being preferred and stops
// being valid. The zero time means never.
type Lifetimes struct {
	PreferredUntil time.Time
	ValidUntil     time.Time
}

// Option is a DHCPv6 option in its wire form.
type Option struct {
	Code uint16
	Data []byte
}
