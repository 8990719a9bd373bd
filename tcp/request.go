package tcp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tcp/internal/tcb"
	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// Request is a connection that waits for Accept or Refuse. The peer has had no
// answer, so a proxy can first try the real destination. After three minutes it
// is refused.
type Request struct{ *request } // behind a pointer, so that a Request is comparable

type request struct {
	conn     *Conn
	listener *Listener
	ctx      context.Context
	cancel   context.CancelCauseFunc

	// The connection's lock covers these.
	quote    []byte // of the SYN
	firstSYN instant
	silence  *time.Timer
}

func (l *Listener) newRequest(c *Conn) *Request {
	r := &Request{&request{conn: c, listener: l}}
	r.ctx, r.cancel = context.WithCancelCause(context.Background())
	return r
}

// begin acts on the first SYN.
func (r *Request) begin(now instant, syn *wire.Segment) {
	r.quote = icmpv6.NewError(icmpv6.DestinationUnreachable, 0, 0, &ipv6.Packet{Frame: syn.Frame}).Body()
	r.firstSYN = now
	r.silence = time.AfterFunc(r.patience(now), r.noteSilence)
}

// patience is how long after a SYN a client that still waits will have sent another.
// Its time-out starts at 1 s or 3 s and doubles (RFC 6298 §2.1, §5.5), so this allows
// for the loss of one SYN in a row.
func (r *Request) patience(now instant) time.Duration { return 4*time.Second + 3*(now-r.firstSYN) }

func (r *Request) noteSYN(now instant) { r.silence.Reset(r.patience(now)) }

// noteSilence leaves the connection as it is, since silence proves nothing.
func (r *Request) noteSilence() {
	r.conn.mu.Lock()
	defer r.conn.mu.Unlock()
	if r.conn.tcb.State() == tcb.Listen {
		r.cancel(r.conn.opError("accept", fmt.Errorf("the client has stopped sending SYNs: %w", syscall.ETIMEDOUT)))
	}
}

// end acts on the end of the handshake, good or bad.
func (r *Request) end() {
	if r.silence != nil { // or else the interceptor closed before begin
		r.silence.Stop()
	}
	if c := r.conn; !c.tcb.Opened() {
		r.cancel(c.opError("accept", cmp.Or(c.tcb.Err(), net.ErrClosed)))
	}
}

// Source returns who is connecting.
func (r *Request) Source() netip.AddrPort { return socket.UnmapPort(r.conn.pair.Remote) }

// Destination returns where they meant to connect.
func (r *Request) Destination() netip.AddrPort { return socket.UnmapPort(r.conn.pair.Local) }

// Context is for a proxy's own dial. It ends when there is no point in that any more,
// and context.Cause says why: the client sent a reset (ECONNRESET), its SYNs stopped or
// the three minutes are over (ETIMEDOUT), the request was refused (ECONNREFUSED), or the
// interceptor or the stack closed. Once the connection is open, nothing ends it.
func (r *Request) Context() context.Context { return r.ctx }

// Accept answers as the destination, and waits for the end of the handshake.
func (r *Request) Accept(ctx context.Context) (*Conn, error) {
	c := r.conn
	c.do(func(now instant) {
		if c.tcb.State() == tcb.Listen {
			r.listener.configure(now, c)
			c.tcb.Answer()
		}
	})
	if err := c.awaitOpen(ctx); err != nil {
		return nil, c.opError("accept", err)
	}
	return c, nil
}

// Refuse answers with a reset, as a closed port does. After Accept it does nothing.
func (r *Request) Refuse() {
	r.conn.do(func(now instant) {
		if r.conn.tcb.State() == tcb.Listen {
			r.conn.tcb.Abort(now, syscall.ECONNREFUSED, "the program refused the connection")
		}
	})
}

// reportingNetwork is a [Network] that can send ICMPv6 errors.
type reportingNetwork interface {
	SendError(ipv6.Flow, icmpv6.Message)
}

// RefuseWith answers with Destination Unreachable, and a code such as
// [icmpv6.CodeNoRoute]. An IPv4 client gets its equal in ICMP. After Accept it does
// nothing. If it returns an error, as for an unknown code, the request still waits.
func (r *Request) RefuseWith(code uint8) error {
	c := r.conn
	network, ok := c.tcp.network.(reportingNetwork)
	if !ok {
		return c.opError("refuse", errors.ErrUnsupported)
	}
	if err := socket.CheckRefusal(code); err != nil {
		return c.opError("refuse", err)
	}
	var refusal icmpv6.Message
	c.do(func(instant) {
		if c.tcb.State() == tcb.Listen {
			refusal = icmpv6.New(icmpv6.DestinationUnreachable, code, 0, r.quote)
			c.tcb.Delete(syscall.ECONNREFUSED, "the program called the destination unreachable")
		}
	})
	if refusal != nil {
		network.SendError(ipv6.Flow{Src: c.pair.Local.Addr(), Dst: c.pair.Remote.Addr(), Foreign: true}, refusal)
	}
	return nil
}
