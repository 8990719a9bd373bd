package diagnose

import (
	"fmt"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/trace/internal/dissect"
)

// request is a client's last message.
type request struct {
	kind   dhcpv6.MessageType
	id     uint32
	leases int
	first  dissect.Lease
	// confirmed is set once any server has agreed to a Confirm.
	confirmed bool
}

func (r request) extends() bool { return r.kind == dhcpv6.Renew || r.kind == dhcpv6.Rebind }

// refusal is an answer with a status other than Success.
type refusal struct {
	packet int
	status dhcpv6.StatusCode
	to     request
	// recovered is set if the client got a lease afterwards.
	recovered bool
}

// statuses is what servers have refused one client (RFC 9915 §21.13).
type statuses struct {
	// holds is until when it has an address, and a prefix.
	holds [2]time.Time
	// shortages holds the first NoAddrsAvail and NoPrefixAvail not yet made good.
	shortages                   [2]int
	notOnLink, noBinding, other refusal
}

var shortages = [2]struct {
	status dhcpv6.StatusCode
	thing  string
}{{dhcpv6.NoAddrsAvail, "address"}, {dhcpv6.NoPrefixAvail, "prefix"}}

// see takes in an Advertise or a Reply. asked is zero if the question was not seen.
func (c *statuses) see(s Sighting, asked *request) {
	m := s.DHCP
	granted := c.seeLeases(s)
	if m.Type == dhcpv6.Reply && len(m.Refusals) == 0 {
		c.other = refusal{}
		// One server's consent outweighs the others (RFC 9915 §18.2.10.3).
		if asked.confirmed = asked.kind == dhcpv6.Confirm; asked.confirmed && c.notOnLink.to.id == m.ID {
			c.notOnLink = refusal{}
		}
	}
	if asked.kind == dhcpv6.Release || asked.kind == dhcpv6.Decline {
		c.holds = [2]time.Time{}
		return // RFC 9915 §18.2.10.2: the status does not matter
	}
	for _, status := range m.Refusals {
		note := func(r *refusal, fault bool) {
			if fault && r.packet == 0 {
				*r = refusal{packet: s.Number, status: status, to: *asked}
			}
		}
		switch status {
		case dhcpv6.NoAddrsAvail:
			c.short(0, s, granted)
		case dhcpv6.NoPrefixAvail:
			c.short(1, s, granted)
		case dhcpv6.NotOnLink:
			note(&c.notOnLink, !asked.confirmed)
		case dhcpv6.NoBinding:
			neverHadOne := granted > 0 && granted >= asked.leases
			answersRelease := asked.kind == 0 && m.Success
			note(&c.noBinding, !neverHadOne && !answersRelease)
		default:
			note(&c.other, granted == 0)
		}
	}
}

// seeLeases returns how many leases a message gives or offers.
func (c *statuses) seeLeases(s Sighting) (granted int) {
	reply := s.DHCP.Type == dhcpv6.Reply
	var longest [2]time.Duration
	for _, l := range s.DHCP.Leases {
		kind := 1
		if l.Prefix.IsSingleIP() {
			kind = 0
		}
		if longest[kind] = max(longest[kind], l.Valid); reply {
			c.holds[kind] = s.Time.Add(longest[kind])
		}
		if l.Valid > 0 {
			granted++
		}
	}
	if granted > 0 {
		c.shortages = [2]int{}
	}
	if granted > 0 && reply {
		c.notOnLink.recovered, c.noBinding.recovered, c.other = true, true, refusal{}
	}
	return granted
}

// short notes a shortage, unless the client has the other kind of lease. Many
// providers delegate prefixes and have no addresses, and most LANs the reverse.
func (c *statuses) short(kind int, s Sighting, granted int) {
	if granted == 0 && !c.holds[1-kind].After(s.Time) && c.shortages[kind] == 0 {
		c.shortages[kind] = s.Number
	}
}

func (c *statuses) findings(name string) (all []Finding) {
	for i, shortage := range shortages {
		if packet := c.shortages[i]; packet != 0 {
			all = append(all, finding("pool-empty",
				fmt.Sprintf("A pool ran out: the server has no %s for %s, and said %v (RFC 9915 §18.3.9).", shortage.thing, name, shortage.status),
				"Enlarge the pool or shorten its lifetimes, and check that the server has a pool for this link at all.", packet))
		}
	}
	add := func(r refusal, fault, cause, rule, advice string) {
		if r.packet != 0 {
			all = append(all, finding(fault, cause+": "+r.describe(name, rule), advice, r.packet))
		}
	}
	add(c.notOnLink, "not-on-link", "An address does not belong on this link", "§18.3.2, §18.3.3",
		"That is right if the client has moved, or the link was renumbered. If not, check the server's prefixes for this link, and any relay's link address.")
	add(c.noBinding, "no-binding", "A lease was forgotten", "§18.3.4, §18.3.5",
		"Check that the server keeps its leases over a restart, and that the client keeps its DUID and IAID.")
	advice := "Read the server's log, and the status message in that packet."
	if c.other.status == dhcpv6.UseMulticast {
		advice = "Have the client send by multicast, and take the obsolete Server Unicast option out of the server's settings."
	}
	add(c.other, "server-refused", "A request was refused", "§21.13", advice)
	return all
}

func (r refusal) describe(name, rule string) string {
	to := name
	if r.to.kind != 0 {
		to = fmt.Sprintf("the %v of %s", r.to.kind, name)
	}
	if r.to.leases == 1 {
		to += fmt.Sprintf(" for %v", r.to.first)
	}
	text := fmt.Sprintf("a server answered %s with %v (RFC 9915 %s).", to, r.status, rule)
	if r.recovered {
		text += " The client got a lease afterwards."
	}
	return text
}
