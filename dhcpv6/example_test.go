package dhcpv6_test

import (
	"fmt"
	"log"
	"net/netip"

	"github.com/sixstack/sixstack/dhcpv6"
)

func Example() {
	packet, err := dhcpv6.Message{Type: dhcpv6.Reply, Options: dhcpv6.Options{
		dhcpv6.IA{ID: 1, T1: 1800, T2: 2880, Options: dhcpv6.Options{
			dhcpv6.IAAddress{Addr: netip.MustParseAddr("2001:db8::10"), Preferred: 3600, Valid: 7200},
		}},
		dhcpv6.DomainSearch{"example.org"},
	}}.Append(nil)
	if err != nil {
		log.Fatal(err)
	}

	m, err := dhcpv6.Parse(packet)
	if err != nil {
		log.Fatal(err)
	}
	for ia := range m.Options.IAs() {
		for lease := range dhcpv6.All[dhcpv6.IAAddress](ia.Options) {
			fmt.Println(m.Type, ia.Type, lease.Addr, lease.Valid.Duration())
		}
	}
	fmt.Println(dhcpv6.Get[dhcpv6.DomainSearch](m.Options))
	// Output:
	// Reply IA_NA 2001:db8::10 2h0m0s
	// [example.org] true
}

// CaptivePortal is the option of RFC 8910, which package dhcpv6 does not know.
type CaptivePortal string

func (CaptivePortal) Code() dhcpv6.Code                     { return 103 }
func (o CaptivePortal) AppendData(b []byte) ([]byte, error) { return append(b, o...), nil }
func (o *CaptivePortal) Decode(data []byte) error           { *o = CaptivePortal(data); return nil }

func ExampleOption() {
	packet, err := dhcpv6.Message{Type: dhcpv6.Reply, Options: dhcpv6.Options{CaptivePortal("https://example.org/")}}.Append(nil)
	if err != nil {
		log.Fatal(err)
	}
	m, err := dhcpv6.Parse(packet)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(dhcpv6.Get[CaptivePortal](m.Options))
	// Output: https://example.org/ true
}
