// Package dad decides whether a tentative address is unique: it asks who has the
// address, and takes silence for an answer (Duplicate Address Detection, RFC 4862 §5.4).
//
// Package nd does what comes before and after: the random delay, the validation of
// messages, and assigning the address or giving it up.
package dad

import (
	"net/netip"
	"time"
)

// Detection is the progress of DAD on one address.
type Detection struct {
	// Target is the tentative address, and SolicitedNode its solicited-node multicast address.
	Target, SolicitedNode netip.Addr
	// Transmits is DupAddrDetectTransmits.
	Transmits int
	// Nonce tells our probes from those of others (RFC 7527). It is empty if that is turned off.
	Nonce string

	sent int // probes so far
}

// Link is what a [Detection] can do.
type Link interface {
	// JoinSolicitedNode joins the target's group. Repeating it is harmless.
	JoinSolicitedNode()
	// Solicit sends a Neighbor Solicitation.
	Solicit(Solicitation)
	// SetTimer asks for one [Timer] event, in place of any that is still to come.
	SetTimer(after time.Duration)
	// RetransTimer returns the link's value, which routers may change.
	RetransTimer() time.Duration
}

// Solicitation is a Neighbor Solicitation to be sent. An empty Nonce is left out.
type Solicitation struct {
	Source, Destination, Target netip.Addr
	Nonce                       string
}

// Event is something that happens to a tentative address.
type Event struct {
	Kind Kind
	// Source and Nonce are those of a message. Nonce is empty if it has none.
	Source netip.Addr
	Nonce  string
}

// Kind says what has happened.
type Kind int

// The kinds of events. A message is valid, and its target is the tentative address.
const (
	Timer Kind = iota // the first one says that the random delay is over
	NeighborSolicitation
	NeighborAdvertisement
)

// Verdict is what is known of the address.
type Verdict int

// The verdicts. After any but the first, no event follows.
const (
	Tentative Verdict = iota
	Unique
	Duplicate
)

// Step acts on one event.
func (d *Detection) Step(link Link, e Event) Verdict {
	switch {
	case e.Kind == NeighborAdvertisement: // RFC 4862 §5.4.4
		return Duplicate
	case e.Kind == NeighborSolicitation:
		// Some links hand our own multicast back. The source MAC cannot tell: a clone
		// of this machine would have the same one.
		isOurs := e.Nonce != "" && e.Nonce == d.Nonce // RFC 7527 §4.2
		if e.Source.IsUnspecified() && !isOurs {      // RFC 4862 §5.4.3
			return Duplicate
		}
		return Tentative
	case d.sent == d.Transmits:
		return Unique
	}
	// Join first, or a snooping switch would keep another node's probe from us (RFC 4862 §5.4.2).
	link.JoinSolicitedNode()
	link.Solicit(Solicitation{Source: netip.IPv6Unspecified(), Destination: d.SolicitedNode, Target: d.Target, Nonce: d.Nonce})
	link.SetTimer(link.RetransTimer())
	d.sent++
	return Tentative
}
