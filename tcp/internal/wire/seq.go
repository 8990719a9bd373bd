package wire

// Seq is a sequence number that does not wrap. The wire carries its low 32
// bits; with the rest kept, plain <, min and max work.
type Seq int64

// FirstSeq leaves room below an initial sequence number for old segments.
func FirstSeq(low uint32) Seq { return 1<<32 + Seq(low) }

// Near returns the number closest to s that has the given low bits.
func (s Seq) Near(low uint32) Seq { return s + Seq(int32(low-uint32(s))) }

// Span is the sequence numbers from Start up to, but not including, End.
type Span struct{ Start, End Seq }

// SpanOf returns the n numbers that begin at start.
func SpanOf(start Seq, n int) Span { return Span{start, start + Seq(n)} }

// Len returns how many numbers there are.
func (s Span) Len() int { return int(s.End - s.Start) }

// Contains reports whether all of other lies in s.
func (s Span) Contains(other Span) bool { return other.Start >= s.Start && other.End <= s.End }
