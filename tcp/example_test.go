package tcp_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tcp"
)

// cautious grows by one segment a round trip, and keeps a quarter after a loss.
type cautious struct{}

func (cautious) Grow(s tcp.CongestionState, acked int) int {
	return s.Window + max(1, acked*s.MSS/s.Window)
}

func (cautious) Shrink(s tcp.CongestionState, _ bool) int { return s.Window / 4 }

// A stack with a congestion control of its own connects to itself.
func ExampleCongestionControl() {
	s := stack.New(stack.Config{TCP: tcp.Config{Congestion: func() tcp.CongestionControl { return cautious{} }}})
	defer s.Close()
	address := netip.MustParseAddrPort("[::1]:80")
	if _, err := s.TCP().Listen(address); err != nil {
		log.Fatal(err)
	}
	conn, err := s.TCP().Dial(context.Background(), netip.AddrPort{}, address)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(conn.Info().State, conn.Info().SACK)
	// Output: ESTABLISHED true
}
