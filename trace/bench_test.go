package trace_test

import (
	"bytes"
	"encoding/binary"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/trace"
)

func fullSegment() []byte {
	return wiretest.NewNode(1).Packet(wiretest.NewNode(2), layers.IPProtocolTCP, &layers.TCP{ACK: true}, make(gopacket.Payload, 1440)).Frame()
}

func BenchmarkNarrateAndCapture(b *testing.B) {
	rec, err := trace.New(trace.Config{Narration: io.Discard, Pcapng: io.Discard})
	require.NoError(b, err)
	node, frame := rec.Node("a"), fullSegment()
	for seq := uint32(0); b.Loop(); seq += 1440 {
		binary.BigEndian.PutUint32(frame[58:], seq)
		node.Frame(stack.Captured{Time: time.Now(), Outbound: true, Data: frame})
	}
	require.NoError(b, rec.Close())
}

func BenchmarkExplain(b *testing.B) {
	const packets = 10_000
	file := pcapOf(b, slices.Repeat([][]byte{fullSegment()}, packets)...).Bytes()
	for b.Loop() {
		require.NoError(b, trace.Explain(bytes.NewReader(file), trace.Config{Narration: io.Discard}))
	}
	b.ReportMetric(float64(b.N*packets)/b.Elapsed().Seconds(), "packets/s")
}
