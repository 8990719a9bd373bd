package server

import (
	"hash/maphash"
	"iter"
	"slices"

	"github.com/google/btree"

	"github.com/sixstack/sixstack/dhcpv6"
)

// The table's indexes name records by number, and hold no pointers. Go's collector
// would follow each of those to a random place, which takes seconds for a million.

// recordID is a record's place in the directory. It means nothing on disk.
type recordID uint32

// directory numbers the records.
type directory struct {
	byID []*leaseRecord
	free []recordID
}

func (d *directory) add(r *leaseRecord) {
	if n := len(d.free); n > 0 {
		r.id, d.free = d.free[n-1], d.free[:n-1]
		d.byID[r.id] = r
		return
	}
	r.id = recordID(len(d.byID))
	d.byID = append(d.byID, r)
}

func (d *directory) remove(r *leaseRecord) {
	d.byID[r.id] = nil
	d.free = append(d.free, r.id)
}

// each yields every record. It is much quicker than going by address.
func (d *directory) each(yield func(*leaseRecord) bool) {
	for _, r := range d.byID {
		if r != nil && !yield(r) {
			return
		}
	}
}

// addressIndex is a [spanSet] of records.
type addressIndex struct {
	records *directory
	set     spanSet[blockRef]
}

// blockRef is what is left of a record's block, once its first address is known.
type blockRef struct {
	id   recordID
	bits uint8
}

func (b blockRef) spanFrom(first u128) span { return block{first, b.bits}.span() }

func (x addressIndex) len() int              { return x.set.len() }
func (x addressIndex) add(r *leaseRecord)    { x.set.add(r.first, blockRef{r.id, r.bits}) }
func (x addressIndex) remove(r *leaseRecord) { x.set.remove(r.first) }

func (x addressIndex) overlapping(want span) iter.Seq[*leaseRecord] {
	return func(yield func(*leaseRecord) bool) {
		x.set.overlapping(want)(func(b blockRef) bool { return yield(x.records.byID[b.id]) })
	}
}

func (x addressIndex) from(first u128) iter.Seq[*leaseRecord] {
	return func(yield func(*leaseRecord) bool) {
		x.set.from(first)(func(b blockRef) bool { return yield(x.records.byID[b.id]) })
	}
}

func (x addressIndex) find(want span) (*leaseRecord, bool) {
	if b, ok := x.set.find(want); ok {
		return x.records.byID[b.id], true
	}
	return nil, false
}

// addAll is add for a whole directory, and several times as quick, since it
// goes in order. It stops at a block that overlaps another.
func (x addressIndex) addAll() (overlapping block, ok bool) {
	sorted := make([]spanEntry[blockRef], 0, len(x.records.byID))
	for r := range x.records.each {
		sorted = append(sorted, spanEntry[blockRef]{r.first, blockRef{r.id, r.bits}})
	}
	slices.SortFunc(sorted, func(a, b spanEntry[blockRef]) int { return a.first.compare(b.first) })
	for i, e := range sorted {
		if i > 0 && sorted[i-1].span().overlaps(e.span()) {
			return block{e.first, e.value.bits}, false
		}
		x.set.add(e.first, e.value)
	}
	return block{}, true
}

// expiryQueue orders records by the end of their state.
type expiryQueue struct {
	records *directory
	tree    *btree.BTreeG[expiry]
}

type expiry struct {
	until instant
	id    recordID
}

func newExpiryQueue(records *directory) expiryQueue {
	return expiryQueue{records, btree.NewG(treeDegree, func(a, b expiry) bool {
		if a.until != b.until {
			return a.until < b.until
		}
		return a.id < b.id
	})}
}

func (q expiryQueue) Len() int              { return q.tree.Len() }
func (q expiryQueue) add(r *leaseRecord)    { q.tree.ReplaceOrInsert(expiry{r.until, r.id}) }
func (q expiryQueue) remove(r *leaseRecord) { q.tree.Delete(expiry{r.until, r.id}) }

func (q expiryQueue) Min() (*leaseRecord, bool) {
	if e, ok := q.tree.Min(); ok {
		return q.records.byID[e.id], true
	}
	return nil, false
}

// each yields the records, soonest first.
func (q expiryQueue) each(yield func(*leaseRecord) bool) {
	q.tree.Ascend(func(e expiry) bool { return yield(q.records.byID[e.id]) })
}

// clientIndex chains the records of all the DUIDs that have one hash. The seed
// is secret, so nobody can make a chain long.
type clientIndex struct {
	records *directory
	seed    maphash.Seed
	heads   map[uint32]recordID
}

func newClientIndex(records *directory) clientIndex {
	return clientIndex{records, maphash.MakeSeed(), make(map[uint32]recordID, len(records.byID))}
}

// chain returns a DUID's hash, and the first record with it.
func (x clientIndex) chain(client dhcpv6.DUID) (hash uint32, head *leaseRecord) {
	hash = uint32(maphash.String(x.seed, string(client)))
	if id, ok := x.heads[hash]; ok {
		head = x.records.byID[id]
	}
	return hash, head
}

func (x clientIndex) add(r *leaseRecord) {
	hash, head := x.chain(r.client)
	r.next, x.heads[hash] = head, r.id
}

func (x clientIndex) remove(r *leaseRecord) {
	hash, head := x.chain(r.client)
	at := &head
	for *at != r {
		at = &(*at).next
	}
	*at, r.next = r.next, nil
	if head == nil {
		delete(x.heads, hash)
	} else {
		x.heads[hash] = head.id
	}
}
