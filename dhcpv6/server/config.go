package server

import (
	"io"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
)

// Config describes a server. The server keeps its slices, so build new ones
// for [Server.Update].
type Config struct {
	// Links are the interfaces to listen on, for clients and for relays.
	Links []common.Link
	// Networks are the places where clients are, near or behind relays.
	Networks []Network

	// Lifetimes and Options apply wherever a network does not set its own.
	Lifetimes Lifetimes
	Options   dhcpv6.Options

	// Preference ranks this server among others: the highest wins.
	Preference uint8
	// RapidCommit grants leases in two messages to clients that ask for it.
	RapidCommit bool
	// NoReconfigure stops the server from giving out Reconfigure keys.
	NoReconfigure bool
	// Quarantine is how long a declined address rests. The default is a day.
	Quarantine time.Duration
	// LeasesPerClient limits what one client holds on one network. The default
	// is 16, and the most is 128.
	LeasesPerClient int
	// MaxLeases limits the leases in memory, ended ones included. Those go
	// first, oldest first. The default is 2,000,000.
	MaxLeases int

	// DNSUpdates says that the program updates DNS from the lease events, so
	// that the server may promise this to clients (RFC 4704 §6).
	DNSUpdates bool
	// HonorNoDNS honours the D flag of the FQDN option. It is not standard.
	HonorNoDNS bool
	// ReservedNames are names that no client may give itself, such as the
	// server's own. A single label is reserved in every domain. The names of
	// Hosts, and "wpad", "isatap" and "localhost", need not be listed.
	ReservedNames []string

	// Policy, if set, sees each message that the lists allow, with what the
	// configuration reserves for its client. It returns what the client is to
	// have, or false to ignore the message. The server waits for it, so it
	// must be quick, and must not call the server.
	Policy func(Request, Reservation) (Reservation, bool)

	// The rest is read by [New] only.

	// Store keeps the leases; the default is a new [MemoryStore]. The caller
	// closes it, after the server.
	Store Store
	// DUID names the server. By default one is made, and kept in the store: a
	// DUID-LLT, or with a store in memory a random UUID.
	DUID dhcpv6.DUID
	// OnEvent hears of each change once it is stored, in order, on a goroutine
	// of its own. It never delays a Reply, and may call any method but Close.
	OnEvent func(Event)
	// Subscribers hear the same, each independently of the others.
	Subscribers []Subscriber
	// OnWarning hears what the administrator should know although the server
	// goes on, such as that a pool has run out. Each kind is rate-limited. It is
	// called on a goroutine of its own.
	OnWarning func(error)
	// Logger gets faults and warnings, and at debug level the reason for each
	// drop. Its handler is called on a goroutine of its own; what it is too
	// slow for is dropped and counted.
	Logger *slog.Logger
	// Rand seeds keys and addresses, for tests. The default is crypto/rand.
	Rand io.Reader
}

// Network is one link that has clients on it. A message belongs to it if it
// arrives on Link, or if a relay gives a link-address in one of its Subnets or
// one of its InterfaceIDs. With nothing to lease, it is served options only.
type Network struct {
	// Name appears in leases. The default is Link, or else the first
	// Interface-Id, or else the first subnet.
	Name string
	// Link names one of [Config.Links], or is empty for a remote network.
	Link         string
	InterfaceIDs []string

	// Subnets are used in order: the second when the first is full.
	Subnets []Subnet
	// EverySubnet gives each IA one address from every subnet instead.
	EverySubnet bool
	// Delegations are used in order, unless the client hints at a length.
	Delegations []Delegation
	// EveryDelegation gives each IA_PD one prefix from every delegation instead,
	// listed in their order. So put a global one before a unique local one (RFC 9818).
	EveryDelegation bool
	// Undelegated are left out of Delegations, such as a router's own subnets:
	// no prefix that overlaps one is leased from a pool. Unlike [Exclusion],
	// clients are not told.
	Undelegated []netip.Prefix
	// Dynamic forgets who had a lease once it ends. Otherwise a client that
	// returns within 30 days gets the same one, unless the pool ran out.
	Dynamic bool

	// Hosts have static assignments.
	Hosts []Host
	// Classes give options to kinds of client. A later one overrides an earlier.
	Classes []Class
	// Allow, if not empty, lists the only clients to serve. Deny overrules it.
	Allow, Deny []Match

	Lifetimes Lifetimes
	// Options are sent to clients that request them. They replace those of the
	// same code in [Config.Options].
	Options dhcpv6.Options
	// Domain completes the names of clients, and confines them to itself.
	Domain string

	// Routerless tells clients that ask the length of their subnet, with
	// [dhcpv6.AddrParams]. It is not standard.
	Routerless bool
	// Temporary serves IA_TA, which is obsolete.
	Temporary bool
	// Unicast invites clients to send to this address of the server's, which
	// is obsolete.
	Unicast netip.Addr
	// Keys, if any, make delayed authentication (RFC 3315 §21.4) compulsory.
	// It is legacy, and rests on MD5. The first is for clients that have no
	// [Reservation.KeyID].
	Keys []dhcpv6.DelayedKey
}

