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
	"github.com/sixstack/sixstack/internal/agenda"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/egress"
	"github.com/sixstack/sixstack/internal/shard"
	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tcp/internal/tcb"
	"github.com/sixstack/sixstack/tcp/internal/wire"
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
	config  Config
	shared  tcb.Shared
	trace   func(Event)
	began   time.Time
	secret  [2]uint64

	conns        shard.Map[socket.Pair, *Conn]
	listeners    shard.Map[socket.Port, []*Listener] // the slices are never changed in place
	interceptor  atomic.Pointer[Listener]
	intercepting atomic.Bool
	timeWaits    atomic.Int64
	closed       atomic.Pointer[error] // why it opens nothing more
	silent       atomic.Bool           // Close has begun to forget connections whose peers may still read

	alarms     [4]agenda.Agenda // several, so that no lock is the whole stack's
	otherQueue egress.Queue     // for paths without an interface, such as loopback

	mu sync.Mutex // orders the opening and closing of listeners
}

// New returns a TCP layer with no connections. trace, if not nil, is told of
// each connection's decisions; it must not block or call the connection.
func New(network Network, cfg Config, trace func(Event)) *Protocol {
	t := &Protocol{network: network, trace: trace, began: time.Now(), secret: [2]uint64{network.Random(), network.Random()}}
	t.configure(cfg)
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
	var s wire.Segment
	if err := s.Parse(p.Payload); err != nil {
		return err
	}
	if !p.ChecksumOK(p.Payload) {
		return drop.TCPChecksum
	}
	if p.Dst.IsMulticast() || p.LinkMulticast || p.Src.IsUnspecified() { // RFC 9293 §3.9.2.3
		return drop.TCPUnexpected
	}
	s.Marked = p.Header().TrafficClass()&ecnBits == ecnBits
	s.Frame = p.Frame
	pair := socket.Arriving(p.Src, p.Dst, p.Payload)
	err := t.dispatch(pair, p.Foreign, &s, batch)
	if s.Frame == nil {
		p.Take()
	}
	if errors.Is(err, drop.TCPNoSocket) && !s.Flags.Has(wire.RST) && !t.silent.Load() {
		t.reply(pair, p.Foreign, tcb.ResetFor(&s, "no connection or listener has these ports (RFC 9293 §3.10.7.1)"))
	}
	return err
}

func (t *Protocol) dispatch(pair socket.Pair, foreign bool, s *wire.Segment, batch *Batch) error {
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
func (t *Protocol) reply(pair socket.Pair, foreign bool, out tcb.Outgoing) {
	path, err := t.route(pair, foreign)
	if err != nil {
		t.network.Dropped(drop.NoRoute)
		return
	}
	_ = sendFrame(path, out.Encode(pair.Local.Port(), pair.Remote.Port()), ipv6.Fields{}, &out) // the peer will ask again
}

func (t *Protocol) route(pair socket.Pair, foreign bool) (ipv6.Path, error) {
	return t.network.Route(ipv6.Flow{Src: pair.Local.Addr(), Dst: pair.Remote.Addr(), Foreign: foreign})
}

// ReceiveError passes an ICMPv6 error to the connection that sent the quoted
// segment, and reports whether there is one.
func (t *Protocol) ReceiveError(q ipv6.Quote, e *icmpv6.Error) (matched bool) {
	if len(q.Payload) < 8 {
		return false
	}
	if c := t.conns.Get(socket.Quoted(q.Src, q.Dst, q.Payload)); c != nil {
		c.do(func(instant) {
			matched = c.tcb.InFlight(binary.BigEndian.Uint32(q.Payload[4:]))
			if matched && e.Type != icmpv6.PacketTooBig { // for that, the path will have the new MTU
				plain := *e
				plain.From = e.From.Unmap()
				c.tcb.ErrorArrives(&plain)
			}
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
			c.do(func(instant) { c.tcb.Delete(reason, "its address is gone") })
		}
	}
}

// Shutdown closes every listener and connection, and waits until what was
// written has been delivered or ctx ends. A connection with no data waiting only
// sends its FIN, since its peer may be out of reach. Close must follow.
func (t *Protocol) Shutdown(ctx context.Context) {
	t.closeListeners(net.ErrClosed)
	conns := t.conns.Values()
	done := make([]func() bool, len(conns))
	for i, c := range conns {
		c.do(func(now instant) {
			done[i] = c.tcb.Finished
			if c.tcb.Unacknowledged() == 0 {
				done[i] = c.hasSentAll
			}
			if !c.closed {
				c.closed = true
				c.tcb.Drain(now)
			}
		})
	}
	for i, c := range conns {
		c.await(ctx, done[i])
	}
}

// hasSentAll reports whether the peer has all our data, and our FIN is on its way.
func (c *Conn) hasSentAll() bool { return !c.sending && c.tcb.Delivered() }

// Close resets whatever is left. Its calls then fail with reason.
func (t *Protocol) Close(reason error) {
	t.closeListeners(reason)
	t.silent.Store(true)
	for _, c := range t.conns.Values() {
		c.do(func(now instant) {
			// A peer that has all our data may still be reading.
			if c.closed && c.tcb.Delivered() {
				c.tcb.Delete(reason, "the stack is closing")
			}
			c.tcb.Abort(now, reason, "the stack is closing")
		})
	}
	t.otherQueue.Close()
	for i := range t.alarms {
		t.alarms[i].Close()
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
