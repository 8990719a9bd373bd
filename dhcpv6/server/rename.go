package server

import (
	"net"
	"strings"

	"github.com/sixstack/sixstack/dhcpv6"
)

// The configuration has the last word on names. This file changes those of
// leases whose clients are not there to be asked.

// hostKey identifies the [Host] that has a name. One of its fields is set.
type hostKey struct {
	duid dhcpv6.DUID
	mac  string
}

// configuredName returns the name that the plan gives to r's client, if any.
func (p *plan) configuredName(r *leaseRecord) string {
	n := p.byName[r.network.Value()]
	if n == nil || n.hosts.empty() {
		return ""
	}
	i, ok := n.hosts.find(&Request{Client: r.client, HardwareAddr: net.HardwareAddr(r.hardwareAddr())})
	if !ok {
		return ""
	}
	return strings.TrimSuffix(n.qualify(n.Hosts[i].Name, fromReservation), ".")
}

// applyNames makes the leases' names agree with a new plan, after old, which is
// nil at the start. What a Policy would say is known only at a renewal.
func (m *machine) applyNames(old *plan) {
	if m.plan.Policy != nil {
		return
	}
	var hosts []*leaseRecord
	for r := range m.table.records.each {
		if r.state != Active || r.iaType != dhcpv6.IANA {
			continue
		}
		switch name := m.plan.configuredName(r); {
		case name == r.name():
		case name != "":
			hosts = append(hosts, r)
		case m.plan.disowns(r, old):
			m.rename(r, "")
		}
	}
	for _, r := range hosts { // last, since their names may just have become free
		name := m.plan.configuredName(r)
		if m.mayTakeName(name, r.client, r.hardwareAddr()) {
			m.freeName(name, r.client)
			m.rename(r, name)
		}
	}
}

// disowns reports whether a lease must lose a name that p does not give it.
func (p *plan) disowns(r *leaseRecord, old *plan) bool {
	host, isHosts := p.hostNames[r.name()]
	if old != nil {
		if was, wasHosts := old.hostNames[r.name()]; wasHosts && was != host {
			return true
		}
	}
	mayBeThatHost := isHosts && host.mac != "" && r.detailsOrZero().mac == ""
	notItsToKeep := p.reservesName(r.name()) || r.detailsOrZero().nameIsReserved
	return notItsToKeep && !mayBeThatHost
}

// mayTakeName reports whether a client can have the name that is reserved for
// it. Only another host with the same name, which came first, is in its way.
func (m *machine) mayTakeName(name string, client dhcpv6.DUID, mac string) bool {
	if !m.table.nameTaken(name, client) {
		return true
	}
	if _, isHosts := m.plan.hostNames[name]; !isHosts {
		return false // It is a Policy's, which may have given it twice.
	}
	for r := range m.table.ofClient(m.table.names[name].client) {
		sameInterface := mac != "" && r.hardwareAddr() == mac
		if r.state == Active && !sameInterface && m.plan.configuredName(r) == name {
			return false
		}
	}
	return true
}

// freeName takes a name from its holder, unless that is heir.
func (m *machine) freeName(name string, heir dhcpv6.DUID) {
	if !m.table.nameTaken(name, heir) {
		return
	}
	for r := range m.table.ofClient(m.table.names[name].client) {
		if r.state == Active && r.name() == name {
			m.rename(r, "")
		}
	}
}

// rename is a renewal that changes nothing but the name.
func (m *machine) rename(r *leaseRecord, name string) {
	d := r.detailsOrZero()
	event := Event{Kind: Renewed, OldName: d.name, OldNameFlags: d.flags}
	d.name, d.flags = name, m.plan.nameFlags(d.askedFlags(), name != "")
	d.nameIsReserved = name != ""
	m.table.change(r, func() { r.details = &d })
	m.save(r)
	m.report(event, r)
}

// askedFlags works back from the server's answer to what the client asked for.
// In doubt it asked for no updates.
func (d details) askedFlags() dhcpv6.FQDNFlags {
	sentNoName := d.name == "" && d.flags == 0
	switch {
	case d.flags&dhcpv6.FQDNNoDNS != 0:
		return d.flags &^ dhcpv6.FQDNOverridden
	case sentNoName || d.flags&dhcpv6.FQDNOverridden != 0:
		return dhcpv6.FQDNServerUpdates
	}
	return d.flags
}
