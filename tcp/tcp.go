// Package tcp turns packets that may be lost, repeated or reordered into a
// stream of bytes (RFC 9293).
//
// A [Conn] and a [Listener] behave like those of package net; programs get them
// from a host's DialContext and Listen. Inside, each part can be read alone:
//
//	the format          segment.go
//	the state machine   state.go, machine.go, handshake.go, input.go, output.go, timer.go
//	the receiver        receiver.go, reassembly.go
//	the sender          sender.go, ack.go, rtt.go
//	loss recovery       scoreboard.go, rack.go, newreno.go, recovery.go
//	congestion control  congestion.go, hystart.go, reno.go, cubic.go
//	blocking and I/O    conn.go, driver.go, batch.go, listener.go, tcp.go
//
// All but the last row is a machine with no clock, lock or goroutine. A
// connection has no goroutine either: whoever gives it something to do, be it a
// Write, a packet or a timer, also sends what results.
package tcp

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/shard"
	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

// Network is what TCP needs from the stack.
type Network interface {
	// Route finds the way for a flow.
	Route(ipv6.Flow) (ipv6.Path, error)
	// CheckLocal returns an address of ours in [ipv6.Zoned] form, or an error.
	CheckLocal(netip.Addr) (netip.Addr, error)
	// Random returns unpredictable bits.
	Random() uint64
	// Dropped counts something that Receive could not report.
	Dropped(reason error)
}

// Protocol is the TCP layer of one stack. It is safe for concurrent use.
type Protocol struct {
	network Network
	shared  shared
	trace   func(Event)
	began   time.Time
	secret  [2]uint64

	conns        shard.Map[socket.Pair, *Conn]
	listeners    shard.Map[socket.Port, []*Listener] // the slices are never changed in place
	interceptor  atomic.Pointer[Listener]
	intercepting atomic.Bool
	timeWaits    atomic.Int64
	closed       atomic.Pointer[error] // why

	mu sync.Mutex // orders the opening and closing of listeners
}

// New returns a TCP layer with no connections. trace, if not nil, is told of
// each connection's decisions; it must not block or call the connection.
func New(network Network, cfg Config, trace func(Event)) *Protocol {
	t := &Protocol{network: network, trace: trace, began: time.Now(), secret: [2]uint64{network.Random(), network.Random()}}
	t.shared.configure(cfg)
	return t
}

func (t *Protocol) now() instant { return time.Since(t.began) + time.Second } // never zero

// keyed returns bits that depend on a pair and on salt, and that nobody without
// our secret can predict.
func (t *Protocol) keyed(pair socket.Pair, salt uint64) uint64 {
	be := binary.BigEndian
	local, remote := pair.Local.Addr().As16(), pair.Remote.Addr().As16()
	b := be.AppendUint64(be.AppendUint64(make([]byte, 0, 64), t.secret[0]), t.secret[1])
	b = append(append(b, local[:]...), remote[:]...)
	b = be.AppendUint16(be.AppendUint16(b, pair.Local.Port()), pair.Remote.Port())
	sum := sha256.Sum256(be.AppendUint64(b, salt))
	return be.Uint64(sum[:])
}

// initialNumbers gives each pair its own offsets from one clock, so that its
// numbers rise from one connection to the next and cannot be guessed
// (RFC 6528 §3).
func (t *Protocol) initialNumbers(pair socket.Pair, now instant) (iss, tsOffset uint32) {
	k := t.keyed(pair, 0)
	return uint32(k) + uint32(now/(4*time.Microsecond)), uint32(k >> 32)
}

// Receive hands a segment to its connection or listener. The error says why it
// was dropped.
func (t *Protocol) Receive(p *ipv6.Packet) error { return t.receive(p, nil) }

func (t *Protocol) receive(p *ipv6.Packet, batch *Batch) error {
	const ecnBits = 3
	var s segment
	if err := s.parse(p.Payload); err != nil {
		return err
	}
	if !p.ChecksumOK(p.Payload) {
		return drop.TCPChecksum
	}
	if p.Dst.IsMulticast() || p.LinkMulticast || p.Src.IsUnspecified() { // RFC 9293 §3.9.2.3
		return drop.TCPUnexpected
	}
	s.marked = p.Header().TrafficClass()&ecnBits == ecnBits
	s.frame = p.Frame
	pair := socket.Arriving(p.Src, p.Dst, p.Payload)
	err := t.dispatch(pair, p.Foreign, &s, batch)
	if s.frame == nil {
		p.Take()
	}
	if errors.Is(err, drop.TCPNoSocket) && !s.flags.has(flagRST) {
		t.reply(pair, p.Foreign, resetFor(&s, "no connection or listener has these ports (RFC 9293 §3.10.7.1)"))
	}
	return err
}

