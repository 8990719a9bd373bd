package buffer

import (
	"sort"

	"github.com/sixstack/sixstack/tcp/internal/wire"
	"github.com/sixstack/sixstack/tun"
)

// Send is the send buffer. Data is copied in once, and lent to the device for
// each transmission.
type Send struct {
	chain   chain
	account account
}

// NewSend returns an empty buffer whose first byte will have the number at.
func NewSend(at wire.Seq, budget *Budget) Send {
	return Send{chain{Span: wire.SpanOf(at, 0)}, account{budget: budget}}
}

// End returns the number that the next byte written will have.
func (b *Send) End() wire.Seq { return b.chain.End }

// Write appends a copy of data.
func (b *Send) Write(data []byte) { b.chain.copyIn(&b.account, data) }

// Take appends data that lies in f. It keeps f, and says so, unless that would waste memory.
func (b *Send) Take(f *tun.Frame, data []byte) (kept bool) { return b.chain.take(&b.account, f, data) }

// Lend appends to parts the bytes of s. They stay valid until DiscardTo.
func (b *Send) Lend(parts [][]byte, s wire.Span) [][]byte {
	chunks := b.chain.chunks.Items()
	i := sort.Search(len(chunks), func(i int) bool { return chunks[i].end > s.Start })
	for ; s.Len() > 0; i++ {
		part := chunks[i].Data[len(chunks[i].Data)-int(chunks[i].end-s.Start):]
		part = part[:min(len(part), s.Len())]
		parts = append(parts, part)
		s.Start += wire.Seq(len(part))
	}
	return parts
}

// DiscardTo drops what lies before to.
func (b *Send) DiscardTo(to wire.Seq) { b.chain.discardTo(&b.account, to) }

// Shrink gives up what an empty buffer keeps for the next burst.
func (b *Send) Shrink() { b.chain.chunks.Shrink() }
