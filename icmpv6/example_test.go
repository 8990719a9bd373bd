package icmpv6_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

// A listener announces a group twice, in case one report is lost.
func ExampleListener() {
	l := icmpv6.Listener{
		Source: func() netip.Addr { return netip.MustParseAddr("fe80::1") },
		Rand:   rand.New(rand.NewPCG(1, 2)),
		Send: func(packet *tun.Frame, _ string) {
			fmt.Println("a report to", ipv6.Header(packet.Bytes()).Dst())
			packet.Release()
		},
	}
	l.Join(time.Now(), netip.MustParseAddr("ff02::fb"))
	for !l.Deadline().IsZero() {
		l.Advance(l.Deadline())
	}
	// Output:
	// a report to ff02::16
	// a report to ff02::16
}

// A program can test a socket's error as usual, or ask who sent it.
func ExampleError() {
	var err error = &icmpv6.Error{From: netip.MustParseAddr("2001:db8::1"), Type: icmpv6.DestinationUnreachable, Code: icmpv6.CodePortUnreachable}
	if e, ok := errors.AsType[*icmpv6.Error](err); ok && errors.Is(err, syscall.ECONNREFUSED) {
		fmt.Println("refused by", e.From)
	}
	// Output: refused by 2001:db8::1
}
