package diagnose

import (
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/trace/internal/dissect"
)

const (
	ethernetMTU = 1500
	headersLen  = 60 // of IPv6 and TCP, without options
)

// after compares sequence numbers (RFC 9293 §3.4).
func after(a, b uint32) bool { return int32(a-b) > 0 }

// end returns the sequence number that follows a segment.
func end(t *dissect.Segment) uint32 {
	if t.SYN || t.FIN {
		return t.Seq + uint32(t.Len) + 1
	}
	return t.Seq + uint32(t.Len)
}

// bare reports whether a segment takes no sequence number.
func bare(t *dissect.Segment) bool { return end(t) == t.Seq }

// stall is what has happened since the acknowledgments last advanced.
type stall struct {
	// question counts how often the first unacknowledged byte left in a large packet.
	question
	againPacket int // the first retransmission
	// size is that of the packet on the wire, or zero while only offloaded ones were seen.
	size int
	// tooBig is a Packet Too Big for that size.
	tooBig, mtu int
	sinceTooBig question
	// smaller counts how often that byte then left in a small packet, up to smallerEnd.
	smaller    question
	smallerEnd uint32
	// smallPassed is an acknowledgment that a small segment behind it has caused.
	smallPassed   int
	duplicateAcks int
	// otherCause is set if large packets do arrive, small ones do not, or the window is shut.
	otherCause bool
}

// flow is one direction of a TCP connection.
type flow struct {
	from, to netip.AddrPort
	path     *path
	mss      int // as the peer offered it, or zero

	opened, sending, acking bool // whether syn, next and acked are known
	syn, next, acked        uint32
	window                  int
	// bareAckAt is when acked last advanced, if by a segment with nothing else in it.
	bareAckAt time.Time
	// small counts the small segments since the last large one that was new.
	small int
	// largeEnd follows a large segment that is on its way, if largeSent. largeSize
	// is its size on the wire, or zero once it may have been sent again in parts.
	largeSent, largeArrived bool
	largeEnd                uint32
	largeSize               int

	stall stall
	// shrunk is a stall that the sender overcame by itself with smaller segments.
	shrunk stall
}

// open starts a new connection on the same ports.
func (f *flow) open(syn uint32) {
	*f = flow{from: f.from, to: f.to, path: f.path, mss: f.mss, opened: true, syn: syn}
}

// offloaded reports whether the card may have split the segment after the capture.
func (f *flow) offloaded(t *dissect.Segment) bool {
	if f.mss == 0 {
		return t.Size > ethernetMTU
	}
	return t.Len > f.mss
}

// wireSize estimates the largest packet that a segment becomes.
func (f *flow) wireSize(t *dissect.Segment) int {
	switch {
	case !f.offloaded(t):
		return t.Size
	case f.mss == 0:
		return ethernetMTU
	}
	return f.mss + headersLen
}

// noteSize keeps track of the large and the small segments on their way.
func (f *flow) noteSize(t *dissect.Segment, isNew bool) {
	switch {
	case !isNew:
		if f.wireSize(t) < f.largeSize && after(f.largeEnd, t.Seq) {
			f.largeSize = 0
		}
	case t.Size <= minMTU:
		f.small++
	default:
		if f.small = 0; !f.largeSent {
			f.largeSent, f.largeEnd, f.largeSize = true, end(t), f.wireSize(t)
		}
		if f.offloaded(t) {
			f.small = 1 // its tail may be
		}
	}
}

func (f *flow) seeSent(s Sighting) {
	t := s.TCP
	isNew := !f.sending || after(end(t), f.next)
	if isNew {
		f.sending, f.next = true, end(t)
	}
	if t.SYN || bare(t) {
		return
	}
	f.noteSize(t, isNew)
	large := t.Size > minMTU
	switch first := f.acking && t.Seq == f.acked; {
	case first && large:
		f.seeLarge(s, isNew)
	case first && f.stall.times > 0:
		f.noteTooBig()
		f.stall.smaller, f.stall.smallerEnd = f.stall.smaller.again(s), end(t)
	}
}

// seeLarge counts a large segment that the peer is waiting for.
func (f *flow) seeLarge(s Sighting, isNew bool) {
	st, size := &f.stall, s.TCP.Size
	if f.offloaded(s.TCP) {
		size = 0
	}
	if obeyed := size != 0 && size <= f.path.mtu && st.size > f.path.mtu; obeyed {
		*st, isNew = stall{}, true
	}
	if st.times == 0 && !isNew {
		st.question, st.againPacket = st.again(s), s.Number
		st.times++ // it was first sent before the acknowledgments got this far
	}
	if st.question = st.again(s); st.times > 1 && st.againPacket == 0 {
		st.againPacket = s.Number
	}
	if st.size = size; f.path.tooBig > st.packet && size > f.path.mtu {
		f.noteTooBig()
		st.sinceTooBig = st.sinceTooBig.again(s)
	}
}

// noteTooBig keeps the first Packet Too Big of a stall.
func (f *flow) noteTooBig() {
	if st := &f.stall; st.tooBig == 0 && f.path.tooBig > st.packet {
		st.tooBig, st.mtu = f.path.tooBig, f.path.mtu
	}
}

// seeAck takes in a segment of the peer's, whose next new byte is peerNext.
func (f *flow) seeAck(s Sighting, peerNext uint32) {
	t := s.TCP
	advances := !f.acking || after(t.Ack, f.acked)
	if advances {
		f.advance(s)
	}
	if t.Ack != f.acked {
		return
	}
	if advances || after(end(t), peerNext) {
		f.path.answered = s.Number
	}
	if duplicate := !advances && bare(t) && t.Seq == peerNext && t.Window == f.window; duplicate && len(t.SACK) == 0 {
		f.seeDuplicateAck(s)
	}
	st := &f.stall
	for _, block := range t.SACK {
		const fullSegment = minMTU - headersLen // at the least
		if after(block[0], t.Ack) {
			st.smallPassed, st.otherCause = s.Number, st.otherCause || block[1]-block[0] > fullSegment
		}
	}
	if f.window = t.Window; t.Window == 0 {
		st.otherCause = true
	}
}

// seeDuplicateAck counts the segments that arrive behind the gap, each of which
// causes one (RFC 5681 §4.2).
func (f *flow) seeDuplicateAck(s Sighting) {
	st, mayBeCopy := &f.stall, within(copyWindow, s.Time, f.bareAckAt)
	if st.duplicateAcks++; st.duplicateAcks <= f.small && !mayBeCopy {
		st.smallPassed = s.Number
	}
	st.otherCause = st.otherCause || st.duplicateAcks >= f.small+3
}

func (f *flow) advance(s Sighting) {
	st, ack := f.stall, s.TCP.Ack
	// An outage would have ended for the large packet too, some time before.
	onlySmallerArrived := st.times >= stuckAfter && st.size != 0 && st.smaller.times == 1 && ack == st.smallerEnd
	switch {
	case onlySmallerArrived && st.tooBig == 0 && !st.otherCause && !f.largeArrived:
		f.shrunk, f.largeSent = st, false
		f.shrunk.smallPassed = s.Number
	case f.largeSent && !after(f.largeEnd, ack):
		f.largeSent, f.largeArrived, f.shrunk = false, true, stall{}
		if f.largeSize > 0 {
			f.path.carried, f.path.carriedSize = s.Number, f.largeSize
		}
	}
	f.acking, f.acked, f.stall, f.bareAckAt = true, ack, stall{}, time.Time{}
	if bare(s.TCP) {
		f.bareAckAt = s.Time
	}
}
