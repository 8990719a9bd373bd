package trace_test

import (
	"encoding/binary"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/trace"
)

var uploader = wiretest.NewNode(7).At("2001:db8::7")

// firstSeq makes the sequence numbers wrap within the first segment.
const firstSeq = 1<<32 - 100

func upload(h layers.TCP, size int) wiretest.Packet {
	h.SrcPort, h.DstPort, h.Seq, h.Window = 5000, 80, firstSeq+h.Seq, 1000
	return uploader.Packet(farHost, layers.IPProtocolTCP, &h, make(gopacket.Payload, size))
}

func (c *tape) replies(h layers.TCP) *tape {
	h.SrcPort, h.DstPort, h.Ack, h.ACK = 80, 5000, firstSeq+h.Ack, true
	return c.send(farHost.Packet(uploader, layers.IPProtocolTCP, &h))
}

// connect records a handshake. Bytes count from one.
func connect(mss uint16) *tape {
	options := []layers.TCPOption{{OptionType: 2, OptionData: binary.BigEndian.AppendUint16(nil, mss)}}
	return ethernetTape().send(upload(layers.TCP{SYN: true, Options: options}, 0)).
		replies(layers.TCP{SYN: true, Ack: 1, Window: 1000, Options: options}).sends(1, 0)
}

func (c *tape) sends(seq uint32, size int) *tape {
	return c.send(upload(layers.TCP{Seq: seq, ACK: true, Ack: 1}, size))
}

func (c *tape) repeats(seq uint32, size, times int) *tape {
	for i := range times {
		c.wait(200*time.Millisecond<<i).sends(seq, size)
	}
	return c
}

func (c *tape) acks(next uint32, sack ...uint32) *tape {
	h := layers.TCP{Seq: 1, Ack: next, Window: 1000}
	if sack != nil {
		edges := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, firstSeq+sack[0]), firstSeq+sack[1])
		h.Options = []layers.TCPOption{{OptionType: 5, OptionData: edges}}
	}
	return c.replies(h)
}

// another records a second connection between the same hosts, whose one segment arrives.
func (c *tape) another(size int) *tape {
	out := func(h layers.TCP, size int) wiretest.Packet {
		h.SrcPort, h.DstPort, h.Window = 5001, 80, 1000
		return uploader.Packet(farHost, layers.IPProtocolTCP, &h, make(gopacket.Payload, size))
	}
	back := func(h layers.TCP) wiretest.Packet {
		h.SrcPort, h.DstPort, h.Window, h.ACK = 80, 5001, 1000, true
		return farHost.Packet(uploader, layers.IPProtocolTCP, &h)
	}
	return c.send(out(layers.TCP{SYN: true}, 0), back(layers.TCP{SYN: true, Ack: 1}),
		out(layers.TCP{Seq: 1, ACK: true, Ack: 1}, size), back(layers.TCP{Seq: 1, Ack: 1 + uint32(size)}))
}

func (c *tape) tooBig(mtu uint32) *tape {
	quote := upload(layers.TCP{Seq: 1}, 1440).Bytes()[:100]
	return c.send(wiretest.NewRouter(1).ICMP(uploader, 2, 0, gopacket.Payload(append(binary.BigEndian.AppendUint32(nil, mtu), quote...))))
}

