package tcb

import (
	"net"
	"syscall"

	"github.com/sixstack/sixstack/tcp/internal/buffer"
	"github.com/sixstack/sixstack/tun"
)

// The user's calls (RFC 9293 §3.10). OPEN is in handshake.go, and ABORT in reset.go.

// userState says what has become of the connection's user.
type userState uint8

const (
	present   userState = iota
	lingering           // it has closed, and waits with a time limit of its own
	gone                // it has closed, and left an orphan
	draining            // it is gone with its stack, and only what it wrote still matters
)

func (u userState) orphan() bool { return u >= gone }

// Send queues as much of b as there is room for. more says that the user has more
// at hand, so the bytes that do not fill a segment had better wait for it.
func (t *TCB) Send(now Instant, b []byte, more bool) int {
	n := min(len(b), t.SendRoom())
	t.checkApplicationLimited()
	t.expectProgress(now)
	t.snd.buffer.Write(b[:n])
	t.expectMore(more || n < len(b))
	return n
}

// SendFrame is Send without the copy, for data that lies in f and has room. It reports
// whether it has kept f.
func (t *TCB) SendFrame(now Instant, f *tun.Frame, data []byte) (kept bool) {
	t.checkApplicationLimited()
	t.expectProgress(now)
	return t.snd.buffer.Take(f, data)
}

// Receive takes received data.
func (t *TCB) Receive(now Instant, b []byte) int {
	n := t.rcv.buffer.Read(b)
	t.consumed(now, n)
	return n
}

// ReceiveChunks is Receive without the copy; see [buffer.Receive.Detach].
func (t *TCB) ReceiveChunks(now Instant, chunks []buffer.Chunk, limit int) (_ []buffer.Chunk, n int) {
	chunks, n = t.rcv.buffer.Detach(chunks, limit)
	if n > 0 {
		t.consumed(now, n)
	}
	return chunks, n
}

// ReceiveChunk is Receive into a frame; see [buffer.Receive.Next].
func (t *TCB) ReceiveChunk(now Instant) buffer.Chunk {
	chunk := t.rcv.buffer.Next()
	t.consumed(now, len(chunk.Data))
	return chunk
}

// CloseWrite is the RFC's CLOSE: it sends FIN after the queued data (RFC 9293 §3.10.4).
func (t *TCB) CloseWrite(now Instant) {
	t.expectProgress(now)
	switch t.state {
	case Established:
		t.enter(FinWait1, "the program has no more to send (RFC 9293 §3.10.4)")
	case CloseWait:
		t.enter(LastAck, "the program has no more to send either (RFC 9293 §3.10.4)")
	}
}

// CloseRead throws away what has come and what will.
func (t *TCB) CloseRead(now Instant) {
	unread := t.rcv.buffer.Len()
	t.rcv.discard()
	t.consumed(now, unread)
}

// Close is the user's last call. The connection finishes alone, within a time limit.
func (t *TCB) Close(now Instant) { t.leave(now, gone) }

// Linger is Close for a user who waits, and aborts when its own time is up.
func (t *TCB) Linger(now Instant) { t.leave(now, lingering) }

// Drain is Close for a stack that shuts down. Data that nobody will read must not
// cost the written data a reset.
func (t *TCB) Drain(now Instant) {
	t.CloseRead(now)
	t.leave(now, draining)
}

func (t *TCB) leave(now Instant, user userState) {
	t.user = user
	switch {
	case t.state.Opening():
		t.Abort(now, net.ErrClosed, "the program gave up on the connection")
	case t.rcv.buffer.Len() > 0:
		// A FIN would tell the peer that all its data was read.
		t.Abort(now, syscall.ECONNABORTED, "the program closed with data unread (RFC 9293 §3.6.1)")
	case t.state == FinWait2:
		t.limitFinWait2(now)
	default:
		t.CloseWrite(now)
	}
	t.rcv.buffer.DiscardUnread()
}

// Finished reports whether nothing of ours is left to send or to be acknowledged,
// or ever will be.
func (t *TCB) Finished() bool { return t.state == Closed || !t.waitingForPeer() }

// Delivered is like Finished, but content with a FIN that has been sent.
func (t *TCB) Delivered() bool {
	finSent := t.snd.nxt > t.snd.buffer.End()
	onlyFINInFlight := finSent && t.Unacknowledged() == 0
	return t.Finished() || onlyFINInFlight
}

// LeaveBudget stops counting the unread data of a closed connection against the
// stack. Only the user still knows of it, and may drop it without a word.
func (t *TCB) LeaveBudget() { t.rcv.buffer.LeaveBudget() }
