package tcp

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func FuzzSegment(f *testing.F) {
	f.Add([]byte{12: 0xa0, byte(flagSYN), 20: 2, 4, 5, 0xa0, 4, 2, 8, 10, 36: 1, 3, 3, 7})
	f.Add([]byte{12: 0x80, byte(flagACK), 20: 1, 1, 5, 10, 27: 1, 31: 9, 'x'})
	f.Fuzz(func(t *testing.T, b []byte) {
		var s segment
		if s.parse(b) == nil {
			require.Len(t, s.data, len(b)-4*int(b[12]>>4))
			require.LessOrEqual(t, s.sacks, len(s.sack))
			require.LessOrEqual(t, s.offer.shift, uint8(14))
		}
	})
}

// puppet is a machine whose peer, user and clock all follow a fuzzer's input.
type puppet struct {
	*testing.T
	m     machine
	now   instant
	input []byte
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
func (p *puppet) segment() *segment {
	s := &segment{flags: flags(p.byte()) ^ flagACK, seq: p.near(p.m.rcv.nxt), ack: p.near(p.m.snd.una)}
	s.window, s.data = ^uint16(p.byte())<<(p.byte()%17), make([]byte, min(p.amount(), 65000))
	for at := range s.data {
		s.data[at] = byte(s.seq + uint32(at))
	}
	extras := p.byte()
	s.offer = offer{uint16(extras) * 8, extras&1 == 0, extras % 15, extras&2 == 0}
	s.timestamps, s.tsVal, s.tsEcr, s.marked = extras&4 == 0, uint32(p.now/time.Millisecond), p.m.ts.value(p.now)-uint32(extras), extras&8 != 0
	for range extras >> 6 {
		s.sack[s.sacks].start, s.sack[s.sacks].end = p.near(p.m.snd.una), p.near(p.m.snd.una)
		s.sacks++
	}
	return s
}

func (p *puppet) step() {
	m := &p.m
	switch op := p.byte() % 16; {
	case op < 9:
		_ = m.receive(p.now, p.segment())
	case op < 11 && m.state.writable():
		m.write(p.now, make([]byte, p.amount()))
	case op == 11 && m.opened:
		b, from := make([]byte, p.amount()), m.rcv.buffer.start
		for at, got := range b[:m.read(p.now, b)] {
			if got != byte(from+seq(at)) {
				p.Fatalf("byte %d of the stream is wrong", from+seq(at))
			}
		}
	case op == 12 && m.deadline() != 0:
		p.now = max(p.now, m.deadline())
		m.advance(p.now)
	case op == 13:
		p.now += time.Duration(p.amount()) * time.Millisecond
		m.advance(p.now)
	case op == 14:
		m.setPathMTU(1280 + p.amount())
	case op == 15 && m.opened && !m.orphan:
		[...]func(instant){m.closeWrite, m.closeRead, m.close}[p.byte()%3](p.now)
	}
}

// drain takes what the machine sends, and checks what must always hold.
func (p *puppet) drain() {
	m := &p.m
	var out outgoing
	for sent := 0; m.next(p.now, &out); sent++ {
		if sent > 10000 || out.payload.len() > maxBurst || out.payload.len() > 0 && (out.payload.start < m.snd.una || out.payload.end > m.snd.buffer.end) {
			p.Fatalf("segment %d is %+v", sent, out)
		}
		m.snd.buffer.lend(nil, out.payload)
		out.encode(1, 2).Release()
	}
	switch board := &m.snd.board; {
	case m.state == Closed:
	case m.snd.una > m.snd.nxt || board.sacked < 0 || board.lost < 0 || board.sacked+board.lost > int(m.snd.nxt-m.snd.una):
		p.Fatalf("the sender is confused: %+v", m.snd)
	case m.state.synchronized() && m.waitingForPeer() && m.deadline() == 0:
		p.Fatalf("data waits in %v, and no timer runs", m.state)
	}
}

func FuzzMachine(f *testing.F) {
	const receive, write, read, timer, closing = 0, 9, 11, 12, 15
	ack := func(n byte) []byte { return []byte{receive, 0, 0, 0, n, 0, 0, 0, 0, 0} }
	for _, open := range [][]byte{append([]byte{0, byte(flagSYN | flagACK), 9: 0}, ack(1)...), {1, receive, byte(flagSYN), 0, 0, 1, 10: 0}} {
		for _, rest := range [][]byte{
			{write, 0x2f, timer, timer, receive, 0, 0, 0, 0x21, 0, 0, 0, 0, 0x40, 0x23, 0, 0x28, 0, timer, closing, 0, timer},
			{receive, 0, 0x22, 0, 0, 0, 0, 0, 0x21, 0, receive, byte(flagFIN), 0, 0, 0, 0, 0, 0, 0x23, 0, read, 0x2f, closing, 2},
		} {
			f.Add(append(open[:len(open):len(open)], rest...))
		}
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		p, sh := &puppet{T: t, now: time.Second, input: input}, new(shared)
		mode := p.byte()
		sh.configure(Config{MaxMemory: int(mode>>4) << 16})
		p.m.init(sh, 1<<32-3000, 0, 1500)
		if mode&1 == 0 {
			p.m.hold(p.now, p.segment())
			p.m.answer()
		} else {
			p.m.dial(p.now)
		}
		for steps := 0; len(p.input) > 0 && steps < 200; steps++ {
			p.drain()
			p.step()
		}
		// Left alone, a closed connection ends, and gives all its memory back.
		p.m.close(p.now)
		for wakes := 0; p.m.state != Closed; wakes++ {
			p.drain()
			if wakes > 1000 || p.m.deadline() == 0 {
				t.Fatalf("it stays in %v", p.m.state)
			}
			p.now = max(p.now, p.m.deadline())
			p.m.advance(p.now)
		}
		p.drain()
		p.drain()
		require.Zero(t, sh.budget.used.Load())
	})
}
