package buffer

import (
	"github.com/sixstack/sixstack/tcp/internal/wire"
	"github.com/sixstack/sixstack/tun"
)

// Receive is the receive buffer: data in order that waits to be read, and beyond
// it data that came early (reassembly.go). It takes over the frames that data
// arrives in, so that the only copy is the one in Read.
type Receive struct {
	unread  chain
	early   *reassembly // nil while there is none
	account account
}

// NewReceive returns an empty buffer whose first byte will have the number at.
func NewReceive(at wire.Seq, budget *Budget) Receive {
	return Receive{unread: chain{Span: wire.SpanOf(at, 0)}, account: account{budget: budget}}
}

// Unread returns the data that is ready to be read.
func (b *Receive) Unread() wire.Span { return b.unread.Span }

// Len returns how much that is.
func (b *Receive) Len() int { return b.unread.Len() }

// Overdrawn reports whether memory is so short that the buffer must not grow.
func (b *Receive) Overdrawn() bool { return b.account.overdrawn() }

// Insert stores the data of a segment that starts at or after the end of Unread,
// and returns the first part of it that was here already. If it keeps the
// segment's frame, it sets that to nil.
func (b *Receive) Insert(s *wire.Segment, at wire.Seq) (duplicate wire.Span, err error) {
	if at > b.unread.End || b.early != nil {
		return b.reassemble(s, at)
	}
	b.store(&b.unread, s, s.Data)
	return wire.Span{}, nil
}

// store appends a part of a segment's data to c.
func (b *Receive) store(c *chain, s *wire.Segment, part []byte) {
	if len(part) < len(s.Data) {
		c.copyIn(&b.account, part)
	} else if c.take(&b.account, s.Frame, part) {
		s.Frame = nil
	}
}

// Read moves bytes from the front into p.
func (b *Receive) Read(p []byte) (n int) {
	for n < len(p) && b.Len() > 0 {
		copied := copy(p[n:], b.unread.chunks.Items()[0].Data)
		b.unread.discardTo(&b.account, b.unread.Start+wire.Seq(copied))
		n += copied
	}
	return n
}

// large is the size from which a chunk is worth handling on its own.
const large = 8 << 10

// Next removes the first chunk, or gathers it with what follows if it is small. The
// caller owns its frame. The buffer must not be empty.
func (b *Receive) Next() Chunk {
	if size := len(b.unread.chunks.Items()[0].Data); size >= large || size == b.Len() {
		return b.unread.pop(&b.account)
	}
	f := tun.NewFrame(min(b.Len(), tun.MaxFrame))
	b.Read(f.Bytes())
	return Chunk{Frame: f, Data: f.Bytes()}
}

// Detach moves large chunks from the front to the spare capacity of chunks, up to
// limit bytes. The caller owns their frames, and can copy them at leisure.
func (b *Receive) Detach(chunks []Chunk, limit int) (_ []Chunk, n int) {
	for len(chunks) < cap(chunks) && b.Len() > 0 {
		size := len(b.unread.chunks.Items()[0].Data)
		if size < large || n+size > limit {
			break
		}
		chunks = append(chunks, b.unread.pop(&b.account))
		n += size
	}
	return chunks, n
}

// DiscardUnread drops the data that is ready to be read.
func (b *Receive) DiscardUnread() { b.unread.discardTo(&b.account, b.unread.End) }

// LeaveBudget stops counting the buffer against its budget. The data stays, for
// as long as somebody keeps the buffer.
func (b *Receive) LeaveBudget() { b.account.close() }

// Shrink gives up what an empty buffer keeps for the next burst.
func (b *Receive) Shrink() { b.unread.chunks.Shrink() }
