package relay

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/internal/serial"
	"github.com/sixstack/sixstack/internal/timers"
)

// Delegation is a prefix that a server has delegated to a client on one of the
// relay's own links. Clients behind another relay are that relay's (RFC 8987 §1).
type Delegation struct {
	Prefix netip.Prefix
	// Link names the downstream link, and Via is the client's address on it.
	Link   string
	Via    netip.Addr
	Client dhcpv6.DUID
	IAID   uint32
	// ValidUntil is the zero time for a lease that never ends.
	ValidUntil time.Time
}

// DelegationConfig says how a relay tracks delegated prefixes.
type DelegationConfig struct {
	// PerClient and PerLink limit the prefixes (RFC 8987 G-5 to G-7). The defaults are 8
	// and 4096. A Reply beyond them is passed on all the same (G-1), and counted.
	PerClient, PerLink int
	// Restore is what [Relay.Delegations] gave before a restart (S-1). It counts only
	// when tracking begins, and causes no call of OnChange.
	Restore []Delegation
	// OnChange, if not nil, hears that a delegation is new or renewed, or is no longer
	// active. Calls come one at a time with no lock held. A slow function misses what
	// has been overtaken, but always gets the last word on each prefix.
	OnChange func(d Delegation, active bool)
	// OnUntracked, if not nil, hears why a prefix in a Reply is not tracked. A slow
	// function misses some.
	OnUntracked func(d Delegation, why string)
}

// Delegations lists the prefixes that are tracked, in order.
func (r *Relay) Delegations() []Delegation {
	t := r.delegations
	t.mu.Lock()
	all := make([]Delegation, 0, len(t.byPrefix))
	for _, held := range t.byPrefix {
		all = append(all, held.Delegation)
	}
	t.mu.Unlock()
	slices.SortFunc(all, func(a, b Delegation) int { return a.Prefix.Compare(b.Prefix) })
	return all
}

// delegations is the relay's table of delegated prefixes.
type delegations struct {
	wake     *serial.Queue[struct{}] // for report
	warnings *serial.Queue[func()]

	mu        sync.Mutex
	config    *DelegationConfig // nil while nothing is tracked
	onChange  func(Delegation, bool)
	links     map[string]*linkDelegations
	byPrefix  map[netip.Prefix]*heldPrefix
	untracked [untrackedCount]uint64
	changes   map[netip.Prefix]change // that OnChange has yet to hear
	expiries  timers.Queue
	timer     *time.Timer
}

// linkDelegations is one link's part. A DUID on two links is two clients (G-4).
type linkDelegations struct {
	count     int
	clients   map[dhcpv6.DUID][]*heldPrefix
	exchanges exchanges
}

type heldPrefix struct {
	Delegation
	expiry timers.Timer
}

type change struct {
	Delegation
	active bool
	isNew  bool // OnChange has not heard that the prefix is active
}

func newDelegations() *delegations {
	const warningBacklog = 64
	t := &delegations{
		byPrefix: map[netip.Prefix]*heldPrefix{}, changes: map[netip.Prefix]change{},
		warnings: serial.New(warningBacklog, func(warn func()) { warn() }),
	}
	t.wake = serial.New(1, t.report)
	return t
}

func (t *delegations) configure(p *plan) {
	const defaultPerClient, defaultPerLink = 8, 4096
	t.mu.Lock()
	defer t.unlock()
	beginning, links := t.config == nil, map[string]*linkDelegations{}
	if t.config = nil; p.Delegations != nil {
		c := *p.Delegations
		c.PerClient, c.PerLink, c.Restore = cmp.Or(c.PerClient, defaultPerClient), cmp.Or(c.PerLink, defaultPerLink), nil
		t.config, t.onChange = &c, c.OnChange
		for key := range p.downAt {
			links[key.link] = cmp.Or(t.links[key.link], &linkDelegations{clients: map[dhcpv6.DUID][]*heldPrefix{}})
		}
	}
	for _, held := range t.byPrefix {
		if links[held.Link] == nil {
			t.remove(held)
		}
	}
	t.links = links
	if beginning && t.config != nil {
		t.restore(p.Delegations.Restore)
	}
}

// restore passes over the limits: what had a route keeps it until its lease ends.
func (t *delegations) restore(all []Delegation) {
	for _, d := range all {
		if t.links[d.Link] != nil && routable(d) && !timers.Due(d.ValidUntil, time.Now()) {
			t.add(d)
			delete(t.changes, d.Prefix)
		}
	}
}

// add takes the prefix from whoever held it: the server has the last word.
func (t *delegations) add(d Delegation) {
	if old := t.byPrefix[d.Prefix]; old != nil {
		t.remove(old)
	}
	held, link := &heldPrefix{Delegation: d}, t.links[d.Link]
	t.byPrefix[d.Prefix], link.clients[d.Client] = held, append(link.clients[d.Client], held)
	link.count++
	held.expiry.Fire = func(time.Time) { t.remove(held) }
	t.expiries.Set(&held.expiry, d.ValidUntil)
	_, wasActive := t.changes[d.Prefix]
	t.changes[d.Prefix] = change{Delegation: d, active: true, isNew: !wasActive}
}

func (t *delegations) remove(held *heldPrefix) {
	link := t.links[held.Link]
	link.count--
	link.clients[held.Client] = slices.DeleteFunc(link.clients[held.Client], func(other *heldPrefix) bool { return other == held })
	if len(link.clients[held.Client]) == 0 {
		delete(link.clients, held.Client)
	}
	delete(t.byPrefix, held.Prefix)
	t.expiries.Stop(&held.expiry)
	// Forgetting what came and went unheard bounds the changes by twice the table.
	if t.changes[held.Prefix].isNew {
		delete(t.changes, held.Prefix)
	} else {
		t.changes[held.Prefix] = change{Delegation: held.Delegation}
	}
}

// unlock ends a change of the table.
func (t *delegations) unlock() {
	defer t.mu.Unlock()
	if t.timer != nil {
		t.timer.Stop()
	}
	if next := t.expiries.Next(); !next.IsZero() && t.config != nil {
		t.timer = time.AfterFunc(time.Until(next), func() {
			t.mu.Lock()
			defer t.unlock()
			t.expiries.Run(time.Now())
		})
	}
	if len(t.changes) > 0 {
		t.wake.Push(struct{}{})
	}
}

func (t *delegations) report(struct{}) {
	t.mu.Lock()
	changes, onChange := t.changes, t.onChange
	t.changes = map[netip.Prefix]change{}
	t.mu.Unlock()
	if onChange != nil {
		for _, prefix := range slices.SortedFunc(maps.Keys(changes), netip.Prefix.Compare) {
			onChange(changes[prefix].Delegation, changes[prefix].active)
		}
	}
}

func (t *delegations) counters() (active int, untracked map[string]uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	untracked = map[string]uint64{}
	for why := tracked + 1; why < untrackedCount; why++ {
		untracked[untrackedReasons[why].name] = t.untracked[why]
	}
	return len(t.byPrefix), untracked
}

// close leaves the table for [Relay.Delegations], and waits until OnChange has heard all.
func (t *delegations) close() {
	t.mu.Lock()
	t.config = nil
	t.unlock()
	t.wake.Flush(nil)
}