// Subnet is a prefix that is on a network's link.
type Subnet struct {
	Prefix netip.Prefix
	// Pools are the addresses to lease. The default is the whole prefix, or
	// the first /64 of a shorter one.
	Pools []Range
	// StaticOnly leases nothing but the addresses of hosts.
	StaticOnly bool
	Lifetimes  Lifetimes
	// Until cuts every lifetime short, for a prefix that is itself leased.
	// Past PreferredUntil the subnet is deprecated: its clients keep their
	// addresses, and get new ones from another subnet.
	Until common.Lifetimes
}

// Range is the addresses from First to Last, both included: at most 2^64.
type Range struct{ First, Last netip.Addr }

// Delegation is a pool of prefixes of length Bits, cut from Prefix.
type Delegation struct {
	Prefix    netip.Prefix
	Bits      int
	Lifetimes Lifetimes
	// Until works as [Subnet.Until] does.
	Until common.Lifetimes
	// Exclude is the part of each delegated prefix that its client must not use.
	Exclude Exclusion
}

// Exclusion picks one longer prefix out of a delegated one, usually for the link
// to the client. Clients that ask for Prefix Exclude (RFC 6603) are told of it;
// others get the whole prefix. The zero value excludes nothing.
type Exclusion struct {
	// Bits is the length of the excluded prefix, such as 64.
	Bits int
	// SubnetID numbers it among those of its length, from zero: in
	// 2001:db8:0:100::/56, the /64 with 0xff is 2001:db8:0:1ff::/64.
	SubnetID uint64
}

// Forever is a lifetime that does not end.
const Forever = time.Duration(dhcpv6.Infinity) * time.Second

// Lifetimes says how long leases last, in whole seconds.
type Lifetimes struct {
	// Preferred defaults to half of Valid, and Valid to twice Preferred. With
	// neither, both are inherited; at the top they are one and two hours.
	Preferred, Valid time.Duration
	// Renew and Rebind are T1 and T2. They default to 0.5 and 0.8 of Preferred.
	Renew, Rebind time.Duration
}

// Host is one client, known by DUID or else by link-layer address.
type Host struct {
	DUID         dhcpv6.DUID
	HardwareAddr net.HardwareAddr
	Reservation
}

// Reservation is what is set aside for one client. Every field is optional.
type Reservation struct {
	// Addr must be in a subnet of the network. It and Prefix may be inside a
	// pool or not. While another IA holds them, the pools serve the client,
	// unless that IA is an earlier one from the same link-layer address.
	Addr   netip.Addr
	Prefix netip.Prefix
	// OtherAddrs are like Addr, each in another subnet. The client has them beside
	// it under [Network.EverySubnet], and otherwise the first that it can have.
	OtherAddrs []netip.Addr
	// Exclude is the part of Prefix that the client must not use, as an
	// [Exclusion] is. The default is that of the delegation that holds Prefix.
	Exclude netip.Prefix
	// Name replaces the name that the client gives. No other client can take
	// that of a [Host].
	Name string
	// Options replace those of the same code from the network and its classes.
	Options dhcpv6.Options
	// KeyID chooses among [Network.Keys].
	KeyID uint32
}

// Class is a kind of client, and the options for it.
type Class struct {
	Match   Match
	Options dhcpv6.Options
}

// Match describes clients. One matches if it agrees with every field that is set.
type Match struct {
	DUID         dhcpv6.DUID
	HardwareAddr net.HardwareAddr
	// UserClass and VendorClass must equal one of the client's classes, or
	// begin one if they end in "*".
	UserClass, VendorClass string
	// Enterprise is the number in a Vendor Class option.
	Enterprise uint32
	// Arch matches a client that can boot any of these (RFC 5970 §3.3).
	Arch []uint16
	// InterfaceID and RemoteID may come from any relay on the way.
	InterfaceID, RemoteID string
}

// ConfigError says what is wrong with a [Config].
type ConfigError struct {
	// Field is the way to the value, such as "Networks[0].Subnets[1].Prefix".
	Field string
	// Problem gives the cause and the cure.
	Problem string
}

// Error returns the field and its problem.
func (e *ConfigError) Error() string { return "dhcpv6 server: " + e.Field + ": " + e.Problem }

// Validate returns the first mistake in c as a *[ConfigError]. It does not look
// at Links, so it works before any is open.
func (c Config) Validate() error {
	_, err := compile(c)
	return err
}