func TestDiagnosisOfABlackHole(t *testing.T) {
	sent := func() *tape { return connect(1440).sends(1, 1440) }
	tailArrives := func() *tape { return sent().sends(1441, 100).acks(1, 1441, 1541) }
	pong := farHost.ICMP(uploader, 129, 0, &layers.ICMPv6Echo{})
	diagnoses(t, "mtu-black-hole", map[string]story{
		"the tail arrives":                 {tailArrives().repeats(1, 1440, 3), "1500 bytes … 4 times … packet 6 shows … No Packet Too Big … See packet 4, then 6 and 9."},
		"without SACK":                     {sent().sends(1441, 100).acks(1).repeats(1, 1440, 3), "small ones pass"},
		"pings pass":                       {sent().repeats(1, 1440, 3).send(pong), "packet 8 shows"},
		"only smaller ones pass beside it": {sent().repeats(1, 1440, 3).another(1300).idle(time.Minute), "small ones pass"},
		"large ones passed before":         {connect(1440).another(1440).sends(1, 1440).repeats(1, 1440, 3).send(pong), "small ones pass"},
		"the peer gives up":                {sent().repeats(1, 1440, 3).replies(layers.TCP{Seq: 1, Ack: 1, FIN: true, Window: 1000}), "small ones pass"},
		"behind a small one":               {connect(1440).sends(1, 9).sends(10, 1440).sends(1450, 9).acks(10, 1450, 1459).repeats(10, 1440, 3), "4 times"},
		"offloaded at first":               {connect(1440).sends(1, 2900).acks(1, 2881, 2901).repeats(1, 1440, 3), "1500 bytes"},
		"the sender finds it out":          {sent().repeats(1, 1440, 3).repeats(1, 1024, 1).acks(1025), "only with a smaller one"},
		"Packet Too Big ignored":           {sent().tooBig(1400).repeats(1, 1440, 3), "ignores the Packet Too Big that gives an MTU of 1400"},
		"a second, silent link":            {sent().tooBig(1400).sends(1, 1340).sends(1341, 100).acks(1, 1341, 1441).repeats(1, 1340, 3), "1400 bytes … No Packet Too Big"},

		"healthy":                           {sent().acks(1441).idle(time.Minute), ""},
		"Packet Too Big obeyed":             {sent().tooBig(1400).sends(1, 1340).sends(1341, 100).acks(1441).idle(time.Minute), ""},
		"obeyed at last":                    {tailArrives().repeats(1, 1440, 3).tooBig(1280).repeats(1, 1220, 1).acks(1221), ""},
		"obeyed, offloaded":                 {connect(1440).sends(1, 2880).tooBig(1280).repeats(1, 2440, 3).idle(time.Minute), ""},
		"offloaded, small on a wire":        {connect(1220).sends(1, 1440).sends(1441, 9).acks(1).repeats(1, 1440, 4), ""},
		"loss, made good":                   {tailArrives().repeats(1, 1440, 5).acks(1541), ""},
		"loss, while others arrive":         {sent().sends(1441, 1440).acks(1, 1441, 2881).repeats(1, 1440, 4).send(pong), ""},
		"the same without SACK":             {sent().sends(1441, 1440).sends(2881, 1440).sends(4321, 1440).acks(1).acks(1).acks(1).repeats(1, 1440, 4).send(pong), ""},
		"loss, after others arrived":        {sent().acks(1441).sends(1441, 1440).repeats(1441, 1440, 3).send(pong), ""},
		"the capture ends too soon":         {tailArrives().repeats(1, 1440, 2), ""},
		"a peer that dies before the tail":  {sent().sends(1441, 1440).sends(2881, 100).acks(1441).repeats(1441, 1440, 7), ""},
		"a firewall forgets one connection": {sent().repeats(1, 1440, 3).another(1440).idle(time.Minute), ""},
		"a dead peer":                       {sent().sends(1441, 100).repeats(1, 1440, 7), ""},
		"a peer that dies midway":           {sent().sends(1441, 1440).acks(1441).repeats(1441, 1440, 7), ""},
		"a peer that has restarted":         {sent().repeats(1, 1440, 4).replies(layers.TCP{Seq: 1, Ack: 1, RST: true}), ""},
		"small ones are lost too":           {tailArrives().repeats(1, 1440, 3).repeats(1, 500, 3), ""},
		"the window is shut":                {sent().replies(layers.TCP{Seq: 1, Ack: 1}).repeats(1, 1440, 4).send(pong), ""},
		"a small segment is stuck":          {connect(1440).sends(1, 100).repeats(1, 100, 5).send(pong), ""},
		"one direction":                     {ethernetTape().sends(1, 1440).repeats(1, 1440, 5), ""},
		"copies of one":                     {tailArrives().sends(1, 1440).sends(1, 1440).sends(1, 1440).idle(time.Minute), ""},
	})
}

func TestRealLossIsNoBlackHole(t *testing.T) {
	capture := record(t, trace.Config{}, transfer(200_000, 0.2)).pcapng.Bytes()
	require.NotContains(t, conclusionOf(t, capture).faults, "mtu-black-hole")
}
