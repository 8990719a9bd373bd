package agenda

import (
	stdheap "container/heap"
	"slices"
	"time"
)

// heap keeps the earliest entry first. Fix does all the work, since Push and Pop
// of container/heap would allocate.
type heap struct {
	entries entries
	pushed  uint64
}

type entry struct {
	task  Task
	at    time.Duration
	order uint64
}

func (h *heap) len() int      { return len(h.entries) }
func (h *heap) first() *entry { return &h.entries[0] }

func (h *heap) push(task Task, at time.Duration) {
	h.pushed++
	h.entries = append(h.entries, entry{task, at, h.pushed})
	task.Place().position = int32(h.len())
	stdheap.Fix(&h.entries, h.len()-1)
}

func (h *heap) remove(task Task) bool {
	const worthShrinking = 256
	i, last := int(task.Place().position)-1, h.len()-1
	if i < 0 {
		return false
	}
	h.entries.Swap(i, last)
	task.Place().position = 0
	h.entries[last] = entry{}
	h.entries = h.entries[:last]
	if i < last {
		stdheap.Fix(&h.entries, i)
	}
	if cap(h.entries) > max(4*last, worthShrinking) {
		h.entries = slices.Clone(h.entries)
	}
	return true
}

// entries implements heap.Interface.
type entries []entry

func (e entries) Len() int { return len(e) }

func (e entries) Less(i, j int) bool {
	if e[i].at != e[j].at {
		return e[i].at < e[j].at
	}
	return e[i].order < e[j].order
}

func (e entries) Swap(i, j int) {
	e[i], e[j] = e[j], e[i]
	e[i].task.Place().position, e[j].task.Place().position = int32(i+1), int32(j+1)
}

func (entries) Push(any) { panic("unused") }
func (entries) Pop() any { panic("unused") }
