package tcb

import (
	"cmp"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// puppet is a machine whose peer, user and clock all follow a fuzzer's input.
type puppet struct {
	*testing.T
	m      TCB
	now    Instant
	input  []byte
	device *rand.Rand
}

func (p *puppet) byte() (b byte) {
	if len(p.input) > 0 {
		b, p.input = p.input[0], p.input[1:]
	}
	return b
}

// amount is small more often than large, so that edges are found.
func (p *puppet) amount() int {
	b := int(p.byte())
	return b & 15 * [...]int{1, 100, 1428, 16384}[b>>4&3]
}

func (p *puppet) near(base seq) uint32 {
	n := p.amount()
	if p.byte()&3 == 3 {
		n = -n
	}
	return uint32(base + seq(n))
}

// segment makes one whose data is the low byte of each sequence number.
func (p *puppet) segment() *wire.Segment {
	s := &wire.Segment{Flags: wire.Flags(p.byte()) ^ wire.ACK, Seq: p.near(p.m.rcv.nxt), Ack: p.near(p.m.snd.una)}
	s.Window, s.Data = ^uint16(p.byte())<<(p.byte()%17), make([]byte, min(p.amount(), 65000))
	for at := range s.Data {
		s.Data[at] = byte(s.Seq + uint32(at))
	}
	extras := p.byte()
	s.Offer = wire.Offer{MSS: uint16(extras) * 8, Scaling: extras&1 == 0, Shift: extras % 15, SACK: extras&2 == 0}
	s.Timestamps, s.TSval, s.TSecr, s.Marked = extras&4 == 0, uint32(p.now/time.Millisecond), p.m.ts.value(p.now)-uint32(extras), extras&8 != 0
	for range extras >> 6 {
		s.SACK[s.SACKs].Start, s.SACK[s.SACKs].End = p.near(p.m.snd.una), p.near(p.m.snd.una)
		s.SACKs++
	}
	return s
}

func (p *puppet) step() {
	m := &p.m
	switch op := p.byte() % 16; {
	case op < 9:
		_ = m.SegmentArrives(p.now, p.segment())
	case op < 11 && m.state.Sending():
		m.Send(p.now, make([]byte, p.amount()), false)
	case op == 11 && m.opened:
		b, from := make([]byte, p.amount()), m.rcv.buffer.Unread().Start
		for at, got := range b[:m.Receive(p.now, b)] {
			if got != byte(from+seq(at)) {
				p.Fatalf("byte %d of the stream is wrong", from+seq(at))
			}
		}
	case op == 12 && m.Deadline() != 0:
		p.now = max(p.now, m.Deadline())
		m.Timeout(p.now)
	case op == 13:
		p.now += time.Duration(p.amount()) * time.Millisecond
		m.Timeout(p.now)
	case op == 14:
		m.SetPathMTU(1280 + p.amount())
	case op == 15 && m.opened && m.user == present:
		[...]func(Instant){m.CloseWrite, m.CloseRead, m.Close}[p.byte()%3](p.now)
	}
}

// transmit plays a device that is sometimes full.
func (p *puppet) transmit(out *Outgoing) {
	m, length := &p.m, out.Payload.Len()
	inBuffer := span{Start: m.snd.una, End: m.snd.buffer.End()}.Contains(out.Payload)
	if length > maxBurst || length > 0 && !inBuffer {
		p.Fatalf("the segment is %+v", out)
	}
	m.Lend(nil, out.Payload)
	out.Encode(1, 2).Release()
	if p.device.IntN(8) == 0 {
		m.Refused(out, p.device.IntN(max(length/max(out.Size, 1), 1))*out.Size)
	}
}

// halving is the plainest congestion control.
type halving struct{}

func (halving) Grow(s CongestionState, acked int) int { return s.Window + acked*s.MSS/s.Window }
func (halving) Shrink(s CongestionState, _ bool) int  { return s.Window / 2 }

// wild is a model whose decisions make no sense.
type wild struct {
	halving
	*rand.Rand
}

func (w wild) Update(Event, Feedback) (window int, rate int64) {
	return w.IntN(1<<w.IntN(20)) - 10, w.Int64N(1<<w.IntN(40)) - 10
}

// drain takes what the machine sends, and checks what must always hold.
func (p *puppet) drain() {
	m := &p.m
	var out Outgoing
	verdict := Filled
	for sent := 0; verdict != Idle; sent++ {
		if sent > 100000 {
			p.Fatalf("it never stops sending: %+v", out)
		}
		verdict = m.Output(p.now, [...]int{maxBurst, maxBurst, 3000, 0}[p.device.IntN(4)], &out)
		switch verdict {
		case Filled:
			p.transmit(&out)
		case Paced:
			require.Greater(p, m.PacedUntil(), p.now)
			p.now = m.PacedUntil()
		}
	}
	switch board := &m.board; {
	case m.state == Closed:
	case m.snd.una > m.snd.nxt || board.sacked < 0 || board.lost < 0 || board.sacked+board.lost > int(m.snd.nxt-m.snd.una):
		p.Fatalf("the sender is confused: %+v", m.snd)
	case m.state.synchronized() && m.waitingForPeer() && m.Deadline() == 0:
		p.Fatalf("data waits in %v, and no timer runs", m.state)
	}
}

func FuzzMachine(f *testing.F) {
	const receive, write, read, timer, closing = 0, 9, 11, 12, 15
	ack := func(n byte) []byte { return []byte{receive, 0, 0, 0, n, 0, 0, 0, 0, 0} }
	for _, open := range [][]byte{append([]byte{0, byte(wire.SYN | wire.ACK), 9: 0}, ack(1)...), {1, receive, byte(wire.SYN), 0, 0, 1, 10: 0}} {
		for _, rest := range [][]byte{
			{write, 0x2f, timer, timer, receive, 0, 0, 0, 0x21, 0, 0, 0, 0, 0x40, 0x23, 0, 0x28, 0, timer, closing, 0, timer},
			{receive, 0, 0x22, 0, 0, 0, 0, 0, 0x21, 0, receive, byte(wire.FIN), 0, 0, 0, 0, 0, 0, 0x23, 0, read, 0x2f, closing, 2},
		} {
			f.Add(append(open[:len(open):len(open)], rest...))
		}
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		p := &puppet{T: t, now: time.Second, input: input, device: rand.New(rand.NewPCG(uint64(len(input)), 0))}
		mode := p.byte()
		algorithm := [...]Algorithm{halving{}, wild{Rand: p.device}}[mode>>1&1]
		sh := &Shared{MaxSendBuffer: 8 << 20, MaxReceiveBuffer: 8 << 20, Congestion: func() Algorithm { return algorithm }}
		sh.Budget.Limit = cmp.Or(int64(mode>>4)<<16, 256<<20)
		p.m.Init(sh, 1<<32-3000, 0, 1500)
		if mode&1 == 0 {
			p.m.Hold(p.now, p.segment())
			p.m.Answer()
		} else {
			p.m.Open(p.now)
		}
		for steps := 0; len(p.input) > 0 && steps < 200; steps++ {
			p.drain()
			p.step()
		}
		// Left alone, a closed connection ends, and gives all its memory back.
		p.m.Close(p.now)
		for wakes := 0; p.m.state != Closed; wakes++ {
			p.drain()
			if wakes > 1000 || p.m.Deadline() == 0 {
				t.Fatalf("it stays in %v", p.m.state)
			}
			p.now = max(p.now, p.m.Deadline())
			p.m.Timeout(p.now)
		}
		p.drain()
		p.drain()
		require.Zero(t, sh.Budget.Used())
	})
}
