// Package tcb is one TCP connection as a machine: the Transmission Control Block
// of RFC 9293, with no lock, clock or socket.
//
// Three kinds of event drive it, as in RFC 9293 §3.10: the user's calls, a segment
// that arrives, and a timeout. None of them sends anything. After each, the caller
// asks [TCB.Output] for the segments that are due and [TCB.Deadline] for the next
// timeout. Every call is given the time.
//
// Read the files in this order:
//
//	the block       tcb.go, state.go, user.go
//	the protocol    handshake.go, input.go, reset.go, closing.go, output.go
//	receiving       receiver.go, window.go, acknowledge.go, tuning.go
//	sending         sender.go, transmit.go, ack.go, mss.go
//	timeouts        timers.go, rtt.go, retransmit.go, persist.go, keepalive.go, progress.go
//	loss            scoreboard.go, rack.go, tlp.go, newreno.go, recovery.go, prr.go, undo.go
//	congestion      congestion.go, hystart.go, pacing.go, delivery.go, model.go
//	extensions      timestamps.go, ecn.go, cookie.go
//
// Each field, and so each timer, is written in one file only; a test holds that.
//
// The names are the RFCs': snd.una is SND.UNA. A few words are our own. A burst is
// a run of segments that travels as one frame until a device cuts it up. A quantum
// is the most data that one turn at sending may carry. A record is a stretch of the
// stream in flight whose bytes have so far shared one fate.
package tcb
