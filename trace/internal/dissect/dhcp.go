package dissect

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

var dhcpPurposes = map[dhcpv6.MessageType]string{
	dhcpv6.Solicit:            "looking for DHCPv6 servers (RFC 9915 §18.2.1)",
	dhcpv6.Advertise:          "telling a client what this server would give it (RFC 9915 §18.3.9)",
	dhcpv6.Request:            "asking the chosen server for leases (RFC 9915 §18.2.2)",
	dhcpv6.Confirm:            "asking whether its addresses still fit this link (RFC 9915 §18.2.3)",
	dhcpv6.Renew:              "asking the server that gave the leases to extend them (RFC 9915 §18.2.4)",
	dhcpv6.Rebind:             "asking any server to extend the leases (RFC 9915 §18.2.5)",
	dhcpv6.Reply:              "answering the client (RFC 9915 §18.3)",
	dhcpv6.Release:            "giving leases back (RFC 9915 §18.2.7)",
	dhcpv6.Decline:            "refusing an address that another node uses (RFC 9915 §18.2.8)",
	dhcpv6.Reconfigure:        "telling the client to call now (RFC 9915 §18.3.11)",
	dhcpv6.InformationRequest: "asking for options, without addresses (RFC 9915 §18.2.6)",
	dhcpv6.RelayForward:       "carrying a client's message toward the servers (RFC 9915 §19.1)",
	dhcpv6.RelayReply:         "sending an answer back by way of the relay (RFC 9915 §19.3)",
}

func (c *cursor) dhcp() {
	c.p.DHCP = &DHCP{}
	outer := dhcpv6.MessageType(c.peek(0, 1))
	c.group("DHCPv6", c.left()).dhcpMessage()
	title := outer.String()
	if inner := c.p.DHCP.Type; outer.IsRelay() && inner != 0 {
		title += " (" + inner.String() + ")"
	}
	c.name(DHCPv6, title, dhcpPurposes[outer])
}

func messageType(n uint32) string { return dhcpv6.MessageType(n).String() }
func optionName(n uint32) string  { return dhcpv6.Code(n).String() }

// dhcpMessage reads RFC 9915 §8 or §9.
func (c *cursor) dhcpMessage() {
	kind := dhcpv6.MessageType(c.take("Message type", 1, named(messageType))[0])
	if m := c.p.DHCP; kind.IsRelay() {
		m.Relays++
		c.uint("Hop count", 1)
		c.addr("Link address")
		c.addr("Peer address")
	} else {
		m.Type, m.ID = kind, number(c.take("Transaction ID", 3, hexadecimal))
	}
	c.dhcpOptions(Lease{})
}

// dhcpOptions reads RFC 9915 §21.1. ia has the times of the IA around them, or
// the prefix of the lease.
func (c *cursor) dhcpOptions(ia Lease) {
	for c.left() > 0 {
		code := dhcpv6.Code(c.peek(0, 2))
		o := c.group(code.String(), 4+c.peek(2, 2))
		o.uint("Code", 2)
		o.uint("Length", 2)
		o.dhcpOption(code, ia)
		if code == dhcpv6.CodeClientID && c.short {
			c.p.DHCP.Client = "" // a part of one would name another client
		}
		o.remainder("Value", opaque)
	}
}

