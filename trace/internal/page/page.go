// Package page draws a run as one self-contained HTML page.
//
// The Go side collects rows, works out who each packet was for and whether it
// got there, and writes the result as JSON into the page. The files in web/ draw
// it. They put text into the document only as text, and the page's content
// security policy lets nothing else run or load.
//
// A page either holds a run from its start until it is full, or is live. A live
// page holds the recent past (see window.go), and its script keeps asking what
// has changed (see snapshot.go).
package page

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sixstack/sixstack/trace/internal/diagnose"
	"github.com/sixstack/sixstack/trace/internal/dissect"
	"github.com/sixstack/sixstack/trace/internal/plain"
)

// The page ends when it has MaxPackets packets, or reaches one of the limits
// that only unusual traffic does.
const (
	MaxPackets = 20_000
	maxEvents  = 40_000
	maxWeight  = 64 << 20 // roughly the bytes of the page
)

// Of each frame the page keeps the headers and the start of the data.
const (
	maxFrameBytes = 2048
	maxDataBytes  = 64
)

// Page collects a run. It is not safe for concurrent use.
type Page struct {
	title      string
	subjects   []dissect.Protocol
	start, end time.Time

	// A live page has its rows in the window, and their fields nowhere.
	window *window

	rows            []*Row
	packets, weight int
	leftOut         struct{ packets, events int }
	fields          fieldTable

	network
	timeline
	flows
}

// New returns an empty page. Its subjects are the protocols that it is about.
func New(title string, subjects ...string) *Page {
	p := &Page{title: cmp.Or(title, "sixstack"), network: newNetwork(), timeline: newTimeline(), flows: newFlows()}
	for _, name := range subjects {
		p.subjects = append(p.subjects, dissect.Protocol(name))
	}
	return p
}

// Row is a packet, a state change or a note, as the script reads it.
type Row struct {
	// Kind is "packet", "event", "note", or "gap" for what a live page left out.
	Kind     string           `json:"kind"`
	Time     float64          `json:"time"`
	Lane     int              `json:"lane"`
	Protocol dissect.Protocol `json:"protocol,omitzero"`
	Title    string           `json:"title"`
	Details  []string         `json:"details,omitzero"`
	Why      string           `json:"why,omitzero"`
	Via      string           `json:"via,omitzero"`
	// Tone colours an event: an address's state, or "bad".
	Tone string `json:"tone,omitzero"`

	Number  int      `json:"number,omitzero"`
	Src     string   `json:"src,omitzero"`
	Dst     string   `json:"dst,omitzero"`
	Group   string   `json:"group,omitzero"`
	Problem string   `json:"problem,omitzero"`
	Ends    []end    `json:"ends,omitzero"`
	Size    int      `json:"size,omitzero"`
	Bytes   []byte   `json:"bytes,omitzero"`
	Fields  []int    `json:"fields,omitzero"`
	TCP     *segment `json:"tcp,omitzero"`

	route route
	cue   cue
	kept
}

// Packet is a frame to draw.
type Packet struct {
	*dissect.Packet
	Number int
	Time   time.Time
	Frame  []byte
	// Bare is set if Frame has no Ethernet header. Only a live page needs to know.
	Bare bool
	Why  string
	// From is the recorded port that sent it. If nil, its addresses decide, and
	// Sender may name a new lane.
	From   *Port
	Sender string
	// Stream places a TCP segment.
	Stream Stream
}

// Event is a state change in a lane, or without one, a note across all.
type Event struct {
	Time                  time.Time
	Lane                  *Lane
	Protocol              dissect.Protocol
	Title, Why, Via, Tone string
}

// Full reports whether the page has reached its limit.
func (p *Page) Full() bool {
	return p.packets >= MaxPackets || len(p.rows)-p.packets >= maxEvents || p.weight >= maxWeight
}

// WantsFields reports whether AddPacket would use a packet's Fields.
func (p *Page) WantsFields() bool { return p.window == nil && !p.Full() }

