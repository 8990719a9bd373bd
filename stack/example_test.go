package stack_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// Two bare stacks, without DHCPv6 or names, ping each other.
func Example() {
	link := vswitch.New(1)
	start := func(address string) *stack.Stack {
		s := stack.New(stack.Config{})
		cfg := stack.InterfaceConfig{Addresses: []netip.Prefix{netip.MustParsePrefix(address)}, DADProbes: -1}
		if _, err := s.AddInterface(link.Port("eth0"), cfg); err != nil {
			log.Fatal(err)
		}
		return s
	}
	a, b := start("2001:db8::a/64"), start("2001:db8::b/64")
	defer a.Close()
	defer b.Close()

	_, err := a.Ping(context.Background(), netip.MustParseAddr("2001:db8::b"), nil)
	neighbor := a.Interface("eth0").State().Neighbors[0]
	fmt.Println(neighbor.Addr, neighbor.State, err)
	// Output: 2001:db8::b reachable <nil>
}
