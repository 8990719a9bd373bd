package buffer

import (
	"slices"
	"sort"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// A segment that would start another run is dropped if there are MaxRuns. Each
// run takes a frame, so it is also dropped if the runs are so short that their
// memory exceeds runAllowance and three times their data.
const (
	MaxRuns      = 4096
	runAllowance = 64 << 10
)

// reassembly holds data that came before its turn. Each run is one SACK block.
type reassembly struct {
	runs         []*run // in order, with a gap before each
	clock        uint64
	data, memory int // of the runs together
}

type run struct {
	chain
	touched uint64 // when a segment last fell into it
	memory  int
}

func (q *reassembly) full() bool {
	return len(q.runs) >= MaxRuns || q.memory > runAllowance+3*q.data
}

// Gaps returns how many stretches are missing before data that came early.
func (b *Receive) Gaps() int {
	if b.early == nil {
		return 0
	}
	return len(b.early.runs)
}

// End returns the number after the furthest byte that has come.
func (b *Receive) End() wire.Seq {
	if b.early == nil {
		return b.unread.End
	}
	return b.early.runs[len(b.early.runs)-1].End
}

func (b *Receive) reassemble(s *wire.Segment, at wire.Seq) (duplicate wire.Span, err error) {
	if b.early == nil {
		b.early = new(reassembly)
	}
	q := b.early
	if at == b.unread.End { // next in the stream, so it must find room
		duplicate, _ = b.extend(&b.unread, 0, s, at)
	} else {
		duplicate, err = b.insertEarly(s, at)
	}
	if len(q.runs) == 0 {
		b.early = nil
	}
	return duplicate, err
}

func (b *Receive) insertEarly(s *wire.Segment, at wire.Seq) (duplicate wire.Span, err error) {
	q := b.early
	i := sort.Search(len(q.runs), func(i int) bool { return q.runs[i].End >= at })
	if i == len(q.runs) || q.runs[i].Start > at {
		if q.full() {
			return wire.Span{}, drop.TCPGapLimit
		}
		q.runs = slices.Insert(q.runs, i, &run{chain: chain{Span: wire.SpanOf(at, 0)}})
	}
	r := q.runs[i]
	q.clock++
	r.touched = q.clock

	before := r.Len()
	duplicate, memory := b.extend(&r.chain, i+1, s, at)
	r.memory += memory
	q.memory += memory
	q.data += r.Len() - before
	return duplicate, nil
}

// extend appends what is new in a segment to c, and with it the runs that it
// reaches, from the one at index next. It returns the first part that was here
// already, and the memory that c has gained.
func (b *Receive) extend(c *chain, next int, s *wire.Segment, at wire.Seq) (duplicate wire.Span, memory int) {
	q, end := b.early, at+wire.Seq(len(s.Data))
	duplicate = wire.Span{Start: at, End: min(c.End, end)}
	others := b.account.held
	for c.End < end {
		if next == len(q.runs) || q.runs[next].Start > end {
			b.store(c, s, s.Data[c.End-at:])
			break
		}
		r := q.runs[next]
		b.store(c, s, s.Data[c.End-at:r.Start-at])
		if duplicate.Len() == 0 {
			duplicate = wire.Span{Start: r.Start, End: min(r.End, end)}
		}
		others -= r.memory
		q.memory -= r.memory
		q.data -= r.Len()
		c.join(&b.account, &r.chain)
		q.runs = slices.Delete(q.runs, next, next+1)
	}
	return duplicate, b.account.held - others
}

// Report adds SACK blocks to s, up to limit, the most recently changed first,
// so that a lost ACK loses no news (RFC 2018 §4).
func (b *Receive) Report(s *wire.Segment, limit int) {
	if b.early == nil {
		return
	}
	for before := b.early.clock + 1; s.SACKs < limit; {
		var newest *run
		for _, r := range b.early.runs {
			newer := newest == nil || r.touched > newest.touched
			if newer && r.touched < before {
				newest = r
			}
		}
		if newest == nil {
			return
		}
		s.AddSACK(newest.Span)
		before = newest.touched
	}
}

// DiscardEarly drops the data that came early.
func (b *Receive) DiscardEarly() {
	if b.early == nil {
		return
	}
	for _, r := range b.early.runs {
		r.discardTo(&b.account, r.End)
	}
	b.early = nil
}
