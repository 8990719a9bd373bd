package tcp

import (
	"context"
	"time"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
)

// This file runs a connection's machine: it gives it the time, sends its
// segments, sets its timer and wakes those who wait on it.

func (t *Protocol) newConn(pair socket.Pair, foreign bool, path ipv6.Path, iss, tsOffset uint32) *Conn {
	c := &Conn{tcp: t, pair: pair, foreign: foreign, path: path, linger: -1}
	c.readers.Init(&c.mu)
	c.writers.Init(&c.mu)
	c.m.init(&t.shared, iss, tsOffset, path.MTU())
	if t.trace != nil {
		c.m.trace = c.tracer()
	}
	return c
}

// tracer completes the machine's events, and leaves out samples that say nothing new.
func (c *Conn) tracer() func(Event) {
	var last Event
	return func(e Event) {
		e.Local, e.Remote, e.Window, e.Threshold = c.pair.Local, c.pair.Remote, c.m.cc.window, c.m.cc.threshold
		if e.Why != "" || e.Window != last.Window || e.Threshold != last.Threshold {
			last = e
			c.tcp.trace(e)
		}
	}
}

// start enters c into the table and runs open on it, or reports false if its
// pair is taken. No segment can see it in between.
func (c *Conn) start(open func(now instant)) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.listed = c.tcp.conns.Add(c.pair, c); !c.listed {
		return false
	}
	now := c.tcp.now()
	open(now)
	if reason := c.tcp.closed.Load(); reason != nil { // Close may have missed it
		c.m.abort(*reason, "the stack is closing")
	}
	c.settle(now)
	return true
}

// do runs f on the machine, and then all that follows from it.
func (c *Conn) do(f func(now instant)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.tcp.now()
	f(now)
	c.settle(now)
}

// receive gives drop.TCPNoSocket if the segment is for a listener after all.
func (c *Conn) receive(s *segment, batch *Batch) (err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now, gaps := c.tcp.now(), c.m.rcv.gaps.count()
	switch {
	case c.m.reopens(s):
		c.m.end(nil, "the peer is opening a new connection (RFC 6191 §2)")
		err = drop.TCPNoSocket
	case c.listener != nil && s.flags&(flagSYN|flagRST) == 0 && c.listener.full():
		err = drop.TCPBacklog // it stays half-open, and the peer tries again
	default:
		err = c.m.receive(now, s)
	}
	if err != nil || !batch.postpone(c, s, gaps) {
		c.settle(now)
	}
	return err
}

func (c *Conn) onTimer() {
	c.do(func(now instant) {
		c.timerAt = 0
		c.m.advance(now)
	})
}

// settle draws the consequences of a change to the machine. It releases the lock
// while it sends.
func (c *Conn) settle(now instant) {
	c.m.note("")
	c.updateLists()
	c.wake()
	if c.sending {
		return // whoever is sending will see the change
	}
	c.sending = true
	var out outgoing
	for {
		if c.path == nil || !c.path.Current() || c.m.timers.hintDue {
			now = c.refreshPath()
		}
		if !c.m.next(now, &out) {
			break
		}
		c.transmit(&out)
		now = c.tcp.now()
	}
	c.sending = false
	c.armTimer(now)
}

// refreshPath calls the stack's control plane, and so releases the lock.
func (c *Conn) refreshPath() instant {
	path, hint := c.path, c.m.timers.hintDue
	c.m.timers.hintDue = false
	c.mu.Unlock()
	if hint && path != nil {
		path.Confirm()
	}
	var err error
	if path == nil || !path.Current() {
		path, err = c.tcp.route(c.pair, c.foreign)
	}
	c.mu.Lock()
	if c.path = path; err != nil {
		c.m.softErr = err // the way may come back
	} else {
		c.m.setPathMTU(path.MTU())
	}
	return c.tcp.now()
}

// transmit sends without the lock, so that a packet can be taken in meanwhile,
// and so that a packet to ourselves can be.
func (c *Conn) transmit(out *outgoing) {
	path := c.path
	if path == nil {
		c.tcp.network.Dropped(drop.NoRoute)
		return
	}
	out.hopLimit, out.dscp = c.hopLimit, c.dscp
	f := out.encode(c.pair.Local.Port(), c.pair.Remote.Port())
	f.Tail = c.m.snd.buffer.lend(f.Tail, out.payload)
	c.mu.Unlock()
	send(path, f, out)
	c.mu.Lock()
}

// armTimer only ever moves the timer earlier. Deadlines move later with every
// ACK, and it is cheaper to wake once for nothing than to follow them.
func (c *Conn) armTimer(now instant) {
	switch at := c.m.deadline(); {
	case c.m.state == Closed && c.timer != nil:
		c.timer.Stop()
	case at == 0 || c.timerAt != 0 && c.timerAt <= at:
	case c.timer == nil:
		c.timer, c.timerAt = time.AfterFunc(at-now, c.onTimer), at
	default:
		c.timer.Reset(at - now)
		c.timerAt = at
	}
}

// updateLists keeps the listener and the stack's tables in step with the state.
func (c *Conn) updateLists() {
	m, t := &c.m, c.tcp
	if l := c.listener; l != nil && !m.state.opening() {
		c.listener = nil
		l.opened(c)
	}
	if m.state == TimeWait && !c.timeWaiting {
		c.timeWaiting = true
		if t.timeWaits.Add(1) > int64(t.shared.MaxTimeWait) {
			m.timers.closeAt = t.now() // as soon as the last ACK has gone
			t.network.Dropped(drop.TCPTimeWaitLimit)
		}
	}
	if m.state == Closed && c.listed {
		c.listed = false
		t.conns.Delete(c.pair)
		if c.timeWaiting {
			t.timeWaits.Add(-1)
		}
	}
}

// wake wakes only those who have something to do: a writer, once there is room
// for a good part of what it has left.
func (c *Conn) wake() {
	m := &c.m
	if c.closed || m.rcv.buffer.len() > 0 || !m.state.receiving() || m.rcv.discarding {
		c.readers.Wake()
	}
	if c.unwritten > 0 && (c.closed || !m.state.writable() || m.queued() == 0 || m.sendRoom() >= min(c.unwritten, m.sendSpace()/3)) {
		c.writers.Wake()
	}
	if c.changed != nil {
		close(c.changed)
		c.changed = nil
	}
}

// await waits until done, which runs under the lock, or until ctx ends.
func (c *Conn) await(ctx context.Context, done func() bool) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for !done() && ctx.Err() == nil {
		if c.changed == nil {
			c.changed = make(chan struct{})
		}
		changed := c.changed
		c.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		}
		c.mu.Lock()
	}
	return done()
}

// awaitOpen waits for the end of the handshake.
func (c *Conn) awaitOpen(ctx context.Context) (err error) {
	c.await(ctx, func() bool { return !c.m.state.opening() })
	c.do(func(instant) {
		if c.m.state.opening() {
			c.m.abort(ctx.Err(), "the program gave up on the connection")
		}
		// One that opened and was reset at once may still have data to read.
		if !c.m.opened {
			err = c.m.err
		}
	})
	return err
}
