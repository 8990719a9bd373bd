package tcb

import (
	"cmp"
	"time"

	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tcp/internal/wire"
)

const (
	// maxBurst is the most data in one burst: what fits into 64 KiB beside the headers.
	maxBurst = 65535 - 14 - ipv6.HeaderLen - wire.HeaderLen - wire.MaxOptions

	// After this many timeouts in a row, large packets are suspected of vanishing
	// with no Packet Too Big (RFC 4821 §7.7).
	blackHoleTimeouts = 2
	// BlackHoleLife is how long packets then keep to the minimum MTU.
	BlackHoleLife = 10 * time.Minute
)

// pathMTU holds what limits the size of a segment (RFC 9293 §3.7). For IPv4 too, mtu
// has room for an IPv6 header.
type pathMTU struct {
	mtu            int32
	peerMSS        uint16
	ipv4           bool
	blackHoleUntil Instant
}

// OverIPv4 notes, before the handshake, that the peer is an IPv4 node.
func (t *TCB) OverIPv4() { t.path.ipv4 = true }

func (p *pathMTU) takeMSS(offered uint16) {
	const minMSS = 88 // tinier ones only serve to waste our time
	p.peerMSS = max(cmp.Or(offered, p.defaultMSS()), minMSS)
}

// defaultMSS is what fits into a packet that every node takes (RFC 9293 §3.7.1).
func (p *pathMTU) defaultMSS() uint16 {
	if p.ipv4 {
		return 536
	}
	return 1220
}

// mssFor returns the MSS for an MTU (RFC 9293 §3.7.1). Even on loopback, a few
// segments must fit into a first window.
func mssFor(mtu int) int { return min(mtu-ipv6.HeaderLen-wire.HeaderLen, 16<<10) }

// MSS returns how much data a full segment carries (RFC 6691 §2).
func (t *TCB) MSS() int {
	mtu := int(t.path.mtu)
	if t.path.blackHoleUntil != 0 {
		mtu = min(mtu, ipv6.MinMTU) // an IPv4 path may be narrower still
	}
	mss := min(int(t.path.peerMSS), mssFor(mtu))
	if t.ts.on {
		mss -= wire.TimestampsLen
	}
	return mss
}

// Burst returns the data in the longest burst of full segments.
func (t *TCB) Burst() int { return maxBurst - maxBurst%max(t.MSS(), 1) }

// SetPathMTU follows the path. If it has narrowed, what is in flight was too big
// and goes again, which is no sign of congestion (RFC 8201 §5.4).
func (t *TCB) SetPathMTU(mtu int) {
	before := t.MSS()
	t.path.mtu = int32(mtu)
	if t.state.synchronized() && t.MSS() < before {
		t.board.changeFates(t.board.all(), flying, lost)
		t.note("the path takes smaller packets, so the large ones go again (RFC 8201 §5.4)")
	}
}

func (t *TCB) suspectBlackHole(now Instant) {
	const small = ipv6.MinMTU - ipv6.HeaderLen - wire.HeaderLen - wire.TimestampsLen
	sentLarge := min(t.MSS(), t.snd.flightSize()) > small
	if sentLarge && t.retransmit.timeouts >= blackHoleTimeouts && t.path.blackHoleUntil == 0 {
		t.path.blackHoleUntil = now + BlackHoleLife
		t.note("large packets may be vanishing, so trying the smallest MTU (RFC 4821 §7.7)")
	}
}

func (p *pathMTU) forgetBlackHole(now Instant) {
	if now >= p.blackHoleUntil {
		p.blackHoleUntil = 0
	}
}
