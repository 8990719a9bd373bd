package vswitch

import (
	"container/heap"
	"time"

	"github.com/sixstack/sixstack/tun"
)

// schedule holds frames by their time of arrival, and ties in the order sent.
type schedule struct {
	heap   arrivals
	pushed uint64
	memory int
}

type arrival struct {
	due   time.Time
	order uint64
	frame *tun.Frame
}

// push adds a frame, and reports whether it is now the first due. Here and in
// pop, heap.Fix does the work, since heap.Push and heap.Pop would allocate.
func (s *schedule) push(due time.Time, f *tun.Frame) bool {
	s.pushed++
	s.memory += f.Cap()
	s.heap = append(s.heap, arrival{due, s.pushed, f})
	heap.Fix(&s.heap, len(s.heap)-1)
	return s.heap[0].frame == f
}

func (s *schedule) pop() *tun.Frame {
	f, last := s.heap[0].frame, len(s.heap)-1
	s.memory -= f.Cap()
	s.heap[0] = s.heap[last]
	s.heap[last] = arrival{}
	if s.heap = s.heap[:last]; last > 0 {
		heap.Fix(&s.heap, 0)
	}
	return f
}

// arrivals implements heap.Interface.
type arrivals []arrival

func (a arrivals) Len() int      { return len(a) }
func (a arrivals) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a arrivals) Less(i, j int) bool {
	if c := a[i].due.Compare(a[j].due); c != 0 {
		return c < 0
	}
	return a[i].order < a[j].order
}

func (a *arrivals) Push(x any) { *a = append(*a, x.(arrival)) }
func (a *arrivals) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}
