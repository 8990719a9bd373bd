package tcb

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/tcp/internal/wire"
)

// sending returns a machine that has sent what it can of so many bytes, to a peer
// with SACK and an MSS of 1000.
func sending(t *testing.T, iss uint32, bytes int) *puppet {
	p := &puppet{T: t, now: time.Second}
	sh := &Shared{MaxSendBuffer: 8 << 20, MaxReceiveBuffer: 8 << 20, Congestion: func() Algorithm { return halving{} }}
	sh.Budget.Limit = 256 << 20
	p.m.Init(sh, iss, 0, 1500)
	p.m.Open(p.now)
	p.next()
	p.now += 100 * time.Millisecond
	synAck := wire.Segment{Flags: wire.SYN | wire.ACK, Ack: iss + 1, Window: 65535, Offer: wire.Offer{MSS: 1000, SACK: true}}
	require.NoError(t, p.m.SegmentArrives(p.now, &synAck))
	p.m.Send(p.now, make([]byte, bytes), false)
	p.next()
	require.Equal(t, Idle, p.m.Output(p.now, maxBurst, new(Outgoing)))
	return p
}

// next returns the segment that must be due.
func (p *puppet) next() *Outgoing {
	p.Helper()
	out := new(Outgoing)
	require.Equal(p, Filled, p.m.Output(p.now, maxBurst, out))
	return out
}

// This can fail only where an int has 32 bits.
func TestRefusedACKTakesNoDataBack(t *testing.T) {
	for _, iss := range []uint32{1 << 30, 3 << 30} {
		p := sending(t, iss, 3000)
		p.m.acks.sendNow()
		p.m.Refused(p.next(), 0)
		require.Equal(t, 3000, p.m.snd.flightSize())
	}
}

func TestRefusedLossProbeIsSentAgain(t *testing.T) {
	for name, bytes := range map[string]int{"old data": 3000, "new data": 30000} {
		t.Run(name, func(t *testing.T) {
			p := sending(t, 0, bytes)
			p.now = p.m.Deadline()
			p.m.Timeout(p.now)
			probe := p.next()
			p.m.Refused(probe, 0)
			require.Equal(t, probe, p.next())
			require.Equal(t, p.m.snd.nxt, p.m.tlp.endSeq, "its answer will tell of a loss")
		})
	}
}
