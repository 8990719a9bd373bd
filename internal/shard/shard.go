// Package shard is a concurrent map split by port number, so that finding a
// packet's socket takes no lock that the whole stack shares.
package shard

import "sync"

// Key is a map key that can spread itself over the shards.
type Key interface {
	comparable
	Shard() uint16
}

// Map is safe for concurrent use. The zero value is empty.
type Map[K Key, V any] struct {
	shards [16]part[K, V]
}

type part[K Key, V any] struct {
	sync.RWMutex
	entries map[K]V
}

// Ports of one peer are often all even or all odd, so the low bit is mixed in
// rather than used alone.
func (m *Map[K, V]) part(k K) *part[K, V] { return &m.shards[k.Shard()*40503>>12] }

// Get returns the value for k, or the zero value.
func (m *Map[K, V]) Get(k K) V {
	p := m.part(k)
	p.RLock()
	defer p.RUnlock()
	return p.entries[k]
}

// Add stores v unless k is taken, and reports whether it did.
func (m *Map[K, V]) Add(k K, v V) bool { return m.store(k, v, false) }

// Set stores v.
func (m *Map[K, V]) Set(k K, v V) { m.store(k, v, true) }

func (m *Map[K, V]) store(k K, v V, replace bool) bool {
	p := m.part(k)
	p.Lock()
	defer p.Unlock()
	if _, taken := p.entries[k]; taken && !replace {
		return false
	}
	if p.entries == nil {
		p.entries = make(map[K]V)
	}
	p.entries[k] = v
	return true
}

// Delete removes k.
func (m *Map[K, V]) Delete(k K) {
	p := m.part(k)
	p.Lock()
	defer p.Unlock()
	delete(p.entries, k)
}

// Values returns a copy of the values, in no order.
func (m *Map[K, V]) Values() []V {
	var values []V
	for i := range m.shards {
		p := &m.shards[i]
		p.RLock()
		for _, v := range p.entries {
			values = append(values, v)
		}
		p.RUnlock()
	}
	return values
}
