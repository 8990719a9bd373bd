package diagnose

import (
	"fmt"
	"slices"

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
	// refusals holds the first NoAddrsAvail and NoPrefixAvail not yet made good.
	refusals [2]int
	// relays is how deeply its messages are wrapped where they are counted, so
	// that a capture of both sides of a relay does not count each twice.
	relays int
}

var shortages = [2]struct {
	status dhcpv6.StatusCode
	thing  string
}{{dhcpv6.NoAddrsAvail, "address"}, {dhcpv6.NoPrefixAvail, "prefix"}}

func (d *Doctor) seeDHCP(number int, p *dissect.Packet) {
	m := p.DHCP
	if m.Type == dhcpv6.Advertise || m.Type == dhcpv6.Reply {
		d.seeAnswer(number, p)
		return
	}
	c := d.client(m)
	if p.Problem != "" || m.Relays != c.relays {
		return
	}
	switch m.Type {
	case dhcpv6.Solicit, dhcpv6.InformationRequest:
		c.search, c.searchBy = c.search.again(number, d.now), m.Type
	case dhcpv6.Request: // so an Advertise came, if not past us
		c.search = question{}
	case dhcpv6.Renew:
		if !c.rebind {
			c.renew, c.renewID = c.renew.again(number, d.now), m.ID
		}
	case dhcpv6.Rebind:
		c.rebind = c.renew.times > 0
	case dhcpv6.Decline:
		for _, l := range m.Leases {
			d.duplicate(l.Prefix.Addr(), number, c.name+" declined it (RFC 9915 §18.2.8)")
		}
	}
}

func (d *Doctor) client(m *dissect.DHCP) *client {
	c, ok := d.clients.Get(m.Client)
	if !ok {
		c = &client{name: "a client", relays: m.Relays}
		if m.Client != "" {
			c.name = fmt.Sprintf("client %v", m.Client)
		}
		d.clients.Add(m.Client, c)
	}
	return c
}

func (d *Doctor) seeAnswer(number int, p *dissect.Packet) {
	m := p.DHCP
	if p.Problem != "" && m.Client == "" { // it may have been for anyone
		d.clients.Purge()
		return
	}
	c := d.client(m)
	c.search, c.answered, d.heardServer = question{}, true, true
	switch {
	case m.Type != dhcpv6.Reply:
	case !c.rebind && m.ID == c.renewID:
		c.renew = question{}
	case c.rebind:
		c.rescued = true
	}
	for i, shortage := range shortages {
		granted := slices.ContainsFunc(m.Leases, func(l dissect.Lease) bool { return l.Valid > 0 && l.Prefix.IsSingleIP() == (i == 0) })
		if granted && m.Type == dhcpv6.Reply {
			c.refusals[i] = 0
		} else if c.refusals[i] == 0 && slices.Contains(m.Refusals, shortage.status) {
			c.refusals[i] = number
		}
	}
}

func (d *Doctor) dhcpFindings() (all []Finding) {
	for _, c := range d.clients.Values() {
		inSight := c.answered || !d.heardServer
		if c.search.ignored(d.now, inSight) {
			all = append(all, d.noServer(c))
		}
		if c.renew.times > 0 && (c.rebind || c.renew.ignored(d.now, inSight)) {
			all = append(all, unansweredRenew(c))
		}
		for i, shortage := range shortages {
			if packet := c.refusals[i]; packet != 0 {
				all = append(all, Finding{
					"pool-empty", packet,
					fmt.Sprintf("A pool ran out: the server has no %s for %s, and said %v (RFC 9915 §18.3.9).", shortage.thing, c.name, shortage.status),
					"Enlarge the pool or shorten its lifetimes, and check that the server has a pool for this link at all.",
				})
			}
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
	return Finding{"no-server", c.search.packet, text, advice}
}

func unansweredRenew(c *client) Finding {
	text := fmt.Sprintf("Nobody answered a Renew: %s sent %s (RFC 9915 §18.2.4).", c.name, dissect.Count(c.renew.times, "Renew"))
	switch {
	case c.rescued:
		text += " It went on to Rebind, and got a Reply later."
	case c.rebind:
		text += " It went on to Rebind, with no answer either."
	}
	return Finding{"renew-unanswered", c.renew.packet, text, "Check that the server that gave the lease still runs, can be reached, and has kept its DUID."}
}
