package client

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

// Binding is all that a link has from one server.
type Binding struct {
	Server Server `json:"server"`
	IAs    []IA   `json:"ias"`
	// Options are the server's configuration options, in wire form.
	Options []byte `json:"options,omitempty"`
	// PrefixOnly says that the server is not asked for addresses, under
	// [Config.PrefixOnlyFallback].
	PrefixOnly bool `json:"prefix_only,omitempty"`
	// SavedAt is the date at which it was stored, by which the next run can tell
	// that the clock has gone back.
	SavedAt time.Time `json:"saved_at,omitzero"`
}

// Server is what the client knows of a server.
type Server struct {
	DUID dhcpv6.DUID `json:"duid"`
	// Unicast is the address from its Server Unicast option.
	Unicast netip.Addr `json:"unicast,omitzero"`
	// ReconfigureKey signs its Reconfigure messages.
	ReconfigureKey []byte `json:"reconfigure_key,omitempty"`
	// AuthRealm and AuthKeyID name its choice among [Config.AuthKeys].
	AuthRealm string `json:"auth_realm,omitempty"`
	AuthKeyID uint32 `json:"auth_key_id,omitempty"`
	// Replay is the last replay detection value that it sent.
	Replay uint64 `json:"replay,omitempty,string"`
	// ClientAddr is the link-local address at which it last heard from us.
	ClientAddr netip.Addr `json:"client_addr,omitzero"`

	ignoresUnicast bool
}

// IA is an identity association. In all its times, zero means never.
type IA struct {
	Type dhcpv6.IAType `json:"type"`
	ID   uint32        `json:"id"`
	// T1 is when to Renew. An empty IA is asked for again then, and an IA_TA replaced.
	T1 time.Time `json:"t1,omitzero"`
	// T2 is when to Rebind.
	T2     time.Time `json:"t2,omitzero"`
	Leases []Lease   `json:"leases,omitempty"`
	// Spent marks an IA that is left to expire: an IA_TA that has been replaced,
	// or another that the link no longer wants.
	Spent bool `json:"spent,omitempty"`

	// retryInterval is the last pause after a server passed over this IA.
	retryInterval time.Duration
	// ended is the lease that a server last ended with lifetimes of zero. The
	// client names it when it next asks, since some servers then give it back.
	ended netip.Prefix
}

// Lease is a delegated prefix, or an address as a /128.
type Lease struct {
	Prefix         netip.Prefix `json:"prefix"`
	PreferredUntil time.Time    `json:"preferred_until,omitzero"`
	ValidUntil     time.Time    `json:"valid_until,omitzero"`
	// Excluded is the part of a delegated prefix that is not ours (RFC 6603).
	Excluded netip.Prefix `json:"excluded,omitzero"`
	// OnLinkBits is the prefix length from option 251.
	OnLinkBits int `json:"on_link_bits,omitempty"`
}

func (b Binding) clone() Binding {
	b.IAs = slices.Clone(b.IAs)
	for i := range b.IAs {
		b.IAs[i].Leases = slices.Clone(b.IAs[i].Leases)
	}
	return b
}

func (b *Binding) hasLeases() bool { return slices.ContainsFunc(b.IAs, IA.hasLeases) }

// validAt reports whether some lease is still valid at t.
func (b *Binding) validAt(t time.Time) bool {
	return slices.ContainsFunc(b.IAs, func(ia IA) bool {
		return slices.ContainsFunc(ia.Leases, func(l Lease) bool { return !due(l.ValidUntil, t) })
	})
}

func (b *Binding) find(t dhcpv6.IAType, id uint32) *IA {
	if i := slices.IndexFunc(b.IAs, func(ia IA) bool { return ia.Type == t && ia.ID == id }); i >= 0 {
		return &b.IAs[i]
	}
	return nil
}

// timers returns the earliest T1 and T2, so that one exchange renews every IA
// (RFC 9915 §18.2.4).
func (b *Binding) timers() (t1, t2 time.Time) {
	for _, ia := range b.IAs {
		if ia.renewable() {
			t1, t2 = earliest(t1, ia.T1), earliest(t2, ia.T2)
		}
	}
	return t1, t2
}

func (ia IA) hasLeases() bool { return len(ia.Leases) > 0 }
func (ia IA) renewable() bool { return ia.hasLeases() && ia.Type != dhcpv6.IATA && !ia.Spent }

// requestable leaves out an IA whose leases are not to be extended.
func (ia IA) requestable() bool { return !ia.hasLeases() || ia.renewable() }

func (ia IA) index(p netip.Prefix) int {
	return slices.IndexFunc(ia.Leases, func(l Lease) bool { return l.Prefix == p })
}

// option returns the IA as a client sends it, with every time zero (RFC 9915 §21.4).
func (ia IA) option() dhcpv6.IA {
	o := dhcpv6.IA{Type: ia.Type, ID: ia.ID}
	for _, l := range ia.Leases {
		if ia.Type == dhcpv6.IAPD {
			o.Options = append(o.Options, dhcpv6.IAPrefix{Prefix: l.Prefix})
		} else {
			o.Options = append(o.Options, dhcpv6.IAAddress{Addr: l.Prefix.Addr()})
		}
	}
	return o
}

// releaseOption is option with the exclusions, which a Release repeats (RFC 6603 §6.1).
func (ia IA) releaseOption() dhcpv6.IA {
	o := ia.option()
	for i, l := range ia.Leases {
		if exclude, err := dhcpv6.NewPrefixExclude(l.Prefix, l.Excluded); err == nil {
			o.Options[i] = dhcpv6.IAPrefix{Prefix: l.Prefix, Options: dhcpv6.Options{exclude}}
		}
	}
	return o
}

// usable rejects what no server may hand out.
func (l Lease) usable() bool {
	addr := l.Prefix.Addr()
	_, err := dhcpv6.NewPrefixExclude(l.Prefix, l.Excluded)
	exclusionFits := !l.Excluded.IsValid() || err == nil
	return addr.IsGlobalUnicast() && addr.Is6() && !addr.Is4In6() && exclusionFits && l.OnLinkBits >= 0 && l.OnLinkBits <= 128
}

// earliest and due take the zero time as never.
func earliest(a, b time.Time) time.Time {
	bIsSooner := !b.IsZero() && b.Before(a)
	if a.IsZero() || bIsSooner {
		return b
	}
	return a
}

func due(t, now time.Time) bool { return !t.IsZero() && !now.Before(t) }

func remaining(t, now time.Time) dhcpv6.Seconds {
	if t.IsZero() {
		return dhcpv6.Infinity
	}
	return dhcpv6.SecondsOf(t.Sub(now))
}
