package buffer

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/tcp/internal/wire"
	"github.com/sixstack/sixstack/tun"
)

// Memory stays within factor times the data, and a little: for a frame that has been
// partly read, and for the shortest runs of early data.
const (
	factor    = 5
	allowance = 72<<10 + runAllowance
)

var stream = func() []byte {
	b := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

// pattern returns segments that cover the stream's start, in a few sizes that take turns.
func pattern(r *rand.Rand) (segments []wire.Span) {
	sizes := make([]int, 1+r.IntN(4))
	for i := range sizes {
		sizes[i] = 1 + r.IntN(min(1<<r.IntN(17), 64000))
	}
	for at := 0; len(segments) < 2000 && at < len(stream)-65000; {
		size := sizes[len(segments)%len(sizes)]
		segments = append(segments, wire.SpanOf(wire.Seq(at), size))
		at += size
	}
	return segments
}

// arrive gives b what it lacks of a span, in a frame as a device would make it.
func arrive(b *Receive, s wire.Span) error {
	s.Start = max(s.Start, b.Unread().End)
	if s.Len() <= 0 {
		return nil
	}
	const headers = 86
	f := tun.NewFrame(headers + s.Len())
	segment := wire.Segment{Frame: f, Data: f.Bytes()[headers:]}
	copy(segment.Data, stream[s.Start:s.End])
	_, err := b.Insert(&segment, s.Start)
	if segment.Frame != nil {
		f.Release()
	}
	return err
}

func held(b *Receive) (data, memory int) {
	data = b.Len()
	if b.early != nil {
		for _, r := range b.early.runs {
			data += r.Len()
			for _, chunk := range r.chunks.Items() {
				memory += chunk.Frame.Cap()
			}
		}
	}
	return data, memory
}

func TestReceiveMemoryFollowsTheData(t *testing.T) {
	for seed := range uint64(300) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r, budget := rand.New(rand.NewPCG(seed, 0)), &Budget{Limit: 1 << 30}
			b, inOrder := NewReceive(0, budget), pattern(r)
			first := append([]wire.Span(nil), inOrder...)
			if r.IntN(3) > 0 { // shuffle within a distance
				distance := 1 << r.IntN(11)
				for i := range first {
					j := min(i+r.IntN(distance+1), len(first)-1)
					first[i], first[j] = first[j], first[i]
					first[i].End += wire.Seq(r.IntN(2) * r.IntN(3)) // and overlap
				}
			}
			var got []byte
			reads := r.IntN(2) == 0
			for _, s := range append(first, inOrder...) {
				_ = arrive(&b, wire.Span{Start: s.Start, End: min(s.End, inOrder[len(inOrder)-1].End)}) // what is dropped comes again
				data, early := held(&b)
				if used := int(budget.Used()); used > factor*data+allowance || b.early != nil && early != b.early.memory {
					t.Fatalf("%d bytes take %d; the runs take %d, and count %+v", data, used, early, b.early)
				}
				if reads && r.IntN(20) == 0 {
					p := make([]byte, r.IntN(50000))
					got = append(got, p[:b.Read(p)]...)
				}
			}
			rest := make([]byte, b.Len())
			got = append(got, rest[:b.Read(rest)]...)
			require.True(t, bytes.Equal(stream[:inOrder[len(inOrder)-1].End], got))
			require.Zero(t, budget.Used())
			require.Zero(t, budget.holders.Load())
		})
	}
}

func TestSendMemoryFollowsTheData(t *testing.T) {
	for seed := range uint64(100) {
		r, budget := rand.New(rand.NewPCG(seed, 0)), &Budget{Limit: 1 << 30}
		b := NewSend(0, budget)
		for _, s := range pattern(r) {
			b.Write(stream[s.Start:s.End])
			if used := int(budget.Used()); used > 4*int(s.End)+frameSizes[len(frameSizes)-1] {
				t.Fatalf("seed %d: %d bytes take %d", seed, s.End, used)
			}
		}
		from := wire.Seq(r.IntN(int(b.End())))
		b.DiscardTo(from)
		require.True(t, bytes.Equal(stream[from:b.End()], bytes.Join(b.Lend(nil, wire.Span{Start: from, End: b.End()}), nil)))
		b.DiscardTo(b.End())
		require.Zero(t, budget.Used())
	}
}

func TestFrameSizesAreThoseOfThePools(t *testing.T) {
	for _, size := range frameSizes {
		require.Equal(t, size, newFrame(size/2).Cap())
	}
}

func TestBuffersThatNeverDrainLeaveAShare(t *testing.T) {
	budget := &Budget{Limit: 256 << 20}
	for range 1000 {
		(&account{budget: budget}).charge(min(budget.Share(), 8<<20))
	}
	require.Less(t, budget.Used(), budget.Limit)
	require.Greater(t, budget.Share(), 1<<10)
}
