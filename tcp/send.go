package tcp

import (
	"errors"

	"github.com/sixstack/sixstack/internal/agenda"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/egress"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tcp/internal/tcb"
	"github.com/sixstack/sixstack/tcp/internal/wire"
	"github.com/sixstack/sixstack/tun"
)

// maxFramesInQuantum bounds a turn whose frames carry little or no data.
const maxFramesInQuantum = 16

// send is the sending of a commit. Like all that may release the lock, it returns
// the time afterwards.
func (c *Conn) send(now instant) instant {
	if c.sending {
		return now
	}
	if c.tcb.State() == tcb.Closed {
		c.leaveQueue()
	}
	quantum := c.tcb.Burst()
	if isReply := c.queued == nil && c.tcb.Unacknowledged() <= quantum; isReply {
		return c.sendQuantum(now, quantum)
	}
	queue := c.iface().queue
	waitsElsewhere := c.queued != nil && c.queued != queue
	paced := c.queued != nil && now < c.tcb.PacedUntil()
	if !c.tcb.HasBacklog() || waitsElsewhere || paced || !queue.Bypass((*turn)(c)) {
		return c.sendQuantum(now, 0)
	}
	defer queue.EndBypass()
	c.queued = nil
	return c.sendQuantum(now, quantum)
}

// turn is a connection as a task in its interface's queue.
type turn Conn

func (t *turn) Place() *agenda.Place { return &t.turnPlace }

func (t *turn) Run() {
	c := (*Conn)(t)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.queued = nil
	if !c.sending { // or else that goroutine joins the queue again
		c.setAlarm(c.sendQuantum(c.tcp.now(), c.tcb.Burst()))
	}
}

func (c *Conn) leaveQueue() {
	if c.queued != nil && c.queued.Remove((*turn)(c)) {
		c.queued = nil
	}
}

// sendQuantum sends what is due, with at most quantum bytes of data, and joins the
// queue for the rest.
func (c *Conn) sendQuantum(now instant, quantum int) instant {
	var out tcb.Outgoing
	verdict := tcb.Filled
	c.sending = true
	for frames := 0; verdict == tcb.Filled && frames < maxFramesInQuantum; frames++ {
		now = c.refreshPath(now)
		verdict = c.tcb.Output(now, quantum, &out)
		if verdict == tcb.Filled {
			quantum -= out.Payload.Len()
			if refused := c.transmit(&out); refused {
				verdict = tcb.Backlogged
			}
			now = c.tcp.now()
		}
	}
	c.sending = false
	c.announceChange()

	if verdict != tcb.Idle && c.queued == nil {
		c.queued = c.iface().queue
		var wait instant
		if verdict == tcb.Paced {
			wait = c.tcb.PacedUntil() - now
		}
		c.queued.Add((*turn)(c), wait)
	}
	return now
}

// refreshPath calls the stack's control plane if need be, without the lock.
func (c *Conn) refreshPath(now instant) instant {
	path, advice := c.path, c.tcb.TakeAdvice()
	if path != nil && path.Current() && !advice {
		return now
	}
	c.mu.Unlock()
	if advice && path != nil {
		path.Confirm()
	}
	var err error
	if path == nil || !path.Current() {
		path, err = c.tcp.route(c.pair, c.foreign)
	}
	c.mu.Lock()
	c.path = path
	if err != nil {
		c.tcb.NoteTrouble(err) // the way may come back
	} else {
		c.tcb.SetPathMTU(path.MTU())
	}
	return c.tcp.now()
}

// transmit sends without the lock, so that a packet can be taken in meanwhile,
// and so that a packet to ourselves can be. It reports whether the device was full,
// in which case the machine has taken the segment back.
func (c *Conn) transmit(out *tcb.Outgoing) (refused bool) {
	path := c.path
	if path == nil {
		c.tcp.network.Dropped(drop.NoRoute)
		return false
	}
	queue := c.iface().queue
	fields := ipv6.Fields{HopLimit: c.hopLimit, TrafficClass: c.dscp << 2}
	f := out.Encode(c.pair.Local.Port(), c.pair.Remote.Port())
	f.Tail = c.tcb.Lend(f.Tail, out.Payload)
	c.mu.Unlock()
	err := sendFrame(path, f, fields, out)
	c.mu.Lock()

	refusal, refused := errors.AsType[egress.Refusal](err)
	if !refused || refusal.Sent > 0 {
		queue.Accepted()
	}
	if !refused || !queue.Refused() {
		return false
	}
	c.tcb.Refused(out, refusal.Sent)
	return true
}

func sendFrame(path ipv6.Path, f *tun.Frame, fields ipv6.Fields, out *tcb.Outgoing) error {
	const ect0 = 2 // RFC 3168 §5
	fields.Protocol = ipv6.ProtoTCP
	if out.ECT {
		fields.TrafficClass |= ect0
	}
	if out.Payload.Len() > out.Size {
		f.Offload.SegmentSize = out.Size
	}
	ipv6.StartChecksum(f, path, ipv6.ProtoTCP, wire.ChecksumAt)
	return path.Send(f, fields, out.Why)
}
