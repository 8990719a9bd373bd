package client

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/internal/enterprise"
)

// Config sets up a [Client]. The zero value asks for one address, DNS servers
// and a search list, and remembers nothing between runs.
type Config struct {
	// Store keeps the identity and the leases. Nil means memory. The caller
	// closes it, after Stop.
	Store Store
	// DUID replaces the stored one, which begins as a random UUID.
	DUID dhcpv6.DUID
	// Rand seeds all randomness, a new identity included, so that a test can
	// be repeated. Only New reads it. Nil means crypto/rand.
	Rand rand.Source
	// OnEvent receives events, in order for each link and with no lock held.
	// The link waits for it. Events about the store in New have no link.
	OnEvent func(link string, e Event)
	// Trace adds a [SentEvent] or [DropEvent] event for every such packet.
	Trace bool

	// Addresses is how many IA_NAs to ask for. Zero means one, unless NoAddress
	// is set or routers prefer a prefix; see [Client.PreferPrefix].
	Addresses int
	// NoAddress asks for no IA_NA, for example to get a prefix alone.
	NoAddress bool
	// Prefixes is how many IA_PDs to ask for.
	Prefixes int
	// PrefixLen, if not zero, is the length of prefix that the client would like.
	PrefixLen int
	// Subnets is how many /64s the delegated prefixes should hold between them,
	// not counting excluded or deprecated ones. While they hold fewer, the client
	// requests one more IA_PD at a time, up to 16 in all. It stops when the server
	// answers without a new prefix, until the link comes back, another server
	// takes over, Subnets is raised or [Client.Renew] is called. After silence it
	// waits an hour. Without Prefixes it does nothing. See [Client.SetSubnets].
	Subnets int
	// PrefixOnlyFallback is for servers that ignore a client which wants addresses
	// as well as prefixes. From the third Solicit on, each that brings no offer in
	// two seconds is followed by one with the IA_PDs alone. If that brings one, and
	// a last full Solicit does not, no message asks for addresses, and the choice is
	// stored with the leases. The next time that the client solicits, the two forms
	// have changed places.
	PrefixOnlyFallback bool
	// TemporaryAddresses is how many IA_TAs to ask for. They are obsolete.
	TemporaryAddresses int
	// MultipleServers looks to other servers for the IAs that one cannot fill.
	MultipleServers bool
	// RapidCommit offers to take a lease in two messages instead of four.
	RapidCommit bool
	// KeepLease makes Stop keep the leases, for the next run to confirm.
	KeepLease bool
	// NoReconfigure stops the client from accepting Reconfigure messages.
	NoReconfigure bool
	// RateLimit is how many messages a link may send in 20 seconds. Zero means 20.
	RateLimit int

	// Hostname is sent in the FQDN option. A name with a dot in it is taken to
	// be complete; the server completes any other.
	Hostname string
	// DNSUpdate says who should enter Hostname in DNS.
	DNSUpdate DNSUpdate
	// RequestOptions are asked for besides DNS servers and the search list.
	RequestOptions []dhcpv6.Code
	// SendOptions go in every message that asks for configuration: for example
	// [dhcpv6.UserClass], [dhcpv6.VendorClass], [dhcpv6.ClientArch] or your own.
	// An Authentication option is allowed unless there are AuthKeys.
	SendOptions dhcpv6.Options

	// Routerless asks for Dibbler's non-standard option 251, which gives a
	// leased address an on-link prefix.
	Routerless bool
	// ServerUnicast sends straight to a server that invites it, and returns to
	// multicast if that goes unanswered. It is obsolete.
	ServerUnicast bool
	// AuthKeys turns on delayed authentication (RFC 3315 §21.4, legacy). The
	// server picks one key, and messages that are not signed with it are dropped.
	AuthKeys []dhcpv6.DelayedKey
	// Anonymous follows RFC 7844: nothing that the client sends identifies it
	// from one network to the next.
	Anonymous bool
}

// DNSUpdate says who enters a host's name in DNS (RFC 4704 §5).
type DNSUpdate uint8

const (
	// ServerUpdates asks the server to keep the AAAA and PTR records: flag S.
	ServerUpdates DNSUpdate = iota
	// ClientUpdates leaves the AAAA record to the program, and PTR to the server.
	ClientUpdates
	// NoServerUpdates asks the server to update nothing: flag N.
	NoServerUpdates
	// NoDNS asks for a name that nobody enters in DNS: Dibbler's non-standard
	// flag D. N goes with it, for servers that do not know D.
	NoDNS
)

func (u DNSUpdate) flags() dhcpv6.FQDNFlags {
	return [...]dhcpv6.FQDNFlags{
		ServerUpdates:   dhcpv6.FQDNServerUpdates,
		ClientUpdates:   0,
		NoServerUpdates: dhcpv6.FQDNNoServerUpdates,
		NoDNS:           dhcpv6.FQDNNoServerUpdates | dhcpv6.FQDNNoDNS,
	}[u]
}

