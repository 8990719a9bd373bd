package tcb

import (
	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// undo takes back a reduction if nothing was lost after all.
type undo struct {
	cwnd, ssthresh int32 // before it; cwnd is zero if there is nothing to take back
	from           seq   // SND.UNA at its start
	firstResentAt  Instant
	unexplained    int // bytes sent again and not reported as duplicates
}

func (t *TCB) prepareUndo(p phase) {
	t.undo = undo{from: t.snd.una}
	if p.repairing() {
		t.undo.cwnd, t.undo.ssthresh = int32(t.cc.cwnd), int32(t.cc.ssthresh)
	}
}

func (t *TCB) noteRetransmission(now Instant, bytes int) {
	u := &t.undo
	u.unexplained += bytes
	if u.firstResentAt == 0 && t.recovery.phase.repairing() {
		u.firstResentAt = now
	}
}

// takeBack is for a retransmission that the device refused.
func (u *undo) takeBack(bytes int) { u.unexplained -= bytes }

// forget is for a change of algorithm, after which the old windows mean nothing.
func (u *undo) forget() { u.cwnd = 0 }

func (t *TCB) undoIfSpurious(now Instant, s *wire.Segment, n *news) {
	spurious := t.allArrivedTwice(n.dsack) || t.answersOriginal(s, n)
	if !spurious || t.undo.cwnd == 0 {
		return
	}
	t.recovery.abandon()
	t.board.changeFates(t.board.all(), lost, flying)
	t.restoreWindow(now, int(t.undo.cwnd), int(t.undo.ssthresh))
	t.undo.forget()
	t.note("nothing was lost after all, so the window is restored (RFC 3708 §3, RFC 3522 §3.2)")
}

// allArrivedTwice reports whether a D-SACK explains the last of our
// retransmissions (RFC 3708 §3).
func (t *TCB) allArrivedTwice(dsack span) bool {
	if dsack.Len() == 0 {
		return false
	}
	t.rack.noteDSACK(t.snd.una, t.snd.nxt)
	u := &t.undo
	if episode := (span{Start: u.from, End: t.recovery.point}); !episode.Contains(dsack) || u.unexplained <= 0 {
		return false
	}
	u.unexplained -= dsack.Len()
	if u.unexplained > 0 {
		return false
	}
	t.rack.noteReordering()
	return true
}

// answersOriginal reports whether the first ACK after a timeout is for what we sent
// before it (RFC 3522 §3.2).
func (t *TCB) answersOriginal(s *wire.Segment, n *news) bool {
	first := n.acked > 0 && t.snd.una-seq(n.acked) == t.undo.from
	resent := t.recovery.phase == timeoutRecovery && t.undo.firstResentAt != 0
	return first && resent && t.ts.echoesBefore(s, t.undo.firstResentAt)
}
