package tcp

import (
	"slices"
	"sort"

	"github.com/sixstack/sixstack/internal/socket"
)

// maxRecords keeps tiny writes and tiny SACK blocks from growing the scoreboard
// without end. Beyond it, records get coarser.
const maxRecords = 16384

// scoreboard knows, for every byte in flight, when it was sent and what has
// become of it.
type scoreboard struct {
	records      socket.Queue[record] // in order, with no gaps, from una to nxt
	sacked, lost int                  // bytes
	lostFrom     seq                  // nothing before this is lost
	sends        uint64
}

// record is a stretch of the stream that has shared one fate so far.
type record struct {
	span
	sentAt instant
	order  uint64 // of sending; many records can have the same sentAt
	fate   fate
	resent bool
}

type fate uint8

const (
	flying fate = iota
	sacked
	lost
)

func (b *scoreboard) all() []record { return b.records.Items() }

func (b *scoreboard) add(now instant, s span) {
	b.sends++
	if all := b.all(); len(all) >= maxRecords && all[len(all)-1].fate == flying {
		last := &all[len(all)-1]
		last.end, last.sentAt, last.order = s.end, now, b.sends
		return
	}
	b.records.Push(record{span: s, sentAt: now, order: b.sends})
}

// setFate is the only place that changes the totals.
func (b *scoreboard) setFate(r *record, f fate) {
	b.tally(r.fate, -r.len())
	b.tally(f, r.len())
	if r.fate = f; f == lost {
		b.lostFrom = min(b.lostFrom, r.start)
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

// find returns the index of the record that holds at, or the count.
func (b *scoreboard) find(at seq) int {
	all := b.all()
	return sort.Search(len(all), func(i int) bool { return all[i].end > at })
}

// cut makes a record start at at, and returns its index.
func (b *scoreboard) cut(at seq) int {
	i := b.find(at)
	if i == b.records.Len() || b.all()[i].start >= at {
		return i
	}
	back := b.all()[i]
	b.all()[i].end, back.start = at, at
	b.records.Insert(i+1, back)
	return i + 1
}

// within returns the records that make up exactly s.
func (b *scoreboard) within(s span) (from, to int) {
	from = b.cut(s.start)
	return from, b.cut(s.end)
}

// ackTo removes all before ack, and shows arrived what was not known to have.
func (b *scoreboard) ackTo(ack seq, arrived func(record)) {
	for b.records.Len() > 0 && b.all()[0].start < ack {
		first := &b.all()[0]
		done := *first
		if first.end > ack {
			done.end, first.start = ack, ack
		} else {
			b.records.Pop()
		}
		if done.fate != sacked {
			arrived(done)
		}
		b.setFate(&done, flying)
	}
}

// sack marks a block as arrived.
func (b *scoreboard) sack(block span, arrived func(record)) {
	if r := b.all()[b.find(block.start)]; r.fate == sacked && r.end >= block.end || b.records.Len() > 2*maxRecords {
		return
	}
	from, to := b.within(block)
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
	all[from].end = all[to-1].end
	b.records.Delete(from+1, to)
}

// lose marks what is still flying in s as lost.
func (b *scoreboard) lose(s span) {
	from, to := b.within(s)
	b.changeFates(b.all()[from:to], flying, lost)
}

func (b *scoreboard) loseAll() { b.changeFates(b.all(), flying, lost) }

func (b *scoreboard) changeFates(records []record, from, to fate) {
	for i := range records {
		if records[i].fate == from {
			b.setFate(&records[i], to)
		}
	}
}

// firstLost returns the first stretch of lost bytes. There must be one.
func (b *scoreboard) firstLost() span {
	rest := b.all()[b.find(b.lostFrom):]
	rest = rest[slices.IndexFunc(rest, func(r record) bool { return r.fate == lost }):]
	s := rest[0].span
	for _, r := range rest[1:] {
		if r.fate != lost || s.len() > maxBurst {
			break
		}
		s.end = r.end
	}
	b.lostFrom = s.start
	return s
}

// resend records that s is on its way again.
func (b *scoreboard) resend(now instant, s span) {
	from, to := b.within(s)
	all := b.all()
	for i := from; i < to; i++ {
		b.setFate(&all[i], flying)
	}
	b.sends++
	all[from] = record{span: s, sentAt: now, order: b.sends, resent: true}
	b.records.Delete(from+1, to)
}
