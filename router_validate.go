package sixstack

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/nat64"
	"github.com/sixstack/sixstack/internal/router"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

// ConfigError says what is wrong with a [RouterConfig].
type ConfigError struct {
	// Field is the way to the value, such as "LANs[0].Delegate".
	Field string
	// Problem gives the cause and the cure.
	Problem string
}

// Error returns the field and its problem.
func (e *ConfigError) Error() string { return "router: " + e.Field + ": " + e.Problem }

// Validate returns the first mistake in cfg as a *[ConfigError]. It does not look
// at the devices, so it works before any is open.
func (cfg RouterConfig) Validate() error {
	cfg = cfg.completed()
	if len(cfg.LANs) == 0 {
		return &ConfigError{"LANs", "a router needs a LAN; add one"}
	}
	if err := cfg.validateWAN(); err != nil {
		return err
	}
	if !nd.IsSearchDomain(router.OwnName(cfg.Domain)) {
		return &ConfigError{"Domain", fmt.Sprintf("%q is not a domain; use letters, digits and hyphens, as in home.arpa", cfg.Domain)}
	}
	if cfg.SystemResolver != nil && len(cfg.DNS) > 0 {
		return &ConfigError{"SystemResolver", "names are asked of the system or of the listed name servers; choose one"}
	}
	if err := router.CheckPrefixes(cfg.Prefixes); err != nil {
		return &ConfigError{"Prefixes", err.Error()}
	}
	if err := nat64.Check(cfg.NAT64); err != nil && cfg.NAT64 != (netip.Prefix{}) {
		return &ConfigError{"NAT64", err.Error()}
	}
	for n, lan := range cfg.LANs {
		if err := lan.validate(fmt.Sprintf("LANs[%d]", n)); err != nil {
			return err
		}
	}
	for n, o := range cfg.Open {
		knownProtocol := o.Protocol == "" || o.Protocol == "tcp" || o.Protocol == "udp"
		badHost := o.Host.Is4() || o.Host.Is4In6() || o.Host.Zone() != ""
		if !knownProtocol || badHost {
			return &ConfigError{fmt.Sprintf("Open[%d]", n), "use tcp or udp, and an IPv6 address without a zone"}
		}
	}
	return checkLifetimes(cfg.Lifetimes)
}

func (cfg RouterConfig) validateWAN() error {
	gateway := nd.Address{Addr: cfg.Gateway.WithZone("")}
	switch {
	case cfg.Client.Anonymous:
		return &ConfigError{"Client.Anonymous", "a router must keep its identity, or it loses its prefix; leave this off"}
	case cfg.Gateway.IsValid() && gateway.Check() != nil:
		return &ConfigError{"Gateway", fmt.Sprintf("%v cannot be a gateway; give the unicast address of the provider's router, such as fe80::1", cfg.Gateway)}
	}
	if _, err := client.New(*requestOf(cfg.Client)); err != nil {
		return &ConfigError{"Client", err.Error()}
	}
	return checkMTU("MTU", cfg.MTU)
}

func checkMTU(field string, mtu int) error {
	if mtu != 0 && mtu < ipv6.MinMTU {
		return &ConfigError{field, fmt.Sprintf("an MTU of %d is too small; use %d or more, such as 1492", mtu, ipv6.MinMTU)}
	}
	return nil
}

func (lan LAN) validate(at string) error {
	outOfRange := lan.Delegate < 0 || lan.Delegate > 64
	lacksLength := lan.PreferDelegation && lan.Delegate == 0
	turnedOff := lan.DHCP == stack.DHCPOff || lan.NoDelegation
	contradicts := lan.Delegate != 0 && turnedOff
	if outOfRange || lacksLength || contradicts {
		return &ConfigError{at + ".Delegate", "to delegate, give a length from 1 to 64, and leave DHCPv6 and delegation on"}
	}
	if err := checkMTU(at+".MTU", lan.MTU); err != nil {
		return err
	}
	all := lan.engine(false)
	for n := range all.Hosts {
		upTo := all
		upTo.Hosts = all.Hosts[:n+1]
		if err := cmp.Or(router.CheckHost(upTo), router.CheckReservations(upTo)); err != nil {
			return &ConfigError{fmt.Sprintf("%s.Hosts[%d]", at, n), err.Error()}
		}
	}
	return nil
}

func checkLifetimes(life server.Lifetimes) error {
	for field, d := range map[string]time.Duration{"Lifetimes.Preferred": life.Preferred, "Lifetimes.Valid": life.Valid} {
		if d < router.MinLifetime || d > router.MaxLifetime {
			return &ConfigError{field, fmt.Sprintf("set both lifetimes, to between %v and %v", router.MinLifetime, router.MaxLifetime)}
		}
	}
	anyServer := server.Config{Lifetimes: life, Networks: []server.Network{{InterfaceIDs: []string{"any"}}}}
	if invalid, ok := errors.AsType[*server.ConfigError](anyServer.Validate()); ok {
		return &ConfigError{invalid.Field, invalid.Problem}
	}
	return nil
}
