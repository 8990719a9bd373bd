package udp_test

import (
	"fmt"
	"log"
	"net/netip"

	"github.com/sixstack/sixstack/stack"
)

// A server on all addresses learns which one a datagram was sent to.
func ExampleConn_ReadFromTo() {
	s := stack.New(stack.Config{})
	defer s.Close()
	conn, err := s.UDP().Listen(netip.MustParseAddrPort("[::]:5000"), "")
	if err != nil {
		log.Fatal(err)
	}
	if _, err := conn.WriteToUDPAddrPort([]byte("hello"), netip.MustParseAddrPort("[::1]:5000")); err != nil {
		log.Fatal(err)
	}
	b := make([]byte, 100)
	n, from, to, err := conn.ReadFromTo(b)
	fmt.Printf("%q from %v to %v, %v\n", b[:n], from, to, err)
	// Output: "hello" from [::1]:5000 to ::1, <nil>
}