func (t *Protocol) dispatch(pair socket.Pair, foreign bool, s *segment, batch *Batch) error {
	if c := t.conns.Get(pair); c != nil {
		if err := c.receive(s, batch); !errors.Is(err, drop.TCPNoSocket) {
			return err
		}
	}
	if l := t.listenerFor(pair.Local, foreign); l != nil {
		return l.receive(pair, s)
	}
	return drop.TCPNoSocket
}

// reply sends a segment that belongs to no connection.
func (t *Protocol) reply(pair socket.Pair, foreign bool, out outgoing) {
	path, err := t.route(pair, foreign)
	if err != nil {
		t.network.Dropped(drop.NoRoute)
		return
	}
	send(path, out.encode(pair.Local.Port(), pair.Remote.Port()), &out)
}

func (t *Protocol) route(pair socket.Pair, foreign bool) (ipv6.Path, error) {
	return t.network.Route(ipv6.Flow{Src: pair.Local.Addr(), Dst: pair.Remote.Addr(), Foreign: foreign})
}

func send(path ipv6.Path, f *tun.Frame, out *outgoing) {
	const ect0 = 2 // RFC 3168 §5
	fields := ipv6.Fields{Protocol: ipv6.ProtoTCP, HopLimit: out.hopLimit, TrafficClass: out.dscp << 2}
	if out.ect {
		fields.TrafficClass |= ect0
	}
	if out.payload.len() > out.size {
		f.Offload.SegmentSize = out.size
	}
	ipv6.StartChecksum(f, path, ipv6.ProtoTCP, checksumAt)
	_ = path.Send(f, fields, out.why) // it fails only for more than we ever send
}

// ReceiveError passes an ICMPv6 error to the connection that sent the quoted
// segment, and reports whether there is one.
func (t *Protocol) ReceiveError(q ipv6.Quote, e *icmpv6.Error) (matched bool) {
	if len(q.Payload) < 8 {
		return false
	}
	if c := t.conns.Get(socket.Quoted(q.Src, q.Dst, q.Payload)); c != nil {
		c.do(func(instant) {
			matched = c.m.receiveError(binary.BigEndian.Uint32(q.Payload[4:]), e, e.Type == icmpv6.PacketTooBig)
		})
	}
	return matched
}

// PathChanged makes the connection that sent the quoted segment look at its path
// now, rather than when it next sends.
func (t *Protocol) PathChanged(q ipv6.Quote) {
	if c := t.conns.Get(socket.Quoted(q.Src, q.Dst, q.Payload)); c != nil {
		c.do(func(instant) {})
	}
}

// AddressRemoved fails the connections that use addr.
func (t *Protocol) AddressRemoved(addr netip.Addr, reason error) {
	for _, c := range t.conns.Values() {
		if c.pair.Local.Addr() == addr && !c.foreign {
			c.do(func(instant) { c.m.end(reason, "its address is gone") })
		}
	}
}

// Shutdown closes every listener and connection, and waits until what was
// written has been delivered or ctx ends. Close must follow.
func (t *Protocol) Shutdown(ctx context.Context) {
	t.closeListeners(net.ErrClosed)
	conns := t.conns.Values()
	for _, c := range conns {
		c.do(func(now instant) {
			if !c.closed {
				c.closed = true
				c.m.closeRead(now) // unread data must not cost the written data a reset
				c.m.close(now)
			}
		})
	}
	for _, c := range conns {
		c.await(ctx, c.m.delivered)
	}
}

// Close resets whatever is left. Its calls then fail with reason.
func (t *Protocol) Close(reason error) {
	t.closeListeners(reason)
	for _, c := range t.conns.Values() {
		c.do(func(instant) {
			// A peer that has all our data and our FIN may still be reading.
			if c.closed && c.m.delivered() {
				c.m.end(reason, "the stack is closing")
			}
			c.m.abort(reason, "the stack is closing")
		})
	}
}

func (t *Protocol) closeListeners(reason error) {
	t.mu.Lock()
	t.closed.CompareAndSwap(nil, &reason)
	t.mu.Unlock()
	for _, l := range append(slices.Concat(t.listeners.Values()...), t.interceptor.Load()) {
		if l != nil {
			l.shut(reason)
		}
	}
}
