package dns

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sixstack/sixstack/internal/timers"
)

// maxAddrsPerName is as many as the [Resolver] takes from one answer.
const maxAddrsPerName = maxRecords

// ZoneConfig describes a [Zone].
type ZoneConfig struct {
	// Domains are the zone's own, such as "home.arpa". Names must be below one
	// of them, and no question about them is forwarded.
	Domains []string
	// TTL is how long others may remember an answer, unless its lease ends
	// sooner. The default is a minute.
	TTL time.Duration
	// MaxBindings limits the addresses that have a name. The default is 65,536.
	MaxBindings int
}

// Zone holds the names of live leases. A name stays with its first owner until
// the last of that owner's addresses has gone. A Zone starts no goroutine, and is
// safe for concurrent use.
type Zone struct {
	config ZoneConfig

	mu       sync.Mutex
	prefixes []netip.Prefix
	byAddr   map[netip.Addr]*entry
	byName   map[string][]*entry
	below    map[string]int // how many entries have a name under this one
	expiry   timers.Queue
}

// entry is a binding and the timer that ends it.
type entry struct {
	Binding
	timer timers.Timer
}

// NewZone returns an empty zone.
func NewZone(config ZoneConfig) (z *Zone, err error) {
	if len(config.Domains) == 0 {
		return nil, errors.New(`a zone needs a domain, such as "home.arpa"`)
	}
	if config.TTL < 0 || config.MaxBindings < 0 {
		return nil, errors.New("a zone's TTL and MaxBindings cannot be negative; zero takes the default")
	}
	if config.Domains, err = checkDomains(config.Domains); err != nil {
		return nil, err
	}
	config.TTL, config.MaxBindings = cmp.Or(config.TTL, time.Minute), cmp.Or(config.MaxBindings, 1<<16)
	return &Zone{config: config, byAddr: map[netip.Addr]*entry{}, byName: map[string][]*entry{}, below: map[string]int{}}, nil
}

// SetPrefixes says which prefixes the zone alone knows about. A reverse question
// for an address in them that has no name is denied, not forwarded.
func (z *Zone) SetPrefixes(prefixes []netip.Prefix) {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.prefixes = slices.Clone(prefixes)
}

// Add publishes b, in place of whatever its address had; call it again when the
// lease is renewed. After an error the address has no name.
func (z *Zone) Add(b Binding) error {
	z.lock()
	defer z.mu.Unlock()
	z.remove(b.Addr.WithZone(""))
	b, err := b.checked()
	if err != nil {
		return err
	}
	if err := z.admit(b); err != nil {
		return b.failed(err)
	}
	e := &entry{Binding: b}
	e.timer.Fire = func(time.Time) { z.remove(b.Addr) }
	z.expiry.Set(&e.timer, b.ValidUntil)
	z.byAddr[b.Addr], z.byName[b.Name] = e, append(z.byName[b.Name], e)
	z.countBelow(b.Name, 1)
	return nil
}

func (z *Zone) admit(b Binding) error {
	others := z.byName[b.Name]
	switch domain := closest(z.config.Domains, b.Name); {
	case domain == "" || domain == b.Name:
		return ErrOutside
	case len(others) > 0 && others[0].Owner != b.Owner:
		return ErrNameTaken
	case len(z.byAddr) >= z.config.MaxBindings || len(others) >= maxAddrsPerName:
		return ErrFull
	}
	return nil
}

// Remove takes b's records away, unless its address has had others since.
func (z *Zone) Remove(b Binding) {
	b, err := b.checked()
	z.lock()
	defer z.mu.Unlock()
	if e := z.byAddr[b.Addr]; err == nil && e != nil && e.sameRecords(b) {
		z.remove(b.Addr)
	}
}

func (z *Zone) remove(addr netip.Addr) {
	e := z.byAddr[addr]
	if e == nil {
		return
	}
	z.expiry.Stop(&e.timer)
	delete(z.byAddr, addr)
	z.byName[e.Name] = slices.DeleteFunc(z.byName[e.Name], func(other *entry) bool { return other == e })
	if len(z.byName[e.Name]) == 0 {
		delete(z.byName, e.Name)
	}
	z.countBelow(e.Name, -1)
}

func (z *Zone) countBelow(name string, change int) {
	for _, name, _ = strings.Cut(name, "."); name != ""; _, name, _ = strings.Cut(name, ".") {
		if z.below[name] += change; z.below[name] == 0 {
			delete(z.below, name)
		}
	}
}

// Bindings returns what is published, in the order of the addresses. The names
// are in lower case, with a final dot.
func (z *Zone) Bindings() (all []Binding) {
	z.lock()
	for _, e := range z.byAddr {
		all = append(all, e.Binding)
	}
	z.mu.Unlock()
	slices.SortFunc(all, func(a, b Binding) int { return a.Addr.Compare(b.Addr) })
	return all
}

// lock also clears out what has ended, so the zone needs no timer of its own.
func (z *Zone) lock() (now time.Time) {
	z.mu.Lock()
	now = time.Now()
	z.expiry.Run(now)
	return now
}
