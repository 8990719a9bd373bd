package diagnose

import (
	"fmt"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/trace/internal/dissect"
)

// client is what has happened to one DHCPv6 client.
type client struct {
	name string
	// search is a Solicit or Information-request since the last answer.
	search   question
	searchBy dhcpv6.MessageType
	// renew is a Renew without a Reply. It stays once a Rebind has followed.
	renew    question
	renewID  uint32
	rebind   bool
	answered bool // ever, in this capture
	rescued  bool // a Reply came after the Rebind
	// partial is set if a message of its own, or to it, was not read whole. What a
	// status means depends on what was asked, and on what else was given.
	partial  bool
	asked    request
	statuses statuses
	// relays is how deeply its messages are wrapped where they are counted, so
	// that a capture of both sides of a relay does not count each twice.
	relays int
}

func (d *Doctor) seeDHCP(s Sighting) {
	m := s.DHCP
	if m.Type == dhcpv6.Advertise || m.Type == dhcpv6.Reply {
		d.seeAnswer(s)
		return
	}
	c := d.client(m)
	if c.partial = c.partial || !s.whole(); s.Problem != "" || m.Relays != c.relays {
		return
	}
	if c.asked = (request{kind: m.Type, id: m.ID, leases: len(m.Leases)}); len(m.Leases) > 0 {
		c.asked.first = m.Leases[0]
	}
	switch m.Type {
	case dhcpv6.Solicit, dhcpv6.InformationRequest:
		c.search, c.searchBy = c.search.again(s), m.Type
	case dhcpv6.Request: // so an Advertise came, if not past us
		c.search = question{}
	case dhcpv6.Renew:
		if !c.rebind {
			c.renew, c.renewID = c.renew.again(s), m.ID
		}
	case dhcpv6.Rebind:
		c.rebind = c.renew.times > 0
	case dhcpv6.Decline:
		for _, l := range m.Leases {
			d.duplicates.add(l.Prefix.Addr(), c.name+" declined it (RFC 9915 §18.2.8)", s.Number)
		}
	}
}

func (d *Doctor) client(m *dissect.DHCP) *client {
	c, _ := d.clients.entry(m.Client)
	if c.name == "" {
		c.name, c.relays = "a client", m.Relays
		if m.Client != "" {
			c.name = fmt.Sprintf("client %v", m.Client)
		}
	}
	return c
}

func (d *Doctor) seeAnswer(s Sighting) {
	m := s.DHCP
	if !s.whole() && m.Client == "" { // it may have been for anyone
		d.clients.clear()
		return
	}
	c := d.client(m)
	c.search, c.answered, d.heardServer = question{}, true, true
	c.partial = c.partial || !s.whole()
	switch {
	case m.Type != dhcpv6.Reply:
	case !c.rebind && m.ID == c.renewID:
		c.renew = question{}
	case c.rebind:
		c.rescued = true
	}
	asked := &c.asked
	if asked.id != m.ID {
		asked = &request{}
	}
	c.statuses.see(s, asked)
	if m.Type == dhcpv6.Reply {
		for _, l := range m.Leases {
			d.prefixes.seeLease(s, l, asked.extends())
		}
	}
}

func (d *Doctor) dhcpFindings() (all []Finding) {
	for _, c := range d.clients.values() {
		inSight := c.answered || !d.heardServer
		if c.search.ignored(d.now, inSight) {
			all = append(all, d.noServer(c))
		}
		if c.rebind || c.renew.ignored(d.now, inSight) {
			all = append(all, unansweredRenew(c))
		}
		if !c.partial {
			all = append(all, c.statuses.findings(c.name)...)
		}
	}
	return all
}

func (d *Doctor) noServer(c *client) Finding {
	start, advice := "No DHCPv6 server answered", "Check that a server or relay listens on this link, and that UDP ports 546 and 547 are open."
	switch {
	case d.managed:
		start, advice = "A router set M and no DHCPv6 server answered", advice+" If there is to be none, clear the router's M flag."
	case d.other && c.searchBy == dhcpv6.InformationRequest:
		start, advice = "A router set O and no DHCPv6 server answered", advice+" If there is to be none, clear the router's O flag."
	case c.relays > 0:
		advice = "The relay passed it on: check the relay's server address, and that the server knows the client's link."
	}
	text := fmt.Sprintf("%s: nothing follows %s from %s (RFC 9915 §18.2).", start, dissect.Count(c.search.times, c.searchBy.String()), c.name)
	return finding("no-server", text, advice, c.search.packet)
}

func unansweredRenew(c *client) Finding {
	text := fmt.Sprintf("Nobody answered a Renew: %s sent %s (RFC 9915 §18.2.4).", c.name, dissect.Count(c.renew.times, "Renew"))
	switch {
	case c.rescued:
		text += " It went on to Rebind, and got a Reply later."
	case c.rebind:
		text += " It went on to Rebind, with no answer either."
	}
	return finding("renew-unanswered", text, "Check that the server that gave the lease still runs, can be reached, and has kept its DUID.", c.renew.packet)
}
