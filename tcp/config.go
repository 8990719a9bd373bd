package tcp

import (
	"net"
	"time"

	"github.com/sixstack/sixstack/tcp/internal/tcb"
)

// Config holds the TCP settings of a stack. The zero value is a good one, and a
// number that is zero or less means its default.
type Config struct {
	// Congestion makes each connection's congestion control. The default is
	// [NewCubic]; [NewBBR] is for far links with loss or short queues.
	Congestion func() CongestionControl
	// NoPacing sends what the window allows at once, instead of spreading it over
	// the round trip. It does not concern a [RateControl].
	NoPacing bool
	// NoECN neither asks for nor agrees to congestion marks (RFC 3168).
	NoECN bool

	// MaxSendBuffer and MaxReceiveBuffer limit how far one connection's buffers
	// grow: 8 MiB each by default.
	MaxSendBuffer, MaxReceiveBuffer int
	// MaxMemory limits the buffers of all connections together: 256 MiB by
	// default. Once half of it is in use, a buffer gets only its share of the rest.
	MaxMemory int
	// Backlog limits a listener's half-open connections, beyond which it uses
	// SYN cookies, and again those that wait for Accept: 4,096 by default.
	Backlog int
	// MaxTimeWait limits the connections in TIME-WAIT: 65,536 by default. Beyond
	// it, a connection skips that state.
	MaxTimeWait int

	// KeepAlive is what new connections start with. It is off by default, as
	// RFC 9293 §3.8.4 requires, and Idle defaults to two hours. While it is the
	// zero value, a host's Dial and Listen turn it on as package net does; set
	// Idle to -1 to prevent that.
	KeepAlive net.KeepAliveConfig
	// UserTimeout is what new connections start with; see [Conn.SetUserTimeout].
	UserTimeout time.Duration
}

const maxBuffer = 1 << 29 // within the largest window, and an int of 32 bits

func (t *Protocol) configure(c Config) {
	if c.Congestion == nil {
		c.Congestion = NewCubic
	}
	c.Backlog = positiveOr(c.Backlog, 4096)
	c.MaxTimeWait = positiveOr(c.MaxTimeWait, 65536)
	c.KeepAlive.Idle = positiveOr(c.KeepAlive.Idle, 2*time.Hour) // RFC 9293 §3.8.4
	t.config = c

	shared := &t.shared
	shared.Budget.Limit = int64(positiveOr(c.MaxMemory, 256<<20))
	shared.MaxSendBuffer = bufferSize(positiveOr(c.MaxSendBuffer, 8<<20))
	shared.MaxReceiveBuffer = bufferSize(positiveOr(c.MaxReceiveBuffer, 8<<20))
	shared.NoECN, shared.NoPacing = c.NoECN, c.NoPacing
	shared.KeepAlive, shared.UserTimeout = c.KeepAlive, c.UserTimeout
	shared.Congestion = func() tcb.Algorithm { return adapt(c.Congestion()) }
}

func positiveOr[T int | time.Duration](v, fallback T) T {
	if v <= 0 {
		return fallback
	}
	return v
}

func bufferSize(n int) int { return min(max(n, tcb.MinBuffer), maxBuffer) }
