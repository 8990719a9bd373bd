package buffer

import (
	"github.com/sixstack/sixstack/internal/fifo"
	"github.com/sixstack/sixstack/tcp/internal/wire"
	"github.com/sixstack/sixstack/tun"
)

// chain is a stretch of the byte stream. Every frame but the last has been at
// least a third full, and the last is at most twice the data. So memory stays
// within five times the data, whatever the sizes that it came in.
type chain struct {
	wire.Span
	chunks fifo.Queue[Chunk]
}

// Chunk is some bytes of the stream, in a frame.
type Chunk struct {
	Frame *tun.Frame
	Data  []byte // with the frame's spare room as capacity
	end   wire.Seq
}

func (c *Chunk) spare() int { return cap(c.Data) - len(c.Data) }

// wants reports whether n more bytes had better go into this chunk than after it.
func (c *Chunk) wants(n int) bool {
	sparse := 3*c.spare() > 2*(c.Frame.Cap()-tun.Headroom)
	return sparse || n <= c.spare()
}

// frameSizes are the sizes that package tun pools, largest first.
var frameSizes = [...]int{72 << 10, 16 << 10, 2048, 512}

// newFrame returns the largest frame that so much data justifies.
func newFrame(data int) *tun.Frame {
	var size int
	for _, size = range frameSizes {
		if size <= 2*data {
			break
		}
	}
	return tun.NewFrame(min(size-tun.Headroom, tun.MaxFrame))
}

func (c *chain) last() *Chunk {
	if c.chunks.Len() == 0 {
		return nil
	}
	return &c.chunks.Items()[c.chunks.Len()-1]
}

// copyIn appends a copy of data.
func (c *chain) copyIn(a *account, data []byte) {
	for len(data) > 0 {
		last := c.last()
		if last == nil || last.spare() == 0 {
			f := newFrame(c.Len() + len(data))
			c.push(a, f, f.Bytes()[:0])
			last = c.last()
		}
		n := min(len(data), last.spare())
		last.Data, data = append(last.Data, data[:n]...), data[n:]
		c.End += wire.Seq(n)
		last.end = c.End
	}
}

// take appends data that lies in f, which may be nil. It saves the copy and keeps
// f, and says so, unless that would leave a frame mostly empty.
func (c *chain) take(a *account, f *tun.Frame, data []byte) (kept bool) {
	fillsFrame := f != nil && 3*len(data) >= f.Cap()
	last := c.last()
	fillsLast := last != nil && last.wants(len(data))
	if !fillsFrame || fillsLast {
		c.copyIn(a, data)
		return false
	}
	c.push(a, f, data)
	return true
}

func (c *chain) push(a *account, f *tun.Frame, data []byte) {
	c.End += wire.Seq(len(data))
	c.chunks.Push(Chunk{f, data, c.End})
	a.charge(f.Cap())
}

// pop removes the first chunk. The caller owns its frame.
func (c *chain) pop(a *account) Chunk {
	first := c.chunks.Pop()
	c.Start = first.end
	a.charge(-first.Frame.Cap())
	return first
}

// join appends next, which starts where c ends.
func (c *chain) join(a *account, next *chain) {
	for next.chunks.Len() > 0 {
		if chunk := next.pop(a); !c.take(a, chunk.Frame, chunk.Data) {
			chunk.Frame.Release()
		}
	}
}

// discardTo drops what lies before to.
func (c *chain) discardTo(a *account, to wire.Seq) {
	to = min(to, c.End)
	if to <= c.Start {
		return
	}
	for c.chunks.Len() > 0 {
		if first := &c.chunks.Items()[0]; first.end > to {
			first.Data = first.Data[len(first.Data)-int(first.end-to):]
			break
		}
		c.pop(a).Frame.Release()
	}
	c.Start = to
}