// dhcpOption reads the options that decide an exchange.
func (c *cursor) dhcpOption(code dhcpv6.Code, ia Lease) {
	switch m := c.p.DHCP; code {
	case dhcpv6.CodeClientID:
		m.Client = dhcpv6.DUID(c.rest()[:min(c.left(), 130)]) // RFC 9915 §11.1
		c.duid()
	case dhcpv6.CodeServerID:
		c.duid()
	case dhcpv6.CodeIANA, dhcpv6.CodeIAPD:
		c.uint("IAID", 4)
		c.dhcpOptions(Lease{T1: c.seconds("T1, when to Renew", 4), T2: c.seconds("T2, when to Rebind", 4)})
	case dhcpv6.CodeIATA:
		c.uint("IAID", 4)
		c.dhcpOptions(Lease{})
	case dhcpv6.CodeIAAddress:
		ia.Prefix = netip.PrefixFrom(c.addr("Address"), 128)
		ia.Preferred, ia.Valid = c.seconds("Preferred lifetime", 4), c.seconds("Valid lifetime", 4)
		c.lease(ia)
	case dhcpv6.CodeIAPrefix:
		ia.Preferred, ia.Valid = c.seconds("Preferred lifetime", 4), c.seconds("Valid lifetime", 4)
		bits := c.uint("Prefix length", 1)
		ia.Prefix = netip.PrefixFrom(c.addr("Prefix"), int(bits))
		c.lease(ia)
	case dhcpv6.CodePrefixExclude:
		c.prefixExclude(ia.Prefix)
	case dhcpv6.CodeRelayed:
		c.dhcpMessage()
	case dhcpv6.CodeStatus:
		status := dhcpv6.StatusCode(number(c.take("Status", 2, named(func(n uint32) string { return dhcpv6.StatusCode(n).String() }))))
		if status == dhcpv6.Success {
			m.Success = true
		} else {
			m.Refusals = append(m.Refusals, status)
			c.detail("%s", strings.TrimSuffix(status.String()+" "+quoted(c.rest()), ` ""`))
		}
		c.remainder("Message", quoted)
	case dhcpv6.CodeRapidCommit:
		c.detail("Rapid Commit")
	case dhcpv6.CodeFQDN:
		c.take("Flags", 1, func(b []byte) string { return fmt.Sprintf("%#02x (%v)", b[0], dhcpv6.FQDNFlags(b[0])) })
		name := c.domain("Name")
		m.Name = name[:min(len(name), 255)]
		c.detail("name %s", quote(name))
	default:
		c.dhcpSetting(code)
	}
}

func (c *cursor) lease(l Lease) {
	if !c.short && l.Prefix.IsValid() {
		m := c.p.DHCP
		m.Leases = append(m.Leases, l)
		switch {
		case m.Type != dhcpv6.Advertise && m.Type != dhcpv6.Reply: // a client's times are only wishes
			c.detail("%v", l)
		case l.Valid == 0:
			c.detail("%v withdrawn", l)
		case l.T1 == 0 && l.T2 == 0:
			c.detail("%v for %s", l, Lifetime(l.Valid))
		default:
			c.detail("%v for %s (T1 %s, T2 %s)", l, Lifetime(l.Valid), Lifetime(l.T1), Lifetime(l.T2))
		}
	}
	c.dhcpOptions(Lease{Prefix: l.Prefix})
}

// prefixExclude reads RFC 6603 §4.2.
func (c *cursor) prefixExclude(delegated netip.Prefix) {
	o := dhcpv6.PrefixExclude{PrefixLen: uint8(c.uint("Prefix length", 1)), SubnetID: c.rest()}
	excluded, err := o.Prefix(delegated)
	if err != nil {
		return // Its bytes are shown as they are.
	}
	c.remainder("Subnet ID", func(b []byte) string { return fmt.Sprintf("%s (%v)", hexadecimal(b), excluded) })
	c.detail("except %v", excluded)
}

// duid reads RFC 9915 §11.
func (c *cursor) duid() {
	kinds := map[uint32]string{1: "link-layer address and time", 2: "enterprise number", 3: "link-layer address", 4: "UUID"}
	switch dhcpv6.DUIDType(number(c.take("DUID type", 2, named(func(n uint32) string { return kinds[n] })))) {
	case dhcpv6.DUIDLLT:
		c.uint("Hardware type", 2)
		c.take("Time", 4, func(b []byte) string {
			return time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC).Add(duration(b)).Format(time.DateTime)
		})
		c.remainder("Link-layer address", mac)
	case dhcpv6.DUIDEN:
		c.uint("Enterprise", 4)
	case dhcpv6.DUIDLL:
		c.uint("Hardware type", 2)
		c.remainder("Link-layer address", mac)
	}
	c.remainder("Identifier", opaque)
}

