package router

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/router/subnets"
	"github.com/sixstack/sixstack/nd"
)

// StaticHost has the fields of sixstack.StaticHost, so that one converts to the other.
type StaticHost struct {
	MAC     net.HardwareAddr
	DUID    dhcpv6.DUID
	Address netip.Addr
	Name    string
}

// isClient is false for a host that sets its address itself.
func (h StaticHost) isClient() bool { return h.MAC != nil || h.DUID != "" }

func (h StaticHost) addrIn(s subnets.Subnet) netip.Addr {
	b := h.Address.As16()
	return s.Addr(binary.BigEndian.Uint64(b[8:]))
}

// CheckHost says what is wrong with the last of a LAN's hosts, if anything.
func CheckHost(lan LAN) error {
	h, earlier := lan.Hosts[len(lan.Hosts)-1], lan.Hosts[:len(lan.Hosts)-1]
	hasAddress, hasName := h.Address.IsValid(), h.Name != ""
	hasBoth := hasAddress && hasName
	isIdentifier := netip.PrefixFrom(netip.IPv6Unspecified(), 64).Contains(h.Address)
	validName := nd.IsSearchDomain(h.Name) && !strings.Contains(h.Name, ".")
	repeats := func(other StaticHost) bool {
		sameAddress := hasAddress && other.Address == h.Address
		sameName := hasName && strings.EqualFold(other.Name, h.Name)
		return sameAddress || sameName
	}
	switch {
	case !hasAddress && !hasName:
		return errors.New("nothing is set for this host; give it an address, a name or both")
	case !h.isClient() && !hasBoth:
		return errors.New("say which host this is by its MAC or DUID; or give both a name and the address that it has")
	case h.isClient() && !lan.leasesAddresses():
		return errors.New("this LAN leases no addresses; make its DHCPv6 stateful, or leave out the MAC and DUID")
	case hasAddress && !isIdentifier:
		return fmt.Errorf("%v would not outlast a renumbering; give only its last 64 bits, as in ::10", h.Address)
	case h.Address == netip.IPv6Loopback() || strings.EqualFold(h.Name, ownLabel):
		return errors.New(`::1 and "router" are the router's own; choose another`)
	case hasName && !validName:
		return fmt.Errorf("%q is not a host's name; use letters, digits and hyphens, without the domain", h.Name)
	case slices.ContainsFunc(earlier, repeats):
		return errors.New("another host has this address or name; give each its own")
	}
	return nil
}

// CheckReservations has the server judge a LAN's hosts, as if it had a prefix.
func CheckReservations(lan LAN) error {
	example := subnets.Subnet{Prefix: netip.MustParsePrefix("2001:db8::/64")}
	network := server.Network{
		Link: "lan", Subnets: []server.Subnet{{Prefix: example.Prefix}}, Hosts: reservations(lan, []subnets.Subnet{example}),
	}
	if invalid, ok := errors.AsType[*server.ConfigError](server.Config{Networks: []server.Network{network}}.Validate()); ok {
		return errors.New(invalid.Problem)
	}
	return nil
}

// reservations gives each client its identifier in every subnet of the LAN.
func reservations(lan LAN, current []subnets.Subnet) (hosts []server.Host) {
	for _, h := range lan.Hosts {
		if !h.isClient() {
			continue
		}
		host := server.Host{DUID: h.DUID, HardwareAddr: h.MAC, Reservation: server.Reservation{Name: h.Name}}
		if h.Address.IsValid() && len(current) > 0 {
			host.Addr = h.addrIn(current[0])
			for _, s := range current[1:] {
				host.OtherAddrs = append(host.OtherAddrs, h.addrIn(s))
			}
		}
		hosts = append(hosts, host)
	}
	return hosts
}

// reservedNames are those that no lease stands behind.
func (c *Config) reservedNames() []string {
	names := []string{ownLabel}
	for _, lan := range c.LANs {
		for _, h := range lan.Hosts {
			if !h.isClient() {
				names = append(names, h.Name)
			}
		}
	}
	return names
}

// publishNames enters those names under every subnet.
func (r *Engine) publishNames() {
	cfg := r.config()
	var wanted []dns.Binding
	for _, lan := range cfg.LANs {
		hosts := append(slices.DeleteFunc(slices.Clone(lan.Hosts), StaticHost.isClient), StaticHost{Address: netip.IPv6Loopback(), Name: ownLabel})
		for _, s := range r.subnetsOf(lan.name()) {
			for _, h := range hosts {
				wanted = append(wanted, dns.Binding{Name: h.Name + "." + cfg.Domain, Addr: h.addrIn(s), Owner: ownLabel, Lifetimes: s.Lifetimes})
			}
		}
	}
	for _, b := range without(r.names, wanted) {
		r.zone.Remove(b)
	}
	for _, b := range without(wanted, r.names) {
		if r.zone.Add(b) != nil {
			r.takeName(b)
		}
	}
	r.names = wanted
}

// takeName ends another's claim to a name, since the configuration wins.
func (r *Engine) takeName(b dns.Binding) {
	for _, other := range r.zone.Bindings() {
		if strings.EqualFold(other.Name, b.Name+".") {
			r.zone.Remove(other)
		}
	}
	r.warn(r.zone.Add(b))
}
