package diagnose

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/trace/internal/dissect"
)

const (
	maxRouters = 256 // all pairs are compared
	// skew is what two routers' lifetimes may differ by (RFC 4861 §6.2.7).
	skew = 30 * time.Second
	// maxAdvertInterval is the default of MaxRtrAdvInterval (RFC 4861 §6.2.1).
	maxAdvertInterval = 10 * time.Minute
)

// setting is one value that routers should agree on (RFC 4861 §6.2.7).
type setting struct {
	name, value string
	// A lifetime has these too, since it may count down.
	lifetime time.Duration
	ends     time.Time
	// changed is the packet in which its router last gave it a new value.
	changed int
}

func (a setting) agrees(b setting) bool {
	if a.ends.IsZero() {
		return a.value == b.value
	}
	return (a.lifetime-b.lifetime).Abs() <= skew || a.ends.Sub(b.ends).Abs() <= skew
}

// settingsOf leaves out what the router leaves open.
func settingsOf(s Sighting) (all []setting) {
	add := func(name, value string, given bool) {
		if given {
			all = append(all, setting{name: name, value: value})
		}
	}
	bit, a := map[bool]string{false: "0", true: "1"}, s.ICMP.Advert
	// A stub router, as for Thread, only adds a route. Its clear flags take nothing
	// from what hosts have heard of DHCPv6 (RFC 4861 §6.3.4).
	isDefault := a.Lifetime > 0
	add("the M flag", bit[s.ICMP.Managed], s.ICMP.Managed || isDefault)
	add("the O flag", bit[s.ICMP.Other], s.ICMP.Other || isDefault)
	add("the hop limit", strconv.Itoa(int(a.HopLimit)), a.HopLimit != 0)
	add("the MTU", fmt.Sprint(a.MTU), a.MTU != 0)
	add("the reachable time", a.Reachable.String(), a.Reachable != 0)
	add("the retransmission timer", a.Retrans.String(), a.Retrans != 0)
	for _, p := range a.Prefixes {
		addLifetime := func(kind string, d time.Duration) {
			all = append(all, setting{name: fmt.Sprintf("the %s lifetime of %v", kind, p.Prefix), value: dissect.Lifetime(d), lifetime: d, ends: s.Time.Add(d)})
		}
		addLifetime("valid", p.Valid)
		addLifetime("preferred", p.Preferred)
	}
	return all
}

type routerID struct {
	onLink
	mac nd.MAC // routers that stand in for each other share an address
}

// router is what one router said last.
type router struct {
	routerID
	packet   int
	at       time.Time
	advert   dissect.Advert
	settings []setting
	// wasDefault is set if it ever had a lifetime.
	wasDefault bool
}

func (r *router) String() string {
	if r.mac == (nd.MAC{}) {
		return r.addr.String()
	}
	return fmt.Sprintf("%v (%v)", r.addr, r.mac)
}

func (r *router) setting(name string) (setting, bool) {
	if i := slices.IndexFunc(r.settings, func(s setting) bool { return s.name == name }); i >= 0 {
		return r.settings[i], true
	}
	return setting{}, false
}

// present reports whether r has neither taken its leave (RFC 4861 §6.2.5) nor
// been silent for too long.
func (r *router) present(at time.Time) bool {
	left := r.wasDefault && r.advert.Lifetime == 0
	return !left && at.Sub(r.at) <= cmp.Or(r.advert.Lifetime, maxAdvertInterval)
}

// sharesLink needs a common prefix where the capture does not tell links apart.
func (r *router) sharesLink(other *router) bool {
	if r.link != other.link {
		return false
	}
	return !r.link.several || slices.ContainsFunc(r.advert.Prefixes, func(p dissect.Prefix) bool {
		return slices.ContainsFunc(other.advert.Prefixes, func(q dissect.Prefix) bool { return p.Prefix == q.Prefix })
	})
}

// routers finds those that contradict each other.
type routers struct{ *table[routerID, router] }

func newRouters() routers { return routers{newTable[routerID, router](maxRouters)} }

func (t routers) see(s Sighting) {
	id := routerID{onLink{s.link(), s.Src}, s.SrcMAC}
	r, _ := t.entry(id)
	settings := settingsOf(s)
	for i, now := range settings {
		if before, ok := r.setting(now.name); ok && before.agrees(now) {
			settings[i].changed = before.changed
		} else if ok {
			settings[i].changed = s.Number
		}
	}
	*r = router{id, s.Number, s.Time, s.ICMP.Advert, settings, r.wasDefault || s.ICMP.Advert.Lifetime > 0}
}

// prefer reports whether any router still offered prefix at that time, or did later.
func (t routers) prefer(prefix netip.Prefix, at time.Time) bool {
	return slices.ContainsFunc(t.values(), func(r *router) bool {
		return r.present(at) && slices.ContainsFunc(r.advert.Prefixes, func(p dissect.Prefix) bool { return p.Prefix == prefix && p.Preferred > 0 })
	})
}

// findings names each router at most once as the later of a pair.
func (t routers) findings() (all []Finding) {
	byLastHeard := t.values()
	for i, later := range byLastHeard {
		for _, earlier := range byLastHeard[:i] {
			if conflicts := conflicts(earlier, later); len(conflicts) > 0 {
				all = append(all, finding("routers-disagree",
					fmt.Sprintf("Two routers disagree: %v and %v advertise %s (RFC 4861 §6.2.7).", earlier, later, strings.Join(conflicts, ", and ")),
					"Hosts switch between the values with each advertisement. Give both routers the same settings; "+
						"if one is not yours, remove it, or block it with the switch's RA Guard.", earlier.packet, later.packet))
				break
			}
		}
	}
	return all
}

func conflicts(earlier, later *router) (all []string) {
	const most = 6
	// One MAC with a new address is a router that has changed it (RFC 4861 §6.2.8).
	sameRouter := earlier.mac == later.mac && earlier.mac != nd.MAC{}
	bothPresent := earlier.present(later.at) && later.present(earlier.at)
	if sameRouter || !bothPresent || !earlier.sharesLink(later) {
		return nil
	}
	for _, b := range later.settings {
		a, both := earlier.setting(b.name)
		// Routers are reconfigured one by one, so the other must have spoken since.
		if both && !a.agrees(b) && earlier.packet > b.changed && len(all) < most {
			all = append(all, fmt.Sprintf("%s as %s and %s", a.name, a.value, b.value))
		}
	}
	return all
}