// The limits on what one link holds.
const (
	maxIAs         = 16 // of each type
	maxLeasesPerIA = 16
	maxSpentIAs    = 16
	maxAdvertises  = 8
	maxPacket      = 4095
)

// wanted returns how many IAs of a type to ask for.
func (c *Config) wanted(t dhcpv6.IAType) int {
	switch {
	case t == dhcpv6.IAPD:
		return c.Prefixes
	case t == dhcpv6.IATA:
		return c.TemporaryAddresses
	case c.NoAddress:
		return 0
	}
	return cmp.Or(c.Addresses, 1)
}

func (c *Config) acceptsReconfigure() bool { return !c.NoReconfigure && !c.Anonymous }

func (c *Config) validate() error {
	if c.DUID != "" && !c.DUID.Valid() {
		return errors.New("DUID is not valid; make one with dhcpv6.ParseDUID or leave it empty")
	}
	if c.RateLimit < 0 {
		return errors.New("RateLimit is negative; use 0 for the default")
	}
	for _, key := range c.AuthKeys {
		if len(key.Secret) == 0 {
			return fmt.Errorf("key %d of realm %q has no secret; set one", key.ID, key.Realm)
		}
	}
	sendsIdentity := c.DUID != "" || c.Hostname != "" || len(c.SendOptions)+len(c.AuthKeys)+c.TemporaryAddresses > 0
	identifiable := sendsIdentity || c.KeepLease || c.Routerless
	if c.Anonymous && identifiable {
		return errors.New("with Anonymous, leave out DUID, Hostname, SendOptions, AuthKeys, " +
			"TemporaryAddresses, KeepLease and Routerless: each would identify the host")
	}
	return cmp.Or(c.validateIAs(), c.validateOptions())
}

func (c *Config) validateIAs() error {
	switch {
	case min(c.Addresses, c.Prefixes, c.TemporaryAddresses) < 0 || max(c.Addresses, c.Prefixes, c.TemporaryAddresses) > maxIAs:
		return fmt.Errorf("each of Addresses, Prefixes and TemporaryAddresses must be from 0 to %d", maxIAs)
	case c.NoAddress && c.Addresses > 0:
		return errors.New("NoAddress and Addresses disagree; set only one")
	case c.NoAddress && c.Prefixes+c.TemporaryAddresses == 0:
		return errors.New("NoAddress leaves nothing to lease; set Prefixes too, or use stateless mode")
	case c.Subnets < 0:
		return errors.New("the number of Subnets is negative; use 0 to be content with any prefix")
	case c.PrefixLen < 0 || c.PrefixLen > 128:
		return fmt.Errorf("PrefixLen is %d; use 1 to 128, or 0 for no preference", c.PrefixLen)
	}
	return nil
}

func (c *Config) validateOptions() error {
	if c.DNSUpdate > NoDNS {
		return errors.New("DNSUpdate is unknown; use one of this package's constants")
	}
	if _, err := c.fqdn().AppendData(nil); err != nil {
		return fmt.Errorf("host name: %w", err)
	}
	for _, code := range c.RequestOptions {
		// RFC 9915 §21.7.
		if isProtocolOption(code) || code == dhcpv6.CodeUserClass || code == dhcpv6.CodeVendorClass {
			return fmt.Errorf("%v cannot be requested; remove it from RequestOptions", code)
		}
	}
	for _, o := range c.SendOptions {
		if o == nil {
			return errors.New("SendOptions holds nil; remove it")
		} else if c.makesOption(o.Code()) {
			return fmt.Errorf("SendOptions holds %v, which the client makes itself or must not send; remove it", o.Code())
		}
	}
	if err := enterprise.CheckOnce(c.SendOptions); err != nil {
		return fmt.Errorf("SendOptions: %w", err)
	}
	wire, err := c.SendOptions.Append(nil)
	if err == nil && len(wire) > maxPacket {
		err = fmt.Errorf("%d bytes are too many for a message; send at most %d", len(wire), maxPacket)
	}
	if err != nil {
		return fmt.Errorf("SendOptions: %w", err)
	}
	return nil
}

// makesOption reports whether the client writes the option itself.
func (c *Config) makesOption(code dhcpv6.Code) bool {
	ownFQDN := code == dhcpv6.CodeFQDN && c.Hostname != ""
	if code == dhcpv6.CodeAuthentication {
		return len(c.AuthKeys) > 0 // Some providers want a fixed one, as a password.
	}
	return isProtocolOption(code) || ownFQDN
}

// isProtocolOption tells the protocol's own options from those that configure a host.
func isProtocolOption(code dhcpv6.Code) bool {
	switch code {
	case dhcpv6.CodeInterfaceID, dhcpv6.CodeReconfigureMessage, dhcpv6.CodeReconfigureAccept,
		dhcpv6.CodeIAPD, dhcpv6.CodeIAPrefix:
		return true
	default:
		return code <= dhcpv6.CodeRapidCommit
	}
}
