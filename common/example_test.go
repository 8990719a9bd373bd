package common_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// fixed stands in for DHCPv6, and gives every link the same answer.
type fixed struct{ config common.Config }

func (f fixed) RequestConfig(link common.Link, _ common.Mode, listener common.ConfigListener) {
	listener.Configured(link.Name(), f.config)
}

func (fixed) LinkChanged(string, bool)           {}
func (fixed) AddressConflict(string, netip.Addr) {}
func (fixed) AddressRemoved(string, netip.Addr)  {}
func (fixed) Stop(context.Context) error         { return nil }

// A stack takes its configuration from any requester.
func ExampleConfigRequester() {
	s := stack.New(stack.Config{Requester: fixed{common.Config{Addresses: []common.Address{{Addr: netip.MustParseAddr("2001:db8::7")}}}}})
	defer s.Close()
	link, err := s.AddInterface(vswitch.New(1).Port("eth0"), stack.InterfaceConfig{DHCP: stack.DHCPStateful, DADProbes: -1})
	if err == nil {
		err = s.WaitReady(context.Background())
	}
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(link.Addrs()[1])
	// Output: 2001:db8::7
}
