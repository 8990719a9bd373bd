package trace

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"strings"
	"time"

	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/trace/internal/dissect"
	"github.com/sixstack/sixstack/trace/internal/page"
)

// maxNamed bounds the addresses of each kind that are known by their node's name.
const maxNamed = 4096

// Node is one host or router of a [Recorder]. It is a [stack.Tracer].
type Node struct {
	recorder *Recorder
	name     string
	lane     *page.Lane
	ports    map[string]*port
	removed  bool
}

var _ stack.Tracer = (*Node)(nil)

// port is one interface of a node.
type port struct {
	node *Node
	name string
	page *page.Port
	// transit is how long the last frame took to get here.
	transit time.Duration
	// What the DHCPv6 client has said of the message that it is about to send.
	dhcpCause   string
	dhcpAttempt int
}

func (n *Node) port(name string) *port {
	if n.ports[name] == nil {
		p := &port{node: n, name: name}
		if n.lane != nil {
			p.page = n.recorder.page.Port(n.lane, name)
		}
		n.ports[name] = p
	}
	return n.ports[name]
}

// Remove says that the node has left the network. Close its stack first, since
// whatever it does later is not recorded. Nobody expects it to hear multicast any
// more, and a live page gives up its lane when it needs the room. Its name is
// free for a new node.
func (n *Node) Remove() {
	r := n.recorder
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed || n.removed {
		return
	}
	n.removed = true
	delete(r.nodes, n.name)
	maps.DeleteFunc(r.byMAC, func(_ nd.MAC, p *port) bool { return p.node == n })
	maps.DeleteFunc(r.byAddr, func(_ netip.Addr, p *port) bool { return p.node == n })
	if n.lane != nil {
		r.page.Leave(n.lane, time.Now())
	}
}

// label names the node, with the interface where it has several.
func (n *Node) label(iface string) string {
	if len(n.ports) > 1 && iface != "" {
		return n.name + "/" + iface
	}
	return n.name
}

func linkOf(f stack.Captured) dissect.Link {
	if f.Bare {
		return dissect.Raw
	}
	return dissect.Ethernet
}

func dissectFrame(f stack.Captured, wantFields bool) *dissect.Packet {
	if f.Bare {
		return dissect.BarePacket(f.Data, wantFields)
	}
	return dissect.Frame(dissect.Ethernet, f.Data, wantFields)
}

// Frame records a frame that the node sent or received.
func (n *Node) Frame(f stack.Captured) {
	r := n.recorder
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed || n.removed {
		return
	}
	p, hash := n.port(f.Interface), r.flights.hash(f.Data)
	var fl *flight
	if !f.Outbound {
		fl = r.flights.find(hash, p, f.Time)
	}
	if fl == nil {
		fl = &flight{hash: hash, at: f.Time, ours: f.Outbound, row: r.record(p, f)}
		r.flights.add(fl)
	}
	if !f.Outbound {
		fl.land(p, f.Time)
	}
}

// record gives every output a frame that is new, and returns its row if it has one.
func (r *Recorder) record(p *port, f stack.Captured) *page.Row {
	r.packets++
	k := page.Packet{
		Packet: dissectFrame(f, r.page != nil && r.page.WantsFields()),
		Number: r.packets, Time: f.Time, Frame: f.Data, Bare: f.Bare,
	}
	k.Stream = r.connections.place(k.Packet)
	here := p.node.label(p.name)
	from, to := k.Src.String(), here
	if k.Why = k.Purpose; f.Outbound {
		k.Why, k.From = p.why(k.Packet, f.Why), p.page
		from, to = here, r.receiver(k.Packet)
		r.introduce(p, k.Packet)
	} else if k.Dst.IsMulticast() {
		to = page.GroupName(k.Dst)
	}
	l := packetLine(k, from, to)
	l.Node, l.Interface = p.node.name, p.name
	if r.capture != nil {
		r.capture.write(p, f, l)
	}
	if k.Protocol == dissect.Other { // the stack's drop tells of it
		return nil
	}
	if r.narrate(l); r.page == nil {
		return nil
	}
	row := r.page.AddPacket(k)
	f.Data = nil // the row has a copy
	r.keep(row, keptLine{l, p, f})
	return row
}

// introduce notes that packets like k come from p.
func (r *Recorder) introduce(p *port, k *dissect.Packet) {
	switch {
	case k.SrcMAC != nd.MAC{}:
		if len(r.byMAC) == maxNamed { // the next packet of each node tells again
			clear(r.byMAC)
		}
		r.byMAC[k.SrcMAC] = p
	case len(r.byAddr) < maxNamed:
		r.byAddr[k.Src] = cmp.Or(r.byAddr[k.Src], p)
	}
}

// receiver names the next hop of a packet as well as it can.
func (r *Recorder) receiver(k *dissect.Packet) string {
	if p := cmp.Or(r.byMAC[k.DstMAC], r.byAddr[k.Dst]); p != nil {
		return p.node.label(p.name)
	}
	return page.GroupName(k.Dst)
}

// why improves on the stack's reason where the stack cannot know better: to it,
// DHCPv6 and DNS are programs that write datagrams.
func (p *port) why(k *dissect.Packet, given string) string {
	if k.DHCP != nil && k.DHCP.Relays == 0 && p.dhcpAttempt > 0 {
		cause, attempt := p.dhcpCause, p.dhcpAttempt
		p.dhcpCause, p.dhcpAttempt = "", 0
		if attempt > 1 {
			return fmt.Sprintf("the retransmission timer fired with no usable answer, so this is attempt %d (RFC 9915 §15)", attempt)
		}
		if cause != "" {
			return cause + ", so " + k.Purpose
		}
	}
	_, rule, cited := strings.Cut(k.Purpose, " (RFC")
	switch {
	case k.Protocol == dissect.IPv4 && cited && strings.Contains(given, "(RFC"): // the stack cites IPv6's rule
		reason, _, _ := strings.Cut(given, " (RFC")
		return reason + " (RFC" + rule
	case strings.Contains(given, "(RFC") || !cited:
		return given
	case given == "" || k.Protocol == dissect.DHCPv6 || k.Protocol == dissect.DNS:
		return k.Purpose
	}
	return given + " (RFC" + rule
}
