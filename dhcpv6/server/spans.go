package server

import (
	"iter"

	"github.com/google/btree"
)

const treeDegree = 32

// spanned is a value that covers some addresses. It need not remember the first.
type spanned interface{ spanFrom(first u128) span }

// spanSet holds values that do not overlap, in the order of their addresses.
// The order is what finds a /56 in the way of a /60, or the reverse.
type spanSet[T spanned] struct{ tree *btree.BTreeG[spanEntry[T]] }

// spanEntry has the first address, so that a search stays inside the tree.
type spanEntry[T spanned] struct {
	first u128
	value T
}

func (e spanEntry[T]) span() span { return e.value.spanFrom(e.first) }

func newSpanSet[T spanned]() spanSet[T] {
	return spanSet[T]{btree.NewG(treeDegree, func(a, b spanEntry[T]) bool { return a.first.less(b.first) })}
}

func (s spanSet[T]) len() int            { return s.tree.Len() }
func (s spanSet[T]) add(first u128, v T) { s.tree.ReplaceOrInsert(spanEntry[T]{first, v}) }
func (s spanSet[T]) remove(first u128)   { s.tree.Delete(spanEntry[T]{first: first}) }

// overlapping yields the values that share an address with want, highest first.
func (s spanSet[T]) overlapping(want span) iter.Seq[T] {
	return func(yield func(T) bool) {
		s.tree.DescendLessOrEqual(spanEntry[T]{first: want.last}, func(e spanEntry[T]) bool {
			return e.span().overlaps(want) && yield(e.value) && want.first.less(e.first)
		})
	}
}

// find returns a value that shares an address with want.
func (s spanSet[T]) find(want span) (found T, ok bool) {
	for v := range s.overlapping(want) {
		return v, true
	}
	return found, false
}

// from yields the values that begin at first or later, lowest first.
func (s spanSet[T]) from(first u128) iter.Seq[T] {
	return func(yield func(T) bool) {
		s.tree.AscendGreaterOrEqual(spanEntry[T]{first: first}, func(e spanEntry[T]) bool { return yield(e.value) })
	}
}
