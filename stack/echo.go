package stack

import (
	"net"
	"net/netip"
	"slices"
	"syscall"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
)

// maxEchoRequests may wait for Next. At 64 KiB each, that is 8 MiB.
const maxEchoRequests = 128

// EchoInterceptor receives the pings whose destination is not ours. Only the program
// can say whether the real node is alive, so the stack answers none of them.
type EchoInterceptor struct {
	stack    *Stack
	requests *socket.Backlog[*EchoRequest]
}

// InterceptEcho starts taking echo requests to any destination. A stack has one
// such interceptor at a time.
func (s *Stack) InterceptEcho() (*EchoInterceptor, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := &EchoInterceptor{s, socket.NewBacklog[*EchoRequest](maxEchoRequests)}
	if s.err != nil {
		return nil, &net.OpError{Op: "intercept", Net: "ip", Err: s.err}
	}
	if !s.echoes.CompareAndSwap(nil, i) {
		return nil, &net.OpError{Op: "intercept", Net: "ip", Err: socket.SyscallError("bind", syscall.EADDRINUSE)}
	}
	return i, nil
}

// Next waits for an echo request.
func (i *EchoInterceptor) Next() (*EchoRequest, error) { return i.requests.Take() }

// Close stops intercepting. Requests that Next has returned can still be answered.
func (i *EchoInterceptor) Close() error {
	if !i.shut(net.ErrClosed) {
		return net.ErrClosed
	}
	return nil
}

func (i *EchoInterceptor) shut(reason error) (wasOpen bool) {
	i.stack.echoes.CompareAndSwap(i, nil)
	_, wasOpen = i.requests.Close(reason)
	return wasOpen
}

// interceptEcho takes an informational message that is for another node.
func (s *Stack) interceptEcho(p *ipv6.Packet, m icmpv6.Message) error {
	i := s.echoes.Load()
	if i == nil || m.Type() != icmpv6.EchoRequest {
		return drop.NotForUs
	}
	refusal := icmpv6.NewError(icmpv6.DestinationUnreachable, 0, 0, p)
	if !i.requests.Offer(&EchoRequest{s, s.replyFlow(p), slices.Clone(m), refusal.Body()}) {
		return drop.ICMPQueue
	}
	return nil
}

// EchoRequest is an intercepted ping. It holds nothing but memory, so to leave it
// unanswered, forget it.
type EchoRequest struct {
	stack   *Stack
	back    ipv6.Flow
	message icmpv6.Message
	quote   []byte
}

// Source returns who sent the ping.
func (r *EchoRequest) Source() netip.Addr { return r.back.Dst.Unmap() }

// Destination returns whom it was meant for.
func (r *EchoRequest) Destination() netip.Addr { return r.back.Src.Unmap() }

// Data returns what the reply will repeat.
func (r *EchoRequest) Data() []byte { return r.message.Body() }

// Reply answers as the destination.
func (r *EchoRequest) Reply() {
	reply := icmpv6.New(icmpv6.EchoReply, 0, r.message.Word(), r.Data())
	if err := r.stack.sendICMP(r.back, reply, "the program answered a ping for another node"); err != nil {
		r.stack.countDrop(err)
	}
}

// RefuseWith answers with a Destination Unreachable of the given code, such as
// [icmpv6.CodeAddressUnreachable]. An unknown code is an error.
func (r *EchoRequest) RefuseWith(code uint8) error {
	if err := socket.CheckRefusal(code); err != nil {
		return err
	}
	r.stack.sendError(r.back, icmpv6.New(icmpv6.DestinationUnreachable, code, 0, r.quote), "the program refused the ping")
	return nil
}
