package tcp

import (
	"math"
	"net"
	"syscall"
	"time"
)

// SetDeadline implements net.Conn.
func (c *Conn) SetDeadline(t time.Time) error {
	return c.set(func() { c.readers.SetDeadline(t); c.writers.SetDeadline(t) })
}

// SetReadDeadline implements net.Conn.
func (c *Conn) SetReadDeadline(t time.Time) error { return c.set(func() { c.readers.SetDeadline(t) }) }

// SetWriteDeadline implements net.Conn.
func (c *Conn) SetWriteDeadline(t time.Time) error { return c.set(func() { c.writers.SetDeadline(t) }) }

// SetLinger says what Close does with data that is not yet acknowledged. Below
// zero, the default, it is delivered in the background. At zero it is discarded,
// and the peer gets a reset. Above zero Close waits that many seconds for it,
// and then resets. It returns an error unless the peer has acknowledged all data.
func (c *Conn) SetLinger(seconds int) error {
	return c.set(func() { c.linger = int32(min(max(seconds, -1), math.MaxInt32)) })
}

// MultipathTCP reports false: the stack has no Multipath TCP.
func (*Conn) MultipathTCP() (bool, error) { return false, nil }

// SetHopLimit sets the hop limit of later segments. Zero means the link's.
func (c *Conn) SetHopLimit(hops uint8) error { return c.set(func() { c.hopLimit = hops }) }

// SetDSCP sets the class of service of later segments, from 0 to 63 (RFC 2474).
func (c *Conn) SetDSCP(class uint8) error {
	if class > 63 {
		return c.opError("set", syscall.EINVAL)
	}
	return c.set(func() { c.dscp = class })
}

// set is for settings that the machine need not act on.
func (c *Conn) set(f func()) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return c.opError("set", net.ErrClosed)
	}
	f()
	return nil
}

// SetNoDelay with false turns on Nagle's algorithm, which gathers small writes
// while an earlier one is unacknowledged. As in package net, it is off by default.
func (c *Conn) SetNoDelay(noDelay bool) error {
	return c.change("set", func(instant) { c.tcb.SetNagle(!noDelay) })
}

// SetKeepAliveConfig sets how an idle peer is probed, as for *net.TCPConn.
func (c *Conn) SetKeepAliveConfig(config net.KeepAliveConfig) error {
	return c.change("set", func(now instant) { c.tcb.SetKeepAlive(now, config) })
}

// SetKeepAlive turns the probing of an idle peer on or off.
func (c *Conn) SetKeepAlive(on bool) error {
	return c.SetKeepAliveConfig(net.KeepAliveConfig{Enable: on, Idle: -1, Interval: -1, Count: -1})
}

// SetKeepAlivePeriod sets how long a connection is idle before the first probe.
func (c *Conn) SetKeepAlivePeriod(d time.Duration) error {
	return c.change("set", func(now instant) {
		c.tcb.SetKeepAlive(now, net.KeepAliveConfig{Enable: c.tcb.KeepsAlive(), Idle: d, Interval: -1, Count: -1})
	})
}

// SetUserTimeout fails the connection when written data makes no progress for d,
// even if the peer is alive and merely not reading. Zero restores the default:
// 15 minutes of silence.
func (c *Conn) SetUserTimeout(d time.Duration) error {
	return c.change("set", func(instant) { c.tcb.SetUserTimeout(d) })
}

// SetCongestion gives the connection a congestion control of its own, such as
// NewBBR(), in place of that of [Config.Congestion]. It goes on from the present
// window, and must not be used by any other connection.
func (c *Conn) SetCongestion(control CongestionControl) error {
	if control == nil {
		return c.opError("set", syscall.EINVAL)
	}
	return c.change("set", func(now instant) { c.tcb.SetAlgorithm(now, adapt(control)) })
}

// SetReadBuffer fixes the receive buffer, which otherwise sizes itself. It is
// kept between 4 KiB and [Config.MaxReceiveBuffer].
func (c *Conn) SetReadBuffer(bytes int) error {
	return c.change("set", func(now instant) {
		c.tcb.SetReceiveSpace(now, min(bufferSize(bytes), c.tcp.shared.MaxReceiveBuffer))
	})
}

// SetWriteBuffer fixes the send buffer, which otherwise sizes itself. It is kept
// between 4 KiB and [Config.MaxSendBuffer].
func (c *Conn) SetWriteBuffer(bytes int) error {
	return c.change("set", func(instant) { c.tcb.SetSendSpace(min(bufferSize(bytes), c.tcp.shared.MaxSendBuffer)) })
}
