package xlat

import (
	"iter"

	"github.com/sixstack/sixstack/tun"
)

// minIPv4MTU is the packet size that every IPv4 link must carry (RFC 791 §3.2).
const minIPv4MTU = 68

// Fragment cuts a packet out of [ToIPv4], whose checksums are complete, into
// pieces that fit mtu (RFC 791 §3.2). None has Don't Fragment set, and the caller
// owns them. An mtu below 68 counts as 68; what is no IPv4 packet yields nothing.
func Fragment(packet []byte, mtu int) iter.Seq[*tun.Frame] {
	mtu = max(mtu, minIPv4MTU)
	return func(yield func(*tun.Frame) bool) {
		var h header
		if h.readIPv4(packet) != nil || h.size+h.payloadLen > len(packet) || !h.fitsIPv4() {
			return
		}
		rest, piece := packet[h.size:][:h.payloadLen], h
		for last := false; !last; {
			last = ipv4HeaderLen+len(rest) <= mtu
			piece.payloadLen, piece.more = len(rest), h.more
			if !last {
				piece.payloadLen, piece.more = (mtu-ipv4HeaderLen)&^7, true
			}
			f := tun.NewFrame(ipv4HeaderLen + piece.payloadLen)
			piece.writeIPv4(f.Bytes(), false)
			rest = rest[copy(f.Bytes()[ipv4HeaderLen:], rest):]
			piece.offset += piece.payloadLen
			if !yield(f) {
				return
			}
		}
	}
}
