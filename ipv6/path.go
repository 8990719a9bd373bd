package ipv6

import (
	"encoding/binary"
	"net/netip"

	"github.com/sixstack/sixstack/internal/checksum"
	"github.com/sixstack/sixstack/tun"
)

// Flow is what a transport knows of where its packets go.
type Flow struct {
	// Src is the zero Addr if the stack is to choose.
	Src, Dst netip.Addr
	// Zone, if set, is the interface that the packets must leave by.
	Zone string
	// Foreign allows a Src that is not ours, for a proxy's answers.
	Foreign bool
	// MaybeNeighbor looks for Dst on the link Zone if no route there leads to it.
	MaybeNeighbor bool
}

// Path is the stack's answer to a [Flow]: source address, interface and next
// hop. A transport keeps it for as long as it is Current, and so sends without
// a lookup or a lock. It is safe for concurrent use.
type Path interface {
	// Src and Dst return the [Zoned] addresses of the path's packets.
	Src() netip.Addr
	Dst() netip.Addr
	// MTU returns the size of the largest packet known to get through.
	MTU() int
	// Current reports whether all that the path was made from still holds.
	Current() bool
	// Send puts the IPv6 header on an upper-layer message, sends it and
	// releases it. The caller must hold no lock that receiving takes, since a
	// packet to ourselves is delivered at once. why is for whoever watches.
	Send(f *tun.Frame, fields Fields, why string) error
	// Confirm tells Neighbor Discovery that packets are getting through, which
	// saves it a probe (RFC 4861 §7.3.1).
	Confirm()
}

// StartChecksum writes the pseudo-header's share of a TCP or UDP checksum at
// offset in the message f. The device adds the rest, or else the stack does.
func StartChecksum(f *tun.Frame, p Path, protocol Protocol, offset int) {
	binary.BigEndian.PutUint16(f.Bytes()[offset:], checksum.Pseudo(p.Src(), p.Dst(), uint8(protocol), f.Len()))
	f.Offload.Checksum, f.Offload.ChecksumStart, f.Offload.ChecksumOffset = tun.ChecksumPartial, 0, offset
}
