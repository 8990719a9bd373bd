package diagnose

import (
	"hash/maphash"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// tableSize bounds most tables.
const tableSize = 4096

// table forgets the entry that has gone unused for longest. It holds 64-bit
// hashes in place of its keys, which are many times as large. With a seed that
// no capture knows, two of a few thousand do not meet.
type table[K comparable, V any] struct {
	entries *simplelru.LRU[uint64, *V]
	seed    maphash.Seed
	size    int
}

func newTable[K comparable, V any](size int) *table[K, V] {
	entries, _ := simplelru.NewLRU[uint64, *V](size, nil) // fails only for a size below one
	return &table[K, V]{entries, maphash.MakeSeed(), size}
}

func (t *table[K, V]) hash(key K) uint64 { return maphash.Comparable(t.seed, key) }

// peek, unlike entry, does not count as a use.
func (t *table[K, V]) peek(key K) (*V, bool) { return t.entries.Peek(t.hash(key)) }

func (t *table[K, V]) has(key K) bool  { return t.entries.Contains(t.hash(key)) }
func (t *table[K, V]) set(key K, v *V) { t.entries.Add(t.hash(key), v) }
func (t *table[K, V]) remove(key K)    { t.entries.Remove(t.hash(key)) }
func (t *table[K, V]) empty() bool     { return t.entries.Len() == 0 }
func (t *table[K, V]) clear()          { t.entries.Purge() }

// values begins with the one that has gone unused for longest.
func (t *table[K, V]) values() []*V { return t.entries.Values() }

// entry returns the value of key, which is zero if it is new, and any value that
// had to make room for it.
func (t *table[K, V]) entry(key K) (v, forgotten *V) {
	hash := t.hash(key)
	if v, ok := t.entries.Get(hash); ok {
		return v, nil
	}
	if t.entries.Len() == t.size {
		_, forgotten, _ = t.entries.RemoveOldest()
	}
	v = new(V)
	t.entries.Add(hash, v)
	return v, forgotten
}

// keep saves the finding of an entry that is forgotten, so that a long capture
// does not hide an early fault.
func keep(kept []Finding, f Finding, found bool) []Finding {
	if found && len(kept) < maxPerKind {
		return append(kept, f)
	}
	return kept
}
