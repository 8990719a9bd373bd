package tcp

import (
	"slices"
	"sort"

	"github.com/sixstack/sixstack/internal/drop"
)

// maxRuns caps the separate runs of early data. A segment that would start one
// more is dropped.
const maxRuns = 4096

// reassembly holds data that came before its turn. Each run is one SACK block.
type reassembly struct {
	runs   []*run // in order, with a gap between any two
	clock  uint64
	budget *budget
}

type run struct {
	buffer
	touched uint64 // when a segment last fell into it
}

func (q *reassembly) any() bool  { return len(q.runs) > 0 }
func (q *reassembly) count() int { return len(q.runs) }

func (q *reassembly) end() seq {
	if !q.any() {
		return 0
	}
	return q.runs[len(q.runs)-1].end
}

// insert stores the new parts of a segment, and returns the first part that was
// here already. due says that the segment is next in the stream, and so must
// find room.
func (q *reassembly) insert(s *segment, at seq, due bool) (duplicate span, err error) {
	i := sort.Search(len(q.runs), func(i int) bool { return q.runs[i].end >= at })
	if i == len(q.runs) || q.runs[i].start > at {
		if len(q.runs) >= maxRuns && !due {
			return span{}, drop.TCPGapLimit
		}
		q.runs = slices.Insert(q.runs, i, &run{buffer: newBuffer(at, q.budget)})
	}
	r, end := q.runs[i], at+seq(len(s.data))
	q.clock++
	r.touched = q.clock
	duplicate = span{at, min(r.end, end)}
	for r.end < end {
		if i+1 == len(q.runs) || q.runs[i+1].start > end {
			r.take(s, s.data[r.end-at:])
			break
		}
		// Fill up to the next run, and swallow that.
		next := q.runs[i+1]
		r.take(s, s.data[r.end-at:next.start-at])
		if duplicate.len() == 0 {
			duplicate = span{next.start, min(next.end, end)}
		}
		r.join(&next.buffer)
		q.runs = slices.Delete(q.runs, i+1, i+2)
	}
	return duplicate, nil
}

// moveTo hands over the first run, if it now continues b.
func (q *reassembly) moveTo(b *buffer) {
	if q.any() && q.runs[0].start == b.end {
		b.join(&q.runs[0].buffer)
		q.runs = slices.Delete(q.runs, 0, 1)
	}
}

// report adds SACK blocks to s, up to limit, the most recently changed first,
// so that a lost ACK loses no news (RFC 2018 §4).
func (q *reassembly) report(s *segment, limit int) {
	for before := q.clock + 1; s.sacks < limit; {
		var newest *run
		for _, r := range q.runs {
			if r.touched < before && (newest == nil || r.touched > newest.touched) {
				newest = r
			}
		}
		if newest == nil {
			return
		}
		s.addSACK(newest.span)
		before = newest.touched
	}
}

func (q *reassembly) clear() {
	for _, r := range q.runs {
		r.clear()
	}
	q.runs = nil
}
