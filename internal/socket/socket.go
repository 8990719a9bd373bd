// Package socket holds what TCP and UDP have in common: the pair of endpoints
// that names a flow, the two forms of an IPv4 address, the choice of a port,
// queues, and the form of errors.
package socket

import (
	"encoding/binary"
	"iter"
	"net/netip"
	"slices"

	"github.com/sixstack/sixstack/internal/shard"
)

// Pair is the two ends of a flow, seen from our side.
type Pair struct{ Local, Remote netip.AddrPort }

// Shard implements shard.Key.
func (p Pair) Shard() uint16 { return p.Local.Port() ^ p.Remote.Port() }

// Port is a port number as the key of a table.
type Port uint16

// Shard implements shard.Key.
func (p Port) Shard() uint16 { return uint16(p) }

// Unbind takes a socket out of its port's list. It makes a new list, since
// packets may be going through the old one.
func Unbind[S comparable](table *shard.Map[Port, []S], port uint16, s S) {
	rest := slices.DeleteFunc(slices.Clone(table.Get(Port(port))), func(other S) bool { return other == s })
	if len(rest) > 0 {
		table.Set(Port(port), rest)
	} else {
		table.Delete(Port(port))
	}
}

// Arriving returns the pair of a packet whose payload starts with two ports.
func Arriving(src, dst netip.Addr, payload []byte) Pair {
	return Pair{
		Local:  netip.AddrPortFrom(dst, binary.BigEndian.Uint16(payload[2:])),
		Remote: netip.AddrPortFrom(src, binary.BigEndian.Uint16(payload)),
	}
}

// Quoted returns the pair of a packet of ours that came back in an error.
func Quoted(src, dst netip.Addr, payload []byte) Pair {
	p := Arriving(src, dst, payload)
	return Pair{Local: p.Remote, Remote: p.Local}
}

const (
	firstEphemeral = 32768
	ephemeralPorts = 65536 - firstEphemeral
)

// Ports yields the ports to try: want, or if that is zero every ephemeral port,
// in an order that an observer cannot guess (RFC 6056 §3.3).
func Ports(want uint16, random func() uint64) iter.Seq[uint16] {
	return func(yield func(uint16) bool) {
		if want != 0 {
			yield(want)
			return
		}
		r := random()
		start, step := uint32(r), uint32(r>>32)|1 // an odd step visits them all
		for i := range uint32(ephemeralPorts) {
			if !yield(uint16(firstEphemeral + (start+i*step)%ephemeralPorts)) {
				return
			}
		}
	}
}
