package scenarios

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"sync"
	"text/tabwriter"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

// briefing tells a story by its main events. A nil one tells nothing.
type briefing struct {
	mu    sync.Mutex
	out   io.Writer
	start time.Time
}

func newBriefing(out io.Writer) *briefing {
	if out == nil {
		return nil
	}
	return &briefing{out: out, start: time.Now()}
}

func (b *briefing) line(node, text string) {
	if b != nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		fmt.Fprintf(b.out, "%6.2fs  %-8s  %s\n", time.Since(b.start).Seconds(), cmp.Or(node, "*"), text)
	}
}

func (b *briefing) end() {
	if b != nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.out = io.Discard
	}
}

func (b *briefing) event(node string, e stack.Event) {
	switch d := e.Detail.(type) {
	case nd.AddressEvent:
		switch d.State {
		case nd.Tentative:
			b.line(node, fmt.Sprintf("checks by DAD that %s address %v is free", d.Origin, d.Addr))
		case nd.Preferred:
			b.line(node, fmt.Sprintf("has %s address %v", d.Origin, d.Addr))
		default:
			b.line(node, d.String())
		}
	case client.LeaseEvent, client.OptionsEvent, client.NameEvent, sixstack.SubnetEvent, sixstack.WarningEvent:
		b.line(node, d.String())
	}
}

type namedHost struct {
	name, how string
	*sixstack.Host
}

// whoHasWhat returns a table of the nodes' addresses, prefixes and name servers.
func whoHasWhat(nodes ...namedHost) string {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "NODE\tCONFIGURED BY\tLINK\tHAS")
	for _, n := range nodes {
		for _, link := range n.Snapshot() {
			row := func(format string, args ...any) {
				fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", n.name, n.how, link.Name, fmt.Sprintf(format, args...))
				n.name, n.how, link.Name = "", "", ""
			}
			for _, a := range link.Addresses {
				if a.Origin != nd.LinkLocal {
					row("%v (%s, %s)", a.Addr, a.Origin, a.State)
				}
			}
			for _, p := range link.DHCP.Prefixes {
				row("%v (delegated)", p.Prefix)
			}
			for _, server := range link.DNS {
				row("name server %v", server)
			}
		}
	}
	w.Flush()
	return text.String()
}
