package tcp

import (
	"sort"
	"sync/atomic"

	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/tun"
)

// budget is the memory that all of a stack's connections share for data.
type budget struct {
	limit int64
	used  atomic.Int64
}

// tight means that windows should stop growing, and spent that only a
// connection that holds nothing may take more, so that each can still progress.
func (b *budget) tight() bool { return b.used.Load() > b.limit/4*3 }
func (b *budget) spent() bool { return b.used.Load() >= b.limit }

// buffer holds a stretch of the byte stream in pooled frames. While it is empty
// it holds none.
type buffer struct {
	span
	chunks socket.Queue[chunk]
	budget *budget
}

type chunk struct {
	frame *tun.Frame
	data  []byte // inside frame, with the frame's spare room as capacity
	end   seq
}

const maxChunk = 64 << 10

func newBuffer(at seq, b *budget) buffer { return buffer{span: span{at, at}, budget: b} }

// write appends a copy of data.
func (b *buffer) write(data []byte) {
	for len(data) > 0 {
		chunks := b.chunks.Items()
		if len(chunks) == 0 || chunks[len(chunks)-1].full() {
			// Chunks grow with what is queued, so small writes waste little.
			f := tun.NewFrame(min(max(len(data), b.len()), maxChunk))
			b.adopt(f, f.Bytes()[:0])
			chunks = b.chunks.Items()
		}
		last := &chunks[len(chunks)-1]
		n := min(len(data), cap(last.data)-len(last.data))
		last.data, data = append(last.data, data[:n]...), data[n:]
		b.end += seq(n)
		last.end = b.end
	}
}

func (c *chunk) full() bool { return len(c.data) == cap(c.data) }

// adopt appends data by taking over the frame that it lies in.
func (b *buffer) adopt(f *tun.Frame, data []byte) {
	b.end += seq(len(data))
	b.chunks.Push(chunk{f, data, b.end})
	b.budget.used.Add(int64(f.Cap()))
}

// take appends data from a segment: by taking its frame, unless that would pin
// much more memory than it holds.
func (b *buffer) take(s *segment, data []byte) {
	if s.frame != nil && len(data) == len(s.data) && len(data) >= s.frame.Cap()/5 {
		b.adopt(s.frame, data)
		s.frame = nil
	} else {
		b.write(data)
	}
}

// join appends next, which starts where b ends.
func (b *buffer) join(next *buffer) {
	for next.chunks.Len() > 0 {
		b.chunks.Push(next.chunks.Pop())
	}
	b.end = next.end
}

// read moves bytes from the front into p.
func (b *buffer) read(p []byte) (n int) {
	for n < len(p) && b.len() > 0 {
		copied := copy(p[n:], b.chunks.Items()[0].data)
		b.discardTo(b.start + seq(copied))
		n += copied
	}
	return n
}

// discardTo drops what lies before to.
func (b *buffer) discardTo(to seq) {
	if to = min(to, b.end); to <= b.start {
		return
	}
	for b.chunks.Len() > 0 {
		if first := &b.chunks.Items()[0]; first.end > to {
			first.data = first.data[len(first.data)-int(first.end-to):]
			break
		}
		b.pop().frame.Release()
	}
	b.start = to
}

// pop removes the first chunk. The caller owns its frame.
func (b *buffer) pop() chunk {
	first := b.chunks.Pop()
	b.start = first.end
	b.budget.used.Add(-int64(first.frame.Cap()))
	return first
}

// frontFits reports whether the first chunk is a large one of at most n bytes.
func (b *buffer) frontFits(n int) bool {
	const large = 8 << 10
	chunks := b.chunks.Items()
	return len(chunks) > 0 && len(chunks[0].data) >= large && len(chunks[0].data) <= n
}

func (b *buffer) clear() { b.discardTo(b.end) }

// lend appends to parts the bytes of s, without copying them.
func (b *buffer) lend(parts [][]byte, s span) [][]byte {
	chunks := b.chunks.Items()
	i := sort.Search(len(chunks), func(i int) bool { return chunks[i].end > s.start })
	for ; s.len() > 0; i++ {
		part := chunks[i].data[len(chunks[i].data)-int(chunks[i].end-s.start):]
		part = part[:min(len(part), s.len())]
		parts = append(parts, part)
		s.start += seq(len(part))
	}
	return parts
}
