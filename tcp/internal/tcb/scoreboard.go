package tcb

import (
	"slices"
	"sort"

	"github.com/sixstack/sixstack/internal/fifo"
)

// maxRecords keeps tiny writes and tiny SACK blocks from growing the scoreboard
// without end. Beyond it, records get coarser.
const maxRecords = 16384

// scoreboard knows, for every byte in flight, when it was sent and what has
// become of it (RFC 6675 §3).
type scoreboard struct {
	records      fifo.Queue[record] // in order, with no gaps, from SND.UNA to SND.NXT
	sacked, lost int                // bytes
	lostFrom     seq                // nothing before this is lost
	sends        uint64
}

// record is a stretch of the stream that has shared one fate so far.
type record struct {
	span
	sent   snapshot
	order  uint64 // of sending; many records can be sent at one instant
	fate   fate
	resent bool
	merged bool // of several transmissions, so sent is true of its last bytes only
}

type fate uint8

const (
	flying fate = iota
	sacked
	lost
)

func (b *scoreboard) all() []record { return b.records.Items() }

// crowded reports whether records have become so many, or so short, that they
// would outweigh their data.
func (b *scoreboard) crowded(limit int) bool {
	const few, worthwhile = 128, 128
	all := b.all()
	if len(all) < few {
		return false
	}
	return len(all) >= limit || int(all[len(all)-1].End-all[0].Start) < worthwhile*len(all)
}

func (b *scoreboard) add(s span, sent snapshot) {
	b.sends++
	if all := b.all(); b.crowded(maxRecords) && all[len(all)-1].fate == flying {
		last := &all[len(all)-1]
		last.span, last.sent, last.order = span{Start: last.Start, End: s.End}, sent, b.sends
		last.merged = true
		return
	}
	b.records.Push(record{span: s, sent: sent, order: b.sends})
}

// setFate is the only place that changes the totals.
func (b *scoreboard) setFate(r *record, f fate) {
	b.tally(r.fate, -r.Len())
	b.tally(f, r.Len())
	r.fate = f
	if f == lost {
		b.lostFrom = min(b.lostFrom, r.Start)
	}
}

func (b *scoreboard) tally(f fate, n int) {
	switch f {
	case sacked:
		b.sacked += n
	case lost:
		b.lost += n
	}
}

func (b *scoreboard) changeFates(records []record, from, to fate) {
	for i := range records {
		if records[i].fate == from {
			b.setFate(&records[i], to)
		}
	}
}

// find returns the index of the record that holds at, or the count.
func (b *scoreboard) find(at seq) int {
	all := b.all()
	return sort.Search(len(all), func(i int) bool { return all[i].End > at })
}

// cut makes a record start at at, and returns its index.
func (b *scoreboard) cut(at seq) int {
	i := b.find(at)
	if i == b.records.Len() || b.all()[i].Start >= at {
		return i
	}
	front, back := &b.all()[i], b.all()[i]
	front.End, back.Start = at, at
	front.sent = front.sent.without(back.Len())
	b.records.Insert(i+1, back)
	return i + 1
}

// indexes returns where the records that make up exactly s begin and end.
func (b *scoreboard) indexes(s span) (from, to int) {
	from = b.cut(s.Start)
	return from, b.cut(s.End)
}

// within returns those records.
func (b *scoreboard) within(s span) []record {
	from, to := b.indexes(s)
	return b.all()[from:to]
}

// ackTo removes all before ack, and shows arrived what was not known to have.
func (b *scoreboard) ackTo(ack seq, arrived func(record)) {
	for b.records.Len() > 0 && b.all()[0].Start < ack {
		first := &b.all()[0]
		done := *first
		if first.End > ack {
			done.End, first.Start = ack, ack
		} else {
			b.records.Pop()
		}
		if done.fate != sacked {
			arrived(done)
		}
		b.setFate(&done, flying)
	}
}

// truncate removes all from at on, as if it had never been sent.
func (b *scoreboard) truncate(at seq) {
	from := b.cut(at)
	for i := from; i < b.records.Len(); i++ {
		b.setFate(&b.all()[i], flying)
	}
	b.records.Delete(from, b.records.Len())
}

// sack marks a block as arrived.
func (b *scoreboard) sack(block span, arrived func(record)) {
	first := &b.all()[b.find(block.Start)]
	known := first.fate == sacked && first.End >= block.End
	if known || b.records.Len() > 2*maxRecords {
		return
	}
	from, to := b.indexes(block)
	all := b.all()
	for i := from; i < to; i++ {
		if all[i].fate != sacked {
			arrived(all[i])
			b.setFate(&all[i], sacked)
		}
	}
	// One record for each block keeps every scan as short as the list of holes.
	if from > 0 && all[from-1].fate == sacked {
		from--
	}
	if to < len(all) && all[to].fate == sacked {
		to++
	}
	all[from].End = all[to-1].End
	b.records.Delete(from+1, to)
}

// firstLost returns the first stretch of lost bytes. There must be one.
func (b *scoreboard) firstLost() span {
	rest := b.all()[b.find(b.lostFrom):]
	rest = rest[slices.IndexFunc(rest, func(r record) bool { return r.fate == lost }):]
	s := rest[0].span
	for _, r := range rest[1:] {
		if r.fate != lost || s.Len() > maxBurst {
			break
		}
		s.End = r.End
	}
	b.lostFrom = s.Start
	return s
}

// resend records that s is on its way again.
func (b *scoreboard) resend(s span, sent snapshot) {
	from, to := b.indexes(s)
	all := b.all()
	for i := from; i < to; i++ {
		b.setFate(&all[i], flying)
	}
	b.sends++
	all[from] = record{span: s, sent: sent, order: b.sends, resent: true}
	b.records.Delete(from+1, to)
}
