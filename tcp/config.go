package tcp

import (
	"cmp"
	"net"
	"time"
)

// Config holds the TCP settings of a stack. The zero value is a good one, and a
// number that is zero or less means its default.
type Config struct {
	// Congestion makes each connection's congestion control. The default is
	// [NewCubic].
	Congestion func() CongestionControl
	// NoECN neither asks for nor agrees to congestion marks (RFC 3168).
	NoECN bool

	// MaxSendBuffer and MaxReceiveBuffer limit how far one connection's buffers
	// grow: 8 MiB each by default.
	MaxSendBuffer, MaxReceiveBuffer int
	// MaxMemory limits the buffers of all connections together: 256 MiB by
	// default. Beyond it each connection keeps only enough to make progress.
	MaxMemory int
	// Backlog limits a listener's half-open connections, beyond which it uses
	// SYN cookies, and again those that wait for Accept: 4,096 by default.
	Backlog int
	// MaxTimeWait limits the connections in TIME-WAIT: 65,536 by default. Beyond
	// it, a connection skips that state.
	MaxTimeWait int

	// KeepAlive is what new connections start with. Unlike in package net it is
	// off by default, as RFC 9293 §3.8.4 requires, so an idle stack sends nothing.
	// Idle defaults to two hours.
	KeepAlive net.KeepAliveConfig
	// UserTimeout is what new connections start with; see [Conn.SetUserTimeout].
	UserTimeout time.Duration
}

const maxBuffer = 1 << 29 // within the largest window, and an int of 32 bits

func (sh *shared) configure(c Config) {
	or := func(v, fallback int) int {
		if v <= 0 {
			return fallback
		}
		return v
	}
	if c.Congestion == nil {
		c.Congestion = NewCubic
	}
	c.MaxSendBuffer, c.MaxReceiveBuffer = bufferSize(or(c.MaxSendBuffer, 8<<20)), bufferSize(or(c.MaxReceiveBuffer, 8<<20))
	c.Backlog, c.MaxTimeWait = or(c.Backlog, 4096), or(c.MaxTimeWait, 65536)
	c.KeepAlive.Idle = cmp.Or(max(c.KeepAlive.Idle, 0), 2*time.Hour) // RFC 9293 §3.8.4
	c.KeepAlive, c.UserTimeout = mergeKeepAlive(net.KeepAliveConfig{}, c.KeepAlive), max(c.UserTimeout, 0)
	sh.Config, sh.budget.limit = c, int64(or(c.MaxMemory, 256<<20))
	for c.MaxReceiveBuffer>>sh.shift > maxWindowField {
		sh.shift++
	}
}

func bufferSize(n int) int { return min(max(n, minBuffer), maxBuffer) }
