package icmpv6

import (
	"fmt"
	"net/netip"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/ipv6"
)

// Codes of [DestinationUnreachable] (RFC 4443 §3.1).
const (
	CodeNoRoute            = 0
	CodeProhibited         = 1
	CodeBeyondScope        = 2
	CodeAddressUnreachable = 3
	CodePortUnreachable    = 4
	CodeSourcePolicy       = 5
	CodeRejectRoute        = 6
)

// Codes of [TimeExceeded] (RFC 4443 §3.3).
const (
	CodeHopLimit   = 0
	CodeReassembly = 1
)

// Error is an error message as a socket hears it. It wraps the errno that Linux
// gives for it, such as syscall.ECONNREFUSED for an unreachable port. An error that came
// by IPv4 has the type and code that RFC 7915 §4.2 translates it to.
type Error struct {
	// From is the node that reported the error.
	From netip.Addr
	Type Type
	Code uint8
	// Word is the MTU of a Packet Too Big, or a Parameter Problem's pointer.
	Word uint32
}

// Error says what went wrong and who said so.
func (e *Error) Error() string {
	if e.From.Is4() {
		return fmt.Sprintf("%v (ICMP from %v)", e.Unwrap(), e.From)
	}
	return fmt.Sprintf("%v (ICMPv6 type %d code %d from %v)", e.Unwrap(), e.Type, e.Code, e.From)
}

// Unwrap returns the errno.
func (e *Error) Unwrap() error {
	switch e.Type {
	case PacketTooBig:
		return syscall.EMSGSIZE
	case TimeExceeded:
		return syscall.EHOSTUNREACH
	case DestinationUnreachable:
		switch e.Code {
		case CodeNoRoute:
			return syscall.ENETUNREACH
		case CodeProhibited, CodeSourcePolicy, CodeRejectRoute:
			return syscall.EACCES
		case CodePortUnreachable:
			return syscall.ECONNREFUSED
		}
		return syscall.EHOSTUNREACH
	}
	return syscall.EPROTO
}

// NewError builds the error message about p, quoting as much of it as fits the
// smallest link (RFC 4443 §2.4 c).
func NewError(t Type, code uint8, word uint32, p *ipv6.Packet) Message {
	const room = ipv6.MinMTU - ipv6.HeaderLen - HeaderLen
	return New(t, code, word, p.Header()[:min(len(p.Header()), room)])
}

// MayReport reports whether an error may be sent about p. The rules keep errors
// from breeding, and a group from answering all at once (RFC 4443 §2.4 e);
// evenMulticast is for the two errors that are exempt from the latter.
func MayReport(p *ipv6.Packet, evenMulticast bool) bool {
	if p.Src.IsUnspecified() || (p.Dst.IsMulticast() || p.LinkMulticast) && !evenMulticast {
		return false
	}
	q, ok := ipv6.ParseQuote(p.Header(), "")
	if !ok || q.Protocol != ipv6.ProtoICMP || len(q.Payload) == 0 {
		return true
	}
	t := Type(q.Payload[0])
	return !t.IsError() && t != Redirect
}

const (
	errorInterval = 10 * time.Millisecond
	errorBurst    = 50
)

// Limiter is the token bucket for errors (RFC 4443 §2.4 f): 100 a second, in
// bursts of up to 50. The zero value is full.
type Limiter struct {
	fullAt time.Time
}

// Allow takes a token if there is one.
func (l *Limiter) Allow(now time.Time) bool {
	if l.fullAt.Before(now) {
		l.fullAt = now
	}
	if l.fullAt.Sub(now) >= errorBurst*errorInterval {
		return false
	}
	l.fullAt = l.fullAt.Add(errorInterval)
	return true
}
