package tcp

// The runtime's rules.
//
// The lock. Conn.mu covers the machine and every field that changes. It is released
// only to wait, to ask for a path, and to hand a frame to the path. The locks of a
// listener, an agenda and a device's turns may be taken under it, never the reverse.
//
// Commit. Whoever changes the machine, be it a call, a segment or a timeout, calls
// commit before it lets go of the lock. That wakes, sends and sets the alarm, in this
// order. A Batch puts the commit off until its end, and may leave an ACK to a Read
// that it wakes.
//
// Who wakes whom. The one who commits wakes every call that can go on, before it
// sends anything, and never leaves that to another. A call that waits may be reading
// the device meanwhile (package ingress); waking interrupts that.
//
// Who sends. One goroutine at a time, marked by Conn.sending. If there is one, commit
// leaves the sending to it, since it asks the machine again after each frame. It sends
// one quantum at most, and data only if that is a short reply or no other connection
// waits for the interface. For the rest the connection joins the interface's queue
// (package egress), marked by Conn.queued, and gets a quantum at each turn.
//
// Time. A connection has no goroutine and no timer. Its next timeout is an entry on an
// agenda of the stack's, and its next paced burst one in the interface's queue.

import (
	"context"

	"github.com/sixstack/sixstack/internal/agenda"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/egress"
	"github.com/sixstack/sixstack/internal/ingress"
	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tcp/internal/tcb"
	"github.com/sixstack/sixstack/tcp/internal/wire"
)

type instant = tcb.Instant

func (t *Protocol) newConn(pair socket.Pair, foreign bool, path ipv6.Path, iss, tsOffset uint32) *Conn {
	c := &Conn{tcp: t, pair: pair, foreign: foreign, path: path, linger: -1}
	c.readers.Init(&c.mu)
	c.writers.Init(&c.mu)
	c.tcb.Init(&t.shared, iss, tsOffset, path.MTU())
	if pair.Remote.Addr().Is4In6() {
		c.tcb.OverIPv4()
	}
	if t.trace != nil {
		c.tcb.Trace(c.tracer())
	}
	return c
}

// iface is what the connections of one interface share.
type iface struct {
	queue *egress.Queue  // where they wait to send
	turns *ingress.Turns // at the device while they wait to receive; may be nil
	load  *ingress.Load  // of that device; may be nil
}

// interfacePath is a path that knows its interface.
type interfacePath interface {
	Interface() (*egress.Queue, *ingress.Turns, *ingress.Load)
}

func (c *Conn) iface() (i iface) {
	if path, ok := c.path.(interfacePath); ok {
		i.queue, i.turns, i.load = path.Interface()
	}
	if i.queue == nil {
		i.queue = &c.tcp.otherQueue
	}
	return i
}

// start enters c into the table and runs open on it, or reports false if its
// pair is taken. No segment can see it in between.
func (c *Conn) start(open func(now instant)) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.inTable = c.tcp.conns.Add(c.pair, c)
	if !c.inTable {
		return false
	}
	now := c.tcp.now()
	open(now)
	if reason := c.tcp.closed.Load(); reason != nil { // Close may have missed it
		c.tcb.Abort(now, *reason, "the stack is closing")
	}
	c.commit(now)
	return true
}

// do runs f on the machine, and commits.
func (c *Conn) do(f func(now instant)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.tcp.now()
	f(now)
	c.commit(now)
}

// receive gives drop.TCPNoSocket if the segment is for a listener after all.
func (c *Conn) receive(s *wire.Segment, batch *Batch) (err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now, gaps := c.tcp.now(), c.tcb.Gaps()
	if batch != nil && len(s.Data) >= c.tcb.MSS()/2 && c.iface().load.Overloaded() {
		c.tcb.NoteOverload(now, len(s.Data), batch.isAlone(now, c))
	}
	if c.tcb.State() == tcb.Listen && s.Flags.Has(wire.SYN) { // only a request stays in that state
		c.listener.requestOf(c).noteSYN(now)
	}
	switch {
	case c.tcb.YieldsTo(s):
		c.tcb.Delete(nil, "the peer is opening a new connection (RFC 6191 §2)")
		err = drop.TCPNoSocket
	case c.listener != nil && s.Flags&(wire.SYN|wire.RST) == 0 && c.listener.full():
		err = drop.TCPBacklog // it stays half-open, and the peer tries again
	default:
		err = c.tcb.SegmentArrives(now, s)
	}
	if err == nil && batch != nil && c.listener == nil && c.tcb.AnswerCanWait(s, gaps) {
		batch.add(c)
	} else {
		c.commit(now)
	}
	return err
}

