package trace

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/trace/internal/dissect"
	"github.com/sixstack/sixstack/trace/internal/page"
)

// Event records a decision of the node. Its Detail may be of a type of your own.
func (n *Node) Event(e stack.Event) {
	r := n.recorder
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed || n.removed {
		return
	}
	if r.page != nil {
		n.chart(e)
	}
	switch d := e.Detail.(type) {
	case client.SentEvent: // it becomes the reason of that packet
		n.port(e.Interface).dhcpAttempt = d.Attempt
		return
	case client.StateEvent:
		n.port(e.Interface).dhcpCause = d.Reason
	case stack.ConfigEvent: // it repeats the client's events
		return
	case stack.DropEvent:
		// Once a cable is pulled, a switch floods what was meant for it. That is no trouble of the others.
		if isLive := r.kept != nil; isLive && d.Counter == drop.OtherMAC.Name() {
			return
		}
	case tcp.Event:
		if d.Why == "" { // a sample for the plot
			return
		}
	}
	message := e.Detail.String()
	if rule := ruleOf(e.Detail); rule != "" && !strings.Contains(message, "(RFC") {
		message += " (" + rule + ")"
	}
	l := line{Time: e.Time, Interface: e.Interface, Kind: e.Detail.Kind(), Protocol: protocolOf(e.Detail), Message: message, Detail: e.Detail}
	r.tell(n, l, rowOf(e.Detail, message))
}

// chart feeds the page's timeline and plot.
func (n *Node) chart(e stack.Event) {
	switch p := n.recorder.page; d := e.Detail.(type) {
	case nd.AddressEvent:
		p.Address(n.lane, e.Time, d.Address)
	case tcp.Event:
		p.Window(e.Time, d.Local, d.Remote, d.Window, d.Threshold, d.PacingRate)
	case client.LeaseEvent:
		if d.Type != dhcpv6.IAPD {
			d.Prefix = netip.PrefixFrom(d.Addr, 128)
		}
		p.Lease(n.lane, e.Time, dissect.Lease{
			Prefix: d.Prefix, T1: d.T1.Duration(), T2: d.T2.Duration(), Preferred: d.Preferred.Duration(), Valid: d.Valid.Duration(),
		})
	}
}

func protocolOf(d stack.Detail) dissect.Protocol {
	if dropped, ok := d.(stack.DropEvent); ok {
		layer, _, _ := strings.Cut(dropped.Counter, ".")
		return cmp.Or(protocolsByWord[layer], dissect.IPv6)
	}
	word, _, _ := strings.Cut(d.Kind(), "-")
	return protocolsByWord[word]
}

// protocolsByWord places an event by the first word of its kind, and a drop by
// that of its counter. An event that is not here passes every filter.
var protocolsByWord = map[string]dissect.Protocol{
	"nd": dissect.ND, "address": dissect.ND, "neighbor": dissect.ND, "router": dissect.ND, "route": dissect.ND,
	"redirect": dissect.ND, "nat64": dissect.ND, "prefer": dissect.ND,
	"dhcp": dissect.DHCPv6, "config": dissect.DHCPv6, "served": dissect.DHCPv6,
	"dns": dissect.DNS, "mld": dissect.MLD, "tcp": dissect.TCP, "udp": dissect.UDP,
	"icmpv6": dissect.ICMPv6, "path": dissect.ICMPv6, "ipv4": dissect.IPv4,
}

// ruleOf gives the RFC section for events that do not carry their own.
func ruleOf(d stack.Detail) string {
	switch d := d.(type) {
	case nd.RouterEvent:
		return "RFC 4861 §6.3.4"
	case nd.RouteEvent:
		if d.Learned {
			return "RFC 4861 §6.3.4"
		}
	case nd.DNSEvent:
		return "RFC 8106 §5.3.1"
	case client.OptionsEvent:
		return "RFC 9915 §18.2.10"
	case client.LeaseEvent:
		if d.Change == client.LeaseBound || d.Change == client.LeaseRenewed {
			return "RFC 9915 §18.2.10.1"
		}
	}
	return ""
}

// rowOf splits a message into what happened and why.
func rowOf(d stack.Detail, message string) (row page.Event) {
	var split bool
	if row.Title, row.Why, split = strings.Cut(message, ": "); !split {
		if title, rule, cited := strings.Cut(message, " (RFC"); cited {
			row.Title, row.Why = title, "(RFC"+rule
		}
	}
	switch d := d.(type) {
	case nd.AddressEvent:
		row.Tone = string(d.State)
	case stack.DropEvent, client.DropEvent, stack.ConfigFailedEvent:
		row.Tone = "bad"
	case tcp.Event:
		row.Title = fmt.Sprintf("TCP port %d is %v", d.Local.Port(), d.To)
		if d.From == d.To {
			row.Title = fmt.Sprintf("TCP port %d", d.Local.Port())
		}
	}
	return row
}

// ServerEvent records what a DHCPv6 server on the node did to a lease. Use it as
// [server.Config.OnEvent].
func (n *Node) ServerEvent(e server.Event) {
	d := serverEvent{Change: e.Kind.String(), Lease: e.Lease.Prefix, Client: e.Lease.Client, Name: e.Lease.Name}
	if e.Err != nil {
		d.Error = e.Err.Error()
	}
	n.Event(stack.Event{Time: time.Now(), Detail: d})
}

type serverEvent struct {
	Change string       `json:"change"`
	Lease  netip.Prefix `json:"lease,omitzero"`
	Client dhcpv6.DUID  `json:"client,omitzero"`
	Name   string       `json:"name,omitzero"`
	Error  string       `json:"error,omitzero"`
}

func (serverEvent) Kind() string { return "dhcp-server" }

func (e serverEvent) String() string {
	if !e.Lease.IsValid() {
		return strings.TrimSuffix("DHCPv6 server "+e.Change+": "+e.Error, ": ")
	}
	text := fmt.Sprintf("lease %v %s: client %v", dissect.Lease{Prefix: e.Lease}, e.Change, e.Client)
	if e.Name != "" {
		text += fmt.Sprintf(", named %q", e.Name)
	}
	return text
}
