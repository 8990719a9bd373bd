package page

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/trace/internal/dissect"
)

const (
	maxTracks = 200
	// maxHistory is how many changes, and marks, a track of a live page keeps.
	maxHistory = 32
	// dadTime is how long an address stays tentative after its probe.
	dadTime = time.Second
	// longest is the most of a lifetime that is drawn; beyond it is "forever".
	longest = 10 * 365 * 24 * time.Hour
)

// track is the life of one address or prefix in one lane.
type track struct {
	Lane    int      `json:"lane"`
	Name    string   `json:"name"`
	Origin  string   `json:"origin"`
	Changes []change `json:"changes"`
	Marks   []mark   `json:"marks,omitzero"`

	// When the state will change by itself, or zero. A recorded node announces
	// each change of an address, so there these only foretell the future.
	assigned, deprecated, invalid float64
	announced                     bool
}

type change struct {
	Time  float64         `json:"time"`
	State nd.AddressState `json:"state"`
}

// mark is a T1 or a T2.
type mark struct {
	Time float64 `json:"time"`
	Name string  `json:"name"`
	// Cancelled is set if the lease was renewed or ended before then.
	Cancelled bool `json:"cancelled,omitzero"`
}

type trackKey struct {
	lane   *Lane
	prefix netip.Prefix
}

type timeline struct {
	tracks      []*track
	trackIndex  map[trackKey]*track
	tracksAbove bool // some were left out
	// tracksRevision is that of a live page when a track last changed.
	tracksRevision int
}

func newTimeline() timeline { return timeline{trackIndex: map[trackKey]*track{}} }

// track returns a track that is up to date. Past the limits it is not drawn.
func (p *Page) track(l *Lane, prefix netip.Prefix, origin string, now float64) *track {
	key := trackKey{l, prefix}
	t := p.trackIndex[key]
	if p.window != nil {
		p.makeRoomFor(t, now)
	}
	switch {
	case p.Full():
		return &track{}
	case t == nil && len(p.tracks) == maxTracks:
		p.tracksAbove = true
		return &track{}
	case t == nil:
		t = &track{Lane: l.index, Name: dissect.Lease{Prefix: prefix}.String(), Origin: origin, Changes: []change{}}
		p.trackIndex[key], p.tracks = t, append(p.tracks, t)
	case !t.announced:
		t.age(now)
	}
	if p.window == nil {
		p.weight += 100
	}
	return t
}

// makeRoomFor lets a live page forget the past of a track that is about to
// change, or a whole track that has ended for one that is new, and so nil.
func (p *Page) makeRoomFor(t *track, now float64) {
	p.tracksRevision = p.window.next()
	if t != nil {
		t.Changes = slices.Delete(t.Changes, 0, max(len(t.Changes)-maxHistory, 0))
		t.Marks = slices.Delete(t.Marks, 0, max(len(t.Marks)-maxHistory, 0))
		return
	}
	if len(p.tracks) < maxTracks {
		return
	}
	ended := func(t *track) bool {
		expired := t.invalid != 0 && t.invalid <= now
		return expired || t.state() == nd.Invalid || t.state() == nd.Duplicate
	}
	oldest := p.tracks[max(slices.IndexFunc(p.tracks, ended), 0)]
	p.dropTracks(func(t *track) bool { return t == oldest })
}

func (l *timeline) dropTracks(unwanted func(*track) bool) {
	l.tracks = slices.DeleteFunc(l.tracks, unwanted)
	maps.DeleteFunc(l.trackIndex, func(_ trackKey, t *track) bool { return unwanted(t) })
}

func (t *track) state() nd.AddressState {
	if len(t.Changes) == 0 {
		return nd.Invalid
	}
	return t.Changes[len(t.Changes)-1].State
}

func (t *track) enter(now float64, state nd.AddressState) {
	if state != t.state() {
		t.Changes = append(t.Changes, change{now, state})
	}
	if state == nd.Invalid || state == nd.Duplicate {
		t.assigned, t.deprecated, t.invalid = 0, 0, 0
		t.cancelMarks(now)
	}
}

