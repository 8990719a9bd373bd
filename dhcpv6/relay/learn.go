package relay

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/internal/transport"
)

// untracked says why a prefix in a Reply is not tracked.
type untracked uint8

const (
	tracked untracked = iota
	untrackedUnasked
	untrackedUnknownServer
	untrackedInvalid
	untrackedClientLimit
	untrackedLinkLimit
	untrackedCount
)

var untrackedReasons = [untrackedCount]struct{ name, text string }{
	untrackedUnasked:       {"unasked", "the Reply answers nothing that this relay passed on"},
	untrackedUnknownServer: {"unknown_server", "the Reply is from no server's address; list each server by the address that it answers from"},
	untrackedInvalid:       {"invalid", "the prefix or its lifetimes cannot be those of a delegation"},
	untrackedClientLimit:   {"client_limit", "the client has as many prefixes as one may"},
	untrackedLinkLimit:     {"link_limit", "the link has as many prefixes as one may"},
}

// fromClient looks at a message on its way to the servers.
func (t *delegations) fromClient(name string, peer netip.Addr, packet []byte) {
	m, err := dhcpv6.Parse(packet)
	client := m.Options.ClientID()
	if err != nil || !client.Valid() {
		return
	}
	t.mu.Lock()
	defer t.unlock()
	link := t.links[name]
	commitsAtOnce := m.Type == dhcpv6.Solicit && m.Options.Has(dhcpv6.CodeRapidCommit)
	switch {
	case link == nil:
	case m.Type == dhcpv6.Release:
		t.release(link, client, m)
	case m.Type == dhcpv6.Request || m.Type == dhcpv6.Renew || m.Type == dhcpv6.Rebind || commitsAtOnce:
		link.exchanges.begin(exchange{peer, m.ID, client}, time.Now())
	}
}

// release follows RFC 8987 G-9. A client may give back some of an IA_PD's prefixes
// and keep the rest (RFC 9915 §18.2.7), so the whole IA goes only if it names none.
func (t *delegations) release(link *linkDelegations, client dhcpv6.DUID, m dhcpv6.Message) {
	for ia := range m.Options.IAs() {
		if ia.Type != dhcpv6.IAPD {
			continue
		}
		named := map[netip.Prefix]bool{}
		for p := range dhcpv6.All[dhcpv6.IAPrefix](ia.Options) {
			named[p.Prefix.Masked()] = true
			link.exchanges.release(release{client, ia.ID, p.Prefix.Masked()}, time.Now())
		}
		wholeIA := len(named) == 0
		if wholeIA {
			link.exchanges.release(release{client: client, iaid: ia.ID}, time.Now())
		}
		for _, held := range slices.Clone(link.clients[client]) {
			givenBack := wholeIA || named[held.Prefix]
			if givenBack && held.IAID == ia.ID {
				t.remove(held)
			}
		}
	}
}

// mayBeServer reports whether a Relay-reply from source is believed. A client knows
// its own exchange, so any host that reaches us could answer it with any prefix.
func (p *plan) mayBeServer(source netip.Addr) bool {
	// Only a node on the upstream link can have a link-local source, and a group's members are not known.
	return source.IsLinkLocalUnicast() || slices.ContainsFunc(p.Servers, func(server netip.Addr) bool {
		return server.IsMulticast() || server.WithZone("") == source.WithZone("")
	})
}

// toClient looks at a Reply that came from upstream (RFC 8987 G-8). A prefix that it
// leaves out stays until its lifetime ends, as it does at the client.
func (t *delegations) toClient(name string, peer netip.Addr, packet []byte, fromServer bool) {
	m, err := dhcpv6.Parse(packet)
	if err != nil || m.Options.Status().Result != dhcpv6.Success {
		return
	}
	t.mu.Lock()
	defer t.unlock()
	link, client, now := t.links[name], m.Options.ClientID(), time.Now()
	if link == nil || t.config == nil {
		return
	}
	answered := exchange{peer, m.ID, client}
	asked := link.exchanges.isOpen(answered, now)
	for ia := range m.Options.IAs() {
		timesDisagree := ia.T2 > 0 && ia.T1 > ia.T2 // The client discards the IA (RFC 9915 §21.21).
		if ia.Type != dhcpv6.IAPD || timesDisagree {
			continue
		}
		for p := range dhcpv6.All[dhcpv6.IAPrefix](ia.Options) {
			d := Delegation{Prefix: p.Prefix.Masked(), Link: name, Via: peer, Client: client, IAID: ia.ID}
			if p.Valid != dhcpv6.Infinity {
				d.ValidUntil = now.Add(time.Duration(p.Valid) * time.Second)
			}
			switch {
			case !fromServer:
				t.count(d, untrackedUnknownServer)
			case asked && link.exchanges.releasedSince(answered, d): // The Release has the last word.
			default:
				t.count(d, t.learn(d, p, asked))
			}
		}
	}
}

func (t *delegations) learn(d Delegation, p dhcpv6.IAPrefix, asked bool) untracked {
	link, old := t.links[d.Link], t.byPrefix[d.Prefix]
	onSameLink := old != nil && old.Link == d.Link
	renews := onSameLink && old.Client == d.Client
	switch {
	case p.Valid == 0:
		if asked && renews {
			t.remove(old)
		}
		return tracked
	case !asked:
		return untrackedUnasked
	case !routable(d) || p.Preferred > p.Valid:
		return untrackedInvalid
	case old != nil && !renews:
		t.remove(old) // even if the new holder is over a limit
	}
	switch {
	case !renews && len(link.clients[d.Client]) >= t.config.PerClient:
		return untrackedClientLimit
	case !renews && link.count >= t.config.PerLink:
		return untrackedLinkLimit
	}
	t.add(d)
	return tracked
}

func (t *delegations) count(d Delegation, why untracked) {
	if why == tracked {
		return
	}
	t.untracked[why]++
	if warn := t.config.OnUntracked; warn != nil {
		t.warnings.Push(func() { warn(d, untrackedReasons[why].text) })
	}
}

// routable keeps a mistake from capturing the default route, or much of the Internet.
func routable(d Delegation) bool {
	const shortest = 16
	global := d.Prefix.Addr().IsGlobalUnicast() && transport.Answerable(d.Prefix.Addr())
	return global && d.Prefix.Bits() >= shortest && d.Prefix == d.Prefix.Masked() && transport.Answerable(d.Via)
}
