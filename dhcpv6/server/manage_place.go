package server

import (
	"strings"

	"github.com/sixstack/sixstack/dhcpv6"
)

// Another program's lease has no network, until a plan has one that holds it. Its
// name waits too, since the network decides the domain and who may have it.

// A name that waits has the N flag, so that nobody publishes it. The other flags
// keep which records its client asked for.
const (
	waitsForAAAA = dhcpv6.FQDNNoServerUpdates | dhcpv6.FQDNOverridden
	waitsForPTR  = dhcpv6.FQDNNoServerUpdates | dhcpv6.FQDNServerUpdates
)

func (r *leaseRecord) waitsForNetwork() bool { return r.network.Value() == "" }

func isDomainName(name string) bool {
	_, err := dhcpv6.FQDN{Name: name}.AppendData(nil)
	return err == nil
}

// waitingName returns nil for text that is no host's name.
func waitingName(name string, asked dhcpv6.FQDNFlags) *details {
	wellFormed := name != "" && isDomainName(name)
	name = strings.ToLower(strings.TrimSuffix(name, "."))
	switch {
	case !wellFormed || name == "" || !validHostName(name):
		return nil
	case asked&(dhcpv6.FQDNNoServerUpdates|dhcpv6.FQDNNoDNS) != 0:
		return &details{name: name, flags: dhcpv6.FQDNNoServerUpdates}
	case asked&dhcpv6.FQDNServerUpdates != 0:
		return &details{name: name, flags: waitsForAAAA}
	}
	return &details{name: name, flags: waitsForPTR}
}

// placeWaiting is a renewal that gives a lease its network, if it has none.
func (m *machine) placeWaiting(r *leaseRecord) {
	n := m.networkFor(r)
	if n == nil {
		return
	}
	event := Event{Kind: Renewed, OldName: r.name(), OldNameFlags: r.detailsOrZero().flags}
	m.table.change(r, func() { m.place(r, n) })
	m.save(r)
	m.report(event, r)
}

// networkFor returns nil unless r waits for a network, and the plan has one for it.
func (m *machine) networkFor(r *leaseRecord) *network {
	switch {
	case !r.waitsForNetwork():
		return nil
	case r.pool != nil:
		return r.pool.source.network
	case r.iaType != dhcpv6.IAPD:
		if subnet, ok := m.plan.subnets.find(r.span()); ok {
			return subnet.network
		}
		return nil
	}
	host := &Request{Client: r.client, HardwareAddr: r.client.HardwareAddr()}
	for _, n := range m.plan.networks {
		i, isHost := n.hosts.find(host)
		reserved := isHost && n.Hosts[i].Prefix == r.block().prefix()
		if reserved || sourceOf(n.delegations, r.first.addr()) != nil {
			return n
		}
	}
	return nil
}

// place judges the name of r, which is in no index, as it would a client's wish.
func (m *machine) place(r *leaseRecord, n *network) {
	r.network = n.name
	if r.name() == "" {
		return
	}
	asked := dhcpv6.FQDNNoServerUpdates
	switch r.details.flags {
	case waitsForAAAA:
		asked = dhcpv6.FQDNServerUpdates
	case waitsForPTR:
		asked = 0
	}
	name := strings.TrimSuffix(n.qualify(r.name(), fromClient), ".")
	if name == "" || m.plan.reservesName(name) || m.table.nameTaken(name, r.client) {
		r.details = nil
		return
	}
	r.details = &details{name: name, flags: m.plan.nameFlags(asked, true)}
}
