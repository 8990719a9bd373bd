// Package tcp turns packets that may be lost, repeated or reordered into a
// stream of bytes (RFC 9293).
//
// A [Conn] and a [Listener] behave like those of package net; programs get them
// from a host's DialContext and Listen.
//
// The protocol itself is a machine with no lock, clock or socket, in internal/tcb.
// Its segments are in internal/wire and its buffers in internal/buffer. This
// package runs such machines. Read it in this order:
//
//	the calls           conn.go, copy.go, options.go, info.go, event.go, state.go
//	the runtime         runtime.go, whose comment has its rules; send.go, batch.go
//	finding a machine   tcp.go, listener.go, dial.go, cookie.go, intercept.go, request.go
//	congestion control  congestion.go, internal/reno, cubic.go
//	BBR                 ratecontrol.go, bbr.go, bbr_model.go, bbr_states.go, bbr_loss.go
package tcp