// Start sets the page's clock, before the first row.
func (p *Page) Start(t time.Time) { p.start = t }

func (p *Page) since(t time.Time) float64 { return t.Sub(p.start).Seconds() }

func (p *Page) add(at time.Time, r *Row, c class) {
	r.Time, r.Title, r.Why, r.Via = p.since(at), plain.Text(r.Title), plain.Text(r.Why), plain.Text(r.Via)
	if at.After(p.end) {
		p.end = at
	}
	if p.window != nil {
		p.window.add(r, c)
		return
	}
	if r.Kind == "packet" {
		p.packets++
	}
	p.rows, p.weight = append(p.rows, r), p.weight+r.weight()
}

func (r *Row) weight() int {
	return 200 + len(r.Title) + len(r.Why) + len(strings.Join(r.Details, "")) + 2*len(r.Bytes) + 6*len(r.Fields) + len(r.frame)
}

// AddEvent adds a row and returns it, or returns nil if the page has no room.
func (p *Page) AddEvent(e Event) *Row {
	if p.Full() || !p.admit(e.Time, e.class(), e.conversation()) {
		p.leftOut.events++
		return nil
	}
	r := &Row{Kind: "note", Protocol: e.Protocol, Title: e.Title, Why: e.Why, Via: e.Via, Tone: e.Tone}
	if e.Lane != nil {
		r.Kind, r.Lane = "event", e.Lane.index
	}
	p.add(e.Time, r, e.class())
	return r
}

// AddPacket adds a row and returns it, or returns nil if the page has no room.
func (p *Page) AddPacket(k Packet) *Row {
	if p.Full() || !p.admit(k.Time, classOf(k.Protocol), k.conversation()) {
		p.leftOut.packets++
		return nil
	}
	r := &Row{
		Kind: "packet", Protocol: k.Protocol, Title: k.Title, Why: k.Why, Number: k.Number, Problem: plain.Text(k.Problem),
		Src: k.Src.String(), Dst: k.Dst.String(), Size: len(k.Frame), cue: cueOf(k.Packet),
	}
	shown := min(len(k.Frame), k.DataAt+maxDataBytes, maxFrameBytes)
	if p.window == nil {
		before := p.fields.weight
		r.Bytes, r.Fields = slices.Clone(k.Frame[:shown]), p.fields.intern(k.Fields)
		p.weight += p.fields.weight - before
	} else {
		r.frame, r.bare = slices.Clone(k.Frame), k.Bare
		r.Bytes = r.frame[:shown]
	}
	if k.Dst.IsMulticast() {
		r.Group = GroupName(k.Dst)
	}
	for _, d := range k.Details {
		r.Details = append(r.Details, plain.Text(d))
	}
	r.route = p.route(k)
	r.Lane, r.Via = r.route.from.lane.index, r.route.from.name
	r.TCP = p.segment(k, r.route.from.lane)
	p.infer(k, r.route.from.lane)
	p.add(k.Time, r, classOf(k.Protocol))
	return r
}

var (
	allNodes     = netip.IPv6LinkLocalAllNodes()
	allRouters   = netip.IPv6LinkLocalAllRouters()
	mldRouters   = netip.MustParseAddr("ff02::16")
	dhcpAgents   = netip.MustParseAddr("ff02::1:2")
	dhcpServers  = netip.MustParseAddr("ff05::1:3")
	groupsByName = map[netip.Addr]string{
		allNodes: "all nodes", allRouters: "all routers", mldRouters: "MLD routers",
		dhcpAgents: "DHCPv6 agents", dhcpServers: "DHCPv6 servers",
	}
)

// GroupName returns the name of a well-known group, or else the address.
func GroupName(addr netip.Addr) string {
	if name, ok := groupsByName[addr]; ok {
		return name
	}
	return addr.String()
}

// Remarks are what is known only at the end of a run.
type Remarks struct {
	Notices  []string
	Findings []diagnose.Finding
}