// age makes the changes that time alone brings, up to now.
func (t *track) age(now float64) {
	due := func(at *float64, state nd.AddressState) {
		if when := *at; when != 0 && when <= now {
			*at = 0
			t.enter(when, state)
		}
	}
	due(&t.assigned, nd.Preferred)
	due(&t.deprecated, nd.Deprecated)
	due(&t.invalid, nd.Invalid)
}

func (t *track) cancelMarks(now float64) {
	// A client may renew a little early, and that T1 has still done its job.
	const slack = 0.5
	for i := max(len(t.Marks)-2, 0); i < len(t.Marks); i++ {
		t.Marks[i].Cancelled = t.Marks[i].Cancelled || t.Marks[i].Time > now+slack
	}
}

func single(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr.WithZone(""), 128) }

// Address notes the state that a recorded node gave an address.
func (p *Page) Address(l *Lane, at time.Time, a nd.Address) {
	t := p.track(l, single(a.Addr), string(a.Origin), p.since(at))
	t.announced = true
	t.enter(p.since(at), a.State)
}

// Lease notes new times for a lease. With no valid lifetime it has ended.
func (p *Page) Lease(l *Lane, at time.Time, lease dissect.Lease) {
	now, origin := p.since(at), "delegated"
	if lease.Prefix.IsSingleIP() {
		origin = string(nd.DHCP)
	}
	t := p.track(l, lease.Prefix, origin, now)
	t.announced = l.recorded && lease.Prefix.IsSingleIP()
	t.cancelMarks(now)
	after := func(d time.Duration) float64 {
		if d == 0 || d > longest {
			return 0
		}
		return now + d.Seconds()
	}
	t.deprecated, t.invalid = after(lease.Preferred), after(lease.Valid)
	for _, m := range []mark{{Time: after(lease.T1), Name: "T1"}, {Time: after(lease.T2), Name: "T2"}} {
		if m.Time != 0 && lease.Valid != 0 {
			t.Marks = append(t.Marks, m)
		}
	}
	switch {
	case t.announced:
	case lease.Valid == 0:
		t.enter(now, nd.Invalid)
	case lease.Preferred == 0:
		t.enter(now, nd.Deprecated)
	case t.state() != nd.Tentative:
		t.enter(now, nd.Preferred)
	}
}

// infer reads the addresses of nodes that are not recorded from their packets.
func (p *Page) infer(k Packet, from *Lane) {
	now := p.since(k.Time)
	if target, ok := k.Probe(); ok && !from.recorded {
		t := p.track(from, single(target), "probed", now)
		t.enter(now, nd.Tentative)
		t.assigned = now + dadTime.Seconds()
	}
	switch m := k.DHCP; {
	case k.Problem != "":
	case k.ICMP != nil && k.ICMP.Type == dissect.NeighborAdvert:
		for _, l := range p.lanes {
			if t := p.trackIndex[trackKey{l, single(k.ICMP.Target)}]; t != nil && l != from && now <= t.assigned {
				p.track(l, single(k.ICMP.Target), "", now).enter(now, nd.Duplicate)
			}
		}
	case m == nil || m.Relays > 0:
	case m.Type == dhcpv6.Reply:
		for _, lease := range m.Leases {
			if to := p.addressee(k.DstMAC, k.Dst); to != nil && !to.lane.recorded {
				p.Lease(to.lane, k.Time, lease)
			}
		}
	case m.Type == dhcpv6.Release && !from.recorded:
		for _, lease := range m.Leases {
			p.Lease(from, k.Time, dissect.Lease{Prefix: lease.Prefix})
		}
	}
}

// foretell returns a copy of every track, aged to its end. The script draws what
// lies beyond the run as the future.
func (p *Page) foretell() []track {
	tracks := make([]track, len(p.tracks))
	for i, original := range p.tracks {
		t := &tracks[i]
		*t = *original
		t.Changes, t.Marks = slices.Clone(t.Changes), slices.Clone(t.Marks)
		if t.announced && t.state() == nd.Deprecated {
			t.deprecated = 0
		}
		t.age(max(t.assigned, t.deprecated, t.invalid))
	}
	return tracks
}
