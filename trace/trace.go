// Package trace shows what a stack does, and why.
//
// Wireshark shows packets. A stack also knows why it sent each one and what it
// changed, and a [Recorder] turns that into up to three things at once:
//
//   - narration: a line for each packet and each decision, in plain words, with
//     the section of the RFC;
//   - a pcapng capture, with the narration as its packets' comments;
//   - a sequence page: one HTML file with a lane for each node, every field of
//     every packet, the life of each address, and plots of TCP.
//
// Give each host or router a [Node] of the same recorder:
//
//	rec, err := trace.New(trace.Config{Narration: os.Stdout})
//	defer rec.Close()
//	host, err := sixstack.OpenTAP("tap0", sixstack.Config{Tracer: rec.Node("laptop")})
//
// A stack without a tracer does none of this work. [Explain] makes the same
// narration and page from anybody's capture, and ends with a diagnosis.
package trace

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/sixstack/sixstack/trace/internal/dissect"
)

// Config says what to write, and where. Any writer may be nil. The caller
// closes them, afterwards.
type Config struct {
	// Narration gets the lines. They are coloured if it is a terminal and
	// NO_COLOR is not set.
	Narration io.Writer
	// JSON makes each line a JSON object.
	JSON bool
	// TimeOfDay starts each line with the local time, and not with the time
	// since the start.
	TimeOfDay bool
	// Protocols limits the narration to some of those in [Protocols]. The page
	// has them all, and opens on these.
	Protocols []string

	// Pcapng gets a capture, packet by packet, so it may be a pipe.
	Pcapng io.Writer

	// Page gets the sequence page, at the end. It holds the first 20,000
	// packets, and says so if there were more.
	Page io.Writer
	// Title heads the page.
	Title string
	// Live keeps the recent past, in bounded memory, for [Recorder.Handler] to
	// show as it grows. Page then gets that too, and not the first packets.
	Live bool
}

// Protocols returns the names that [Config.Protocols] takes. Each packet and
// decision belongs to one, the highest: a Solicit is "dhcpv6" and not "udp".
func Protocols() []string {
	var names []string
	for _, p := range protocols {
		names = append(names, string(p))
	}
	return names
}

var protocols = []dissect.Protocol{
	dissect.ND, dissect.MLD, dissect.DHCPv6, dissect.DNS, dissect.TCP, dissect.UDP, dissect.ICMPv6, dissect.IPv6, dissect.IPv4,
}

// Validate returns the error that [New] and [Explain] would, so that a program
// can check before it creates any file.
func (c Config) Validate() error {
	for _, name := range c.Protocols {
		if !slices.Contains(protocols, dissect.Protocol(name)) {
			return fmt.Errorf("there is no protocol %q to narrate; use any of %s", name, strings.Join(Protocols(), ","))
		}
	}
	return nil
}
