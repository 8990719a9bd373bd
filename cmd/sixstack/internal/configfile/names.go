package configfile

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dns"
)

// Names says where the names of leases are published.
type Names struct {
	// Serve are the addresses of the built-in name server, and Forward the
	// servers that it passes other questions to.
	Serve   []netip.AddrPort
	Forward []netip.Addr

	// Update, if valid, is an outside server to send updates to.
	Update       netip.AddrPort
	Key          dns.Key
	Zones        []string
	ReverseZones []netip.Prefix
}

// Published reports whether the names go anywhere.
func (n Names) Published() bool { return len(n.Serve) > 0 || n.Update.IsValid() }

// Updater returns the settings for the outside server.
func (n Names) Updater() dns.UpdaterConfig {
	return dns.UpdaterConfig{Server: n.Update, Key: n.Key, Zones: n.Zones, ReverseZones: n.ReverseZones}
}

// Domains lists those of the networks, in order and each once.
func Domains(c server.Config) (domains []string) {
	for _, n := range c.Networks {
		if n.Domain != "" {
			domains = append(domains, canonical(n.Domain))
		}
	}
	slices.Sort(domains)
	return slices.Compact(domains)
}

func canonical(domain string) string { return strings.ToLower(strings.TrimSuffix(domain, ".")) }

// SettleNames fills in what follows from f.Names, and checks it against the networks.
func (f *File) SettleNames() error {
	n, domains := &f.Names, Domains(f.Server)
	if f.Server.DNSUpdates = n.Published(); !n.Published() {
		return nil
	}
	// Else a client could give itself any name at all, and be promised its records.
	for _, network := range f.Server.Networks {
		if network.Domain == "" && len(network.Subnets) > 0 || len(domains) == 0 {
			return fmt.Errorf("names need a domain; give one such as %q to each network that has a subnet", "home.arpa")
		}
	}
	if !n.Update.IsValid() {
		return nil
	}
	if len(n.Zones) == 0 {
		n.Zones = domains
	}
	for _, domain := range domains {
		if !slices.ContainsFunc(n.Zones, func(zone string) bool { return strings.HasSuffix("."+domain, "."+canonical(zone)) }) {
			return fmt.Errorf("the domain %s is in none of the zones to update; add its zone", domain)
		}
	}
	updater, err := dns.NewUpdater(n.Updater()) // It contacts nobody yet.
	if err != nil {
		return err
	}
	return updater.Close()
}

func (n *Names) read(t *table) {
	n.Serve = parsedList(t.get("serve"), ParseNameServer)
	forward := t.get("forward")
	if n.Forward = parsedList(forward, ParseForwarder); forward.present() && len(n.Serve) == 0 {
		forward.fail("only the built-in name server forwards; give it an address with serve")
	}
	if update := t.get("update"); update.present() {
		update.table(func(t *table) {
			n.Update = parsed(t.get("server").required(`"2001:db8::53"`), ParseNameServer)
			n.Key = parsed(t.get("key").required(`"hmac-sha256:NAME:BASE64"`), dns.ParseKey)
			n.Zones = list(t.get("zones"), value.text)
			n.ReverseZones = parsedList(t.get("reverse-zones"), ParsePrefix)
		})
	}
}

// ParseNameServer reads an address of either family, with a port or else for 53.
func ParseNameServer(text string) (netip.AddrPort, error) {
	const dnsPort = 53
	if addr, err := netip.ParseAddr(text); err == nil {
		return netip.AddrPortFrom(addr, dnsPort), nil
	}
	at, err := netip.ParseAddrPort(text)
	if err != nil || at.Port() == 0 {
		return at, fmt.Errorf("%q is not an address; write 2001:db8::1, or [2001:db8::1]:5353 for another port", text)
	}
	return at, nil
}

// ParseForwarder reads an address of either family.
func ParseForwarder(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(text)
	if err != nil {
		return addr, fmt.Errorf("%q is not an address; write one such as 2001:db8::53, without a port", text)
	}
	return addr, nil
}
