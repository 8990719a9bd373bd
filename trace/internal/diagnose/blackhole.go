package diagnose

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/trace/internal/dissect"
)

const (
	// minMTU fits every path (RFC 8200 §5). A packet above it is called large.
	minMTU = 1280
	// A segment is stuck once it was sent stuckAfter times. On a connection whose
	// large segments used to arrive, loss is likelier, and it takes stuckAfterLoss.
	stuckAfter, stuckAfterLoss = 3, 5
)

// path is what is known of the way from one address to another.
type path struct {
	tooBig, mtu int // the last Packet Too Big
	// answered is the last packet to show that the far end gets small ones.
	answered int
	// carried is the last packet to acknowledge a large one, which had carriedSize.
	carried, carriedSize int
}

// blackHoles finds paths that lose large packets and pass small ones (RFC 2923
// §2.1). It needs a capture on the sender's side of the narrow link.
type blackHoles struct {
	flows *table[[2]netip.AddrPort, flow]
	paths *table[[2]netip.Addr, path]
	// obscured holds the paths whose acknowledgments are cut off. One with no far
	// end stands for all of a sender's, after a Packet Too Big that was cut.
	obscured *table[[2]netip.Addr, struct{}]
	kept     []Finding
}

func newBlackHoles() blackHoles {
	return blackHoles{
		flows: newTable[[2]netip.AddrPort, flow](2 * tableSize), paths: newTable[[2]netip.Addr, path](tableSize),
		obscured: newTable[[2]netip.Addr, struct{}](tableSize),
	}
}

// knowsSYN reports whether t repeats a SYN.
func (b *blackHoles) knowsSYN(t *dissect.Segment) bool {
	f, ok := b.flows.peek([2]netip.AddrPort{t.From, t.To})
	return ok && f.opened && f.syn == t.Seq
}

func (b *blackHoles) see(s Sighting) {
	switch m := s.ICMP; {
	case s.TCP != nil && !s.TCP.RST:
		b.seeSegment(s)
	case s.Protocol == dissect.TCP && s.Unread == dissect.CutShort:
		b.obscured.entry([2]netip.Addr{s.Dst, s.Src})
	case m == nil:
	case m.Type == dissect.PacketTooBig && s.Unread == dissect.CutShort:
		b.obscured.entry([2]netip.Addr{s.Dst})
	case m.Type == dissect.EchoReply:
		b.path(s.Dst, s.Src).answered = s.Number
	case m.Type == dissect.PacketTooBig && m.To.IsValid() && m.MTU >= minMTU: // a smaller one is discarded (RFC 8201 §4)
		p := b.path(m.From, m.To)
		p.tooBig, p.mtu = s.Number, int(min(m.MTU, 1<<20))
	}
}

func (b *blackHoles) path(from, to netip.Addr) *path {
	p, _ := b.paths.entry([2]netip.Addr{from, to})
	return p
}

func (b *blackHoles) flow(from, to netip.AddrPort, now time.Time) *flow {
	f, forgotten := b.flows.entry([2]netip.AddrPort{from, to})
	if forgotten != nil {
		finding, found := b.finding(forgotten, now)
		b.kept = keep(b.kept, finding, found)
	}
	if f.path == nil {
		f.from, f.to, f.path = from, to, b.path(from.Addr(), to.Addr())
	}
	return f
}

func (b *blackHoles) seeSegment(s Sighting) {
	t := s.TCP
	out, back := b.flow(t.From, t.To, s.Time), b.flow(t.To, t.From, s.Time)
	if t.SYN && !b.knowsSYN(t) {
		out.open(t.Seq)
	}
	if t.SYN {
		back.mss = t.MSS
	}
	// If the peer repeats what was acknowledged, small packets are lost too.
	moreThanAProbe := t.Len > 1 || t.FIN
	repeats := moreThanAProbe && out.acking && !after(end(t), out.acked)
	if repeats && back.stall.times > 0 {
		back.stall.otherCause = true
	}
	if t.ACK {
		back.seeAck(s, out.next)
	}
	out.seeSent(s)
}

// findings names each path once.
func (b *blackHoles) findings(now time.Time) []Finding {
	all, named := slices.Clone(b.kept), map[*path]bool{}
	for _, f := range b.flows.values() {
		if finding, found := b.finding(f, now); found && !named[f.path] {
			all, named[f.path] = append(all, finding), true
		}
	}
	return all
}

func (b *blackHoles) finding(f *flow, now time.Time) (Finding, bool) {
	from, to := f.from.Addr(), f.to.Addr()
	if b.obscured.has([2]netip.Addr{from, to}) || b.obscured.has([2]netip.Addr{from}) {
		return Finding{}, false
	}
	return f.finding(now)
}

func (f *flow) finding(now time.Time) (Finding, bool) {
	const (
		fault = "mtu-black-hole"
		allow = "Let ICMPv6 Packet Too Big through every firewall on the path (RFC 4890 §4.3.1). " +
			"Until then, lower the advertised MTU or clamp TCP's MSS at the narrow link."
	)
	say := func(s stall, rest string) string {
		return fmt.Sprintf("A path MTU black hole: %v sent a packet of %d bytes to %v %d times, %s", f.from, s.size, f.to, s.times, rest)
	}
	if s := f.shrunk; s.times > 0 {
		return finding(fault, say(s, "and got through only with a smaller one. No Packet Too Big told it to (RFC 2923 §2.1)."),
			allow, s.packet, s.lastPacket, s.smallPassed), true
	}
	s := f.stall
	if waited := s.times > stuckAfter || now.Sub(s.last) >= time.Second; s.times < stuckAfter || !waited || s.size == 0 {
		return Finding{}, false
	}
	if s.sinceTooBig.times >= stuckAfter-1 {
		return finding(fault, say(s, fmt.Sprintf("and ignores the Packet Too Big that gives an MTU of %d (RFC 8201 §4).", s.mtu)),
			"Check the sender's own firewall, and any load balancer before it: the message does not reach its TCP.", s.packet, s.tooBig, s.lastPacket), true
	}
	alive := s.smallPassed
	if alive == 0 && f.path.answered > s.againPacket {
		alive = f.path.answered
	}
	mayBeLoss := f.largeArrived && s.times < stuckAfterLoss
	// As when a firewall has forgotten this one connection.
	pathCarriesIt := f.path.carried > s.againPacket && f.path.carriedSize >= s.size
	if alive == 0 || s.otherCause || mayBeLoss || pathCarriesIt || s.tooBig != 0 || s.smaller.times > 1 {
		return Finding{}, false
	}
	return finding(fault, say(s, fmt.Sprintf("in vain, though packet %d shows that small ones pass. No Packet Too Big came back (RFC 2923 §2.1).", alive)),
		allow, s.packet, s.lastPacket, alive), true
}