// dhcpSetting reads the other options.
func (c *cursor) dhcpSetting(code dhcpv6.Code) {
	switch code {
	case dhcpv6.CodeOptionRequest:
		for c.left() > 0 {
			c.take("Wanted", 2, named(optionName))
		}
	case dhcpv6.CodePreference:
		c.uint("Preference", 1)
	case dhcpv6.CodeElapsedTime:
		c.take("Elapsed", 2, func(b []byte) string { return (duration(b) / 100).String() })
	case dhcpv6.CodeReconfigureMessage:
		c.take("Asks for", 1, named(messageType))
	case dhcpv6.CodeAuthentication:
		c.uint("Protocol", 1)
		c.uint("Algorithm", 1)
		c.uint("Replay detection method", 1)
		c.take("Replay detection", 8, hexadecimal)
	case dhcpv6.CodeDNSServers:
		for c.left() > 0 {
			c.detail("DNS %v", c.addr("Server"))
		}
	case dhcpv6.CodeServerUnicast, dhcpv6.CodeSIPServers, dhcpv6.CodeNISServers, dhcpv6.CodeNISPlusServers, dhcpv6.CodeSNTPServers:
		for c.left() > 0 {
			c.detail("%v %v", code, c.addr("Server"))
		}
	case dhcpv6.CodeDomainSearch:
		for c.left() > 0 {
			c.detail("search %s", quote(c.domain("Domain")))
		}
	case dhcpv6.CodeSIPDomains, dhcpv6.CodeNISDomain, dhcpv6.CodeNISPlusDomain:
		for c.left() > 0 {
			c.detail("%v %s", code, quote(c.domain("Domain")))
		}
	case dhcpv6.CodeRefreshTime, dhcpv6.CodeSolMaxRT, dhcpv6.CodeInfMaxRT:
		c.seconds("Time", 4)
	case dhcpv6.CodeBootFileURL, dhcpv6.CodePOSIXTimeZone, dhcpv6.CodeTimeZoneName:
		c.detail("%v %s", code, quoted(c.rest()))
		c.remainder("Text", quoted)
	case dhcpv6.CodeInterfaceID:
		c.remainder("Identifier", quoted)
	case dhcpv6.CodeVendorClass:
		c.uint("Enterprise", 4)
		c.texts()
	case dhcpv6.CodeUserClass, dhcpv6.CodeBootFileParams:
		c.texts()
	case dhcpv6.CodeVendorData:
		c.uint("Enterprise", 4)
		c.subOptions()
	case dhcpv6.CodeNTPServer:
		c.ntpServer()
	case dhcpv6.CodeRemoteID:
		c.uint("Enterprise", 4)
	case dhcpv6.CodeClientArch:
		for c.left() > 0 {
			c.uint("Architecture", 2)
		}
	case dhcpv6.CodeClientLinkLayerAddr:
		c.uint("Hardware type", 2)
		c.remainder("Address", mac)
	case dhcpv6.CodeRelayPort:
		c.uint("Port", 2)
	case dhcpv6.CodeAddrParams:
		c.uint("Prefix length", 1)
	}
}

// texts reads strings that each follow their length. Vendors get this wrong, so
// what does not fit is left as the option's plain value.
func (c *cursor) texts() {
	for c.left() >= 2+c.peek(0, 2) {
		c.take("Text", 2+c.peek(0, 2), func(b []byte) string { return quoted(b[2:]) })
	}
}

func (c *cursor) subOptions() {
	for c.left() >= 4+c.peek(2, 2) {
		c.take(fmt.Sprintf("Sub-option %d", c.peek(0, 2)), 4+c.peek(2, 2), func(b []byte) string { return quoted(b[4:]) })
	}
}

// ntpServer reads RFC 5908 §4.
func (c *cursor) ntpServer() {
	for c.left() > 0 {
		o := c.group("Time source", 4+c.peek(2, 2))
		kind := o.uint("Code", 2)
		o.uint("Length", 2)
		switch kind {
		case 1, 2:
			o.detail("NTP %v", o.addr("Address"))
		case 3:
			o.detail("NTP %s", quote(o.domain("Name")))
		}
		o.remainder("Value", opaque)
	}
}
