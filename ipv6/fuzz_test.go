package ipv6_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

// FuzzPacket takes any bytes through each parser of a received packet.
func FuzzPacket(f *testing.F) {
	p := w.NewNode(1).UDP(w.NewNode(2), 1, 2, "some data to cut")
	f.Add(p.Bytes())
	f.Add(p.Fragment(1, 0, 16).Bytes())
	f.Add(p.Behind(60, 0x87, 4, 0, 0, 0, 0).Fragment(1, 0, 99).Behind(43, 0, 0, 0, 0, 0, 0).Behind(0, 5, 2, 0, 0, 1, 0).Bytes())
	f.Fuzz(func(t *testing.T, b []byte) {
		q, quoted := ipv6.ParseQuote(b, "eth0")
		p, err := ipv6.Parse(tun.FrameOf(b), "eth0")
		if err != nil {
			return
		}
		_ = p.CheckAddresses()
		hopByHop := p.WalkHopByHop()
		err = p.Walk()
		require.True(t, hopByHop == nil || err != nil, "what a router refuses, so does the destination")
		if err == nil && p.Protocol == ipv6.ProtoFragment {
			r := ipv6.Reassembler{Abandoned: func(error, *ipv6.Packet) {}}
			var whole *tun.Frame
			whole, err = r.Add(time.Unix(1, 0), &p)
			require.Nil(t, whole, "one fragment is never all")
			r.Advance(r.Deadline())
			require.Zero(t, r.Deadline())
		} else if err == nil {
			require.True(t, quoted && q.Protocol == p.Protocol && bytes.HasPrefix(q.Payload, p.Payload), "both walks end at one place")
		}
		if problem, ok := errors.AsType[*ipv6.Problem](err); ok {
			require.Less(t, problem.Pointer, len(p.Header()))
		}
	})
}

// FuzzReassembly sends pieces of one payload, three bytes for each: its start,
// its length and whether more follow. Whatever comes out must have no hole.
func FuzzReassembly(f *testing.F) {
	f.Add([]byte{0, 2, 1, 2, 2, 0})
	f.Add([]byte{4, 1, 0, 0, 2, 1, 0, 2, 1, 1, 2, 1, 2, 2, 1})
	payload := make([]byte, 8*32)
	for i := range payload {
		payload[i] = byte(i) | 1
	}
	f.Fuzz(func(t *testing.T, script []byte) {
		r := ipv6.Reassembler{Abandoned: func(error, *ipv6.Packet) {}}
		for step := range slices.Chunk(script[:len(script)/3*3], 3) {
			start, length := 8*int(step[0]&15), 8*int(step[1]&15)
			piece := w.Packet{From: w.NewNode(1), To: w.NewNode(2), Next: 17, Payload: payload[start : start+length]}
			p, err := ipv6.Parse(tun.FrameOf(piece.Behind(44, 0, byte(start)|step[2]&1, 0, 0, 0, 1).Bytes()), "")
			require.NoError(t, err)
			if require.NoError(t, p.Walk()); p.Protocol != ipv6.ProtoFragment {
				continue
			}
			if whole, _ := r.Add(time.Unix(1, 0), &p); whole != nil {
				h := ipv6.Header(whole.Bytes())
				require.Equal(t, ipv6.ProtoUDP, h.NextHeader())
				require.Equal(t, payload[:h.PayloadLen()], []byte(h[ipv6.HeaderLen:]))
			}
		}
	})
}
