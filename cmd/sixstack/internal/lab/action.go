package lab

import "net/netip"

// Verb says what an [Action] does, and so which of its fields count.
type Verb string

// The verbs, each with its fields.
const (
	// Pull and Plug: Node, and Link if only one of a router's cables is meant.
	Pull Verb = "pull"
	Plug Verb = "plug"
	// SetLink: Link, and any of Loss, Delay and MTU.
	SetLink Verb = "set-link"
	// AddHost: Name, and Mode, by default [ModeAuto].
	AddHost Verb = "add-host"
	// AddTwin: Node, whose address the twin claims, and perhaps the twin's Name.
	AddTwin Verb = "add-twin"
	// RemoveHost: Node.
	RemoveHost Verb = "remove-host"
	// SetFlags: Managed, Other or both.
	SetFlags Verb = "set-flags"
	// StopDHCP and StartDHCP concern the home router's server.
	StopDHCP  Verb = "stop-dhcp"
	StartDHCP Verb = "start-dhcp"
	// SetLifetime: Lifetime.
	SetLifetime Verb = "set-lifetime"
	// Renumber: Prefix, by default the next in turn.
	Renumber Verb = "renumber"
	// Ping: Node, Target, and perhaps Size and Count.
	Ping Verb = "ping"
	// Download: Node, Target, and perhaps Size and Congestion.
	Download Verb = "download"
)

// Action is something that the student does to the network.
type Action struct {
	Verb Verb   `json:"verb"`
	Node string `json:"node,omitzero"`
	Link string `json:"link,omitzero"`

	// These have the units of a [Link]. Nil leaves a value as it is.
	Loss  *float64 `json:"loss,omitzero"`
	Delay *float64 `json:"delay,omitzero"`
	MTU   *int     `json:"mtu,omitzero"`

	Name string `json:"name,omitzero"`
	Mode Mode   `json:"mode,omitzero"`

	// Nil leaves a flag as it is.
	Managed *bool `json:"managed,omitzero"`
	Other   *bool `json:"other,omitzero"`

	// Lifetime is a valid lifetime in seconds, from 60 to 5,400.
	Lifetime int `json:"lifetime,omitzero"`
	// Prefix is a /48.
	Prefix netip.Prefix `json:"prefix,omitzero"`

	// Target is a node, or else a name to look up, or an IPv6 or IPv4 address.
	Target string `json:"target,omitzero"`
	// Size is the bytes of data in a ping, by default 56, or in a download, by
	// default 200,000.
	Size int `json:"size,omitzero"`
	// Count is how many pings are sent, a second apart: by default 3.
	Count int `json:"count,omitzero"`
	// Congestion is the sender's: "cubic", the default, "reno" or "bbr".
	Congestion string `json:"congestion,omitzero"`
}
