package client

import (
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

// Store keeps what one client must remember between runs. The client makes one
// call at a time, and never changes a value that it has passed or been given.
type Store interface {
	// Load returns what was last saved, or the zero value if nothing was.
	Load() (Saved, error)
	// Save replaces everything, completely or not at all.
	Save(Saved) error
}

// ErrDamaged is wrapped by the error of a [Store] that could not read its
// content and has set it aside. The client warns, and starts afresh.
var ErrDamaged = errors.New("the saved DHCPv6 state is damaged")

const secretLen = 32

// Saved is a client's identity and leases. It holds secrets.
type Saved struct {
	DUID dhcpv6.DUID `json:"duid"`
	// Secret is the 32 bytes of [Client.Secret].
	Secret []byte `json:"secret"`
	// Links holds each link's bindings, by the link's name.
	Links map[string][]Binding `json:"links,omitempty"`
}

func (s Saved) hasIdentity() bool { return s.DUID.Valid() && len(s.Secret) == secretLen }

// withLink returns a copy in which one link's bindings are replaced. It leaves out
// the links with no lease that is valid at a date, since they may never come back.
func (s Saved) withLink(name string, bindings []Binding, date time.Time) Saved {
	links := map[string][]Binding{}
	maps.Copy(links, s.Links)
	links[name] = bindings
	maps.DeleteFunc(links, func(_ string, bindings []Binding) bool {
		return !slices.ContainsFunc(bindings, func(b Binding) bool { return b.validAt(date) })
	})
	s.Links = links
	return s
}

// MemoryStore is a [Store] that lasts as long as the process. Give the same one
// to a second client to simulate a restart. The zero value is ready to use.
type MemoryStore struct {
	mu    sync.Mutex
	saved Saved
}

// Load implements [Store].
func (m *MemoryStore) Load() (Saved, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.saved, nil
}

// Save implements [Store].
func (m *MemoryStore) Save(s Saved) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.saved = s
	return nil
}