// commit draws the consequences of a change to the machine. It releases the lock
// while it sends.
func (c *Conn) commit(now instant) {
	c.publish(now)
	c.setAlarm(c.send(now))
}

// publish tells of the machine's state whoever depends on it.
func (c *Conn) publish(now instant) {
	c.tcb.Sample()
	c.updateTables(now)
	c.wake()
}

// updateTables keeps the listener and the stack's tables in step with the state.
func (c *Conn) updateTables(now instant) {
	t := c.tcp
	if l := c.listener; l != nil && !c.tcb.State().Opening() {
		c.listener = nil
		l.opened(now, c)
	}
	if c.tcb.State() == tcb.TimeWait && !c.inTimeWait {
		c.inTimeWait = true
		if t.timeWaits.Add(1) > int64(t.config.MaxTimeWait) {
			c.tcb.SkipTimeWait(now)
			t.network.Dropped(drop.TCPTimeWaitLimit)
		}
	}
	if c.tcb.State() != tcb.Closed {
		return
	}
	if c.handedOver {
		c.tcb.LeaveBudget()
	}
	if c.inTable {
		c.inTable = false
		t.conns.Delete(c.pair)
		if c.inTimeWait {
			t.timeWaits.Add(-1)
		}
	}
}

// wake wakes only those who have something to do.
func (c *Conn) wake() {
	if c.readers.Waiting() && c.readCanGoOn() {
		c.readers.Wake()
	}
	if c.unwritten > 0 && c.writeCanGoOn() {
		c.writers.Wake()
	}
	c.announceChange()
}

// announceChange wakes those in await.
func (c *Conn) announceChange() {
	if c.changed != nil {
		close(c.changed)
		c.changed = nil
	}
}

func (c *Conn) readCanGoOn() bool {
	return c.closed || c.tcb.Unread() > 0 || c.tcb.AtEOF() || c.tcb.State() == tcb.Closed
}

// writeCanGoOn holds a Write back until there is room for a good part of what it has left.
func (c *Conn) writeCanGoOn() bool {
	fails := c.closed || !c.tcb.State().Sending()
	return fails || c.tcb.SendRoom() >= min(c.unwritten, c.tcb.WorthSending())
}

// alarm is a connection as a task on its stack's agenda.
type alarm Conn

func (a *alarm) Place() *agenda.Place { return &a.alarmPlace }

func (a *alarm) Run() {
	c := (*Conn)(a)
	c.do(func(now instant) {
		c.alarmAt = 0
		c.tcb.Timeout(now)
	})
}

// setAlarm only ever moves the alarm earlier. Deadlines move later with every ACK,
// and it is cheaper to wake once for nothing than to follow them.
func (c *Conn) setAlarm(now instant) {
	alarms := &c.tcp.alarms[int(c.pair.Shard()>>1)%len(c.tcp.alarms)]
	switch at := c.tcb.Deadline(); {
	case c.tcb.State() == tcb.Closed && c.alarmAt != 0:
		c.alarmAt = 0
		alarms.Remove((*alarm)(c))
	case at == 0:
	case c.alarmAt == 0 || at < c.alarmAt:
		c.alarmAt = at
		alarms.Add((*alarm)(c), at-now)
	}
}

// await waits until done, which runs under the lock, or until ctx ends.
func (c *Conn) await(ctx context.Context, done func() bool) {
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
}

// awaitOpen waits for the end of the handshake, and hands the connection to the program.
func (c *Conn) awaitOpen(ctx context.Context) (err error) {
	c.await(ctx, func() bool { return !c.tcb.State().Opening() })
	c.do(func(now instant) {
		c.handedOver = true
		if c.tcb.State().Opening() {
			c.tcb.Abort(now, ctx.Err(), "the program gave up on the connection")
		}
		// One that opened and was reset at once may still have data to read.
		if !c.tcb.Opened() {
			err = c.tcb.Err()
		}
	})
	return err
}
