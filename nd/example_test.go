package nd_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/tun"
)

// quietLink is a link with nobody else on it.
type quietLink struct{}

func (quietLink) Unresolved(packet *tun.Frame) { packet.Release() }
func (quietLink) JoinGroup(netip.Addr)         {}
func (quietLink) LeaveGroup(netip.Addr)        {}
func (quietLink) PathsChanged()                {}
func (quietLink) Dropped(error)                {}

type printingLink struct{ quietLink }

func (printingLink) Notify(e nd.Event) { fmt.Println(e) }

func (printingLink) Transmit(packet *tun.Frame, to nd.MAC, why string) {
	fmt.Printf("to %v: %s\n", to, why)
	packet.Release()
}

// An interface has no clock. Its caller asks when it next needs the time, and
// says when that has come.
func ExampleInterface() {
	n := nd.NewInterface(nd.Config{
		MAC: nd.MAC{2, 0, 0, 0, 0, 1}, EUI64: true, MTU: 1500, DADProbes: 1, Rand: rand.New(rand.NewPCG(1, 2)),
	}, printingLink{})
	n.Up(time.Now())
	for n.LinkLocalAddr().IsUnspecified() {
		n.Advance(n.Deadline())
	}
	// Output:
	// link-local address fe80::ff:fe00:1 is tentative: another node might have it (RFC 4862 §5.4)
	// to 33:33:ff:00:00:01: checking that no other node has the address (RFC 4862 §5.4.2)
	// link-local address fe80::ff:fe00:1 is preferred: no other node claimed it (RFC 4862 §5.4)
	// to 33:33:00:00:00:02: asking routers to describe the link (RFC 4861 §6.3.7)
}
