package tcp

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

// The tests in this package read as timelines. A script plays the peer and the
// network, with gopacket as its codec, and writes segments as tcpdump does:
//
//	".P 1:101 ack 1 win 500 sack 201:301"
//
// is ACK and PSH with bytes 1 to 100. Each side counts from its own SYN.

var (
	ours   = netip.MustParseAddrPort("[2001:db8::1]:80")
	theirs = netip.MustParseAddrPort("[2001:db8::2]:5000")
)

// peerISS makes every script cross the wrap of the peer's sequence numbers.
const peerISS uint32 = 1<<32 - 50

const ms = time.Millisecond

type script struct {
	*testing.T
	tcp      *Protocol
	listener *Listener
	conn     *Conn
	batch    *Batch                        // if segments have queued up
	stall    atomic.Pointer[chan struct{}] // if set, the device takes no frame until it is closed
	remote   netip.AddrPort

	mtu      int
	epoch    int
	iss      uint32
	ts       uint32 // our last timestamp
	sentUpTo int    // the end of our furthest data
	sent     chan sentSegment
	last     time.Time // of the previous step
	confirms chan struct{}
	dropped  chan error
	events   chan Event
}

type sentSegment struct {
	layers.TCP
	at  time.Time
	ect bool
	ip  ipv6.Fields
}

func play(t *testing.T, cfg Config, body func(s *script)) {
	synctest.Test(t, func(t *testing.T) {
		s := &script{
			T: t, remote: theirs, mtu: 1500, last: time.Now(), sent: make(chan sentSegment, 10000),
			confirms: make(chan struct{}, 1000), dropped: make(chan error, 1000), events: make(chan Event, 1000),
		}
		s.tcp = New(s, cfg, func(e Event) { s.events <- e })
		defer s.tcp.Close(net.ErrClosed)
		body(s)
	})
}

func (s *script) CheckLocal(a netip.Addr) (netip.Addr, error) { return a, nil }
func (s *script) Random() uint64                              { return 4 }
func (s *script) Dropped(reason error)                        { s.dropped <- reason }
func (s *script) Route(ipv6.Flow) (ipv6.Path, error)          { return scriptPath{s, s.epoch}, nil }

type scriptPath struct {
	s     *script
	epoch int
}

func (p scriptPath) Src() netip.Addr { return ours.Addr() }
func (p scriptPath) Dst() netip.Addr { return theirs.Addr() }
func (p scriptPath) MTU() int        { return p.s.mtu }
func (p scriptPath) Current() bool   { return p.epoch == p.s.epoch }
func (p scriptPath) Confirm()        { p.s.confirms <- struct{}{} }

func (p scriptPath) Send(f *tun.Frame, fields ipv6.Fields, _ string) error {
	defer f.Release()
	seg := sentSegment{at: time.Now(), ect: fields.TrafficClass&3 == 2, ip: fields}
	if err := seg.DecodeFromBytes(f.Clone().Bytes(), gopacket.NilDecodeFeedback); err != nil {
		p.s.Errorf("we sent a bad segment: %v", err)
	}
	if stall := p.s.stall.Load(); stall != nil {
		<-*stall
	}
	p.s.sent <- seg
	return nil
}

// streamByte is what both sides send at each position.
func streamByte(at int) byte { return byte(at % 251) }

func stream(from, to int) []byte {
	b := make([]byte, to-from)
	for i := range b {
		b[i] = streamByte(from + i)
	}
	return b
}

func number(text string) int {
	n, err := strconv.Atoi(text)
	if err != nil {
		panic(err)
	}
	return n
}

func numbers(text string) (from, to int) {
	a, b, isRange := strings.Cut(text, ":")
	if !isRange {
		b = a
	}
	return number(a), number(b)
}

// in delivers a segment, and returns why it was dropped.
func (s *script) in(text string) error { return s.inBytes(s.packet(text)) }

// packet builds a segment of the peer's. Beside the words of describe it knows
// "ts N", "echo N" (relative to our last timestamp), "urg N" and "ce".
func (s *script) packet(text string) []byte {
	words := strings.Fields(text)
	from, to := numbers(words[1])
	has := func(flag string) bool { return strings.Contains(words[0], flag) }
	seg := layers.TCP{
		SrcPort: layers.TCPPort(s.remote.Port()), DstPort: layers.TCPPort(ours.Port()), Seq: peerISS + uint32(from), Window: 65535,
		ACK: has("."), SYN: has("S"), FIN: has("F"), RST: has("R"), PSH: has("P"), ECE: has("E"), CWR: has("W"),
	}
	ip := layers.IPv6{Version: 6, NextHeader: layers.IPProtocolTCP, SrcIP: theirs.Addr().AsSlice(), DstIP: ours.Addr().AsSlice()}
	option := func(kind layers.TCPOptionKind, data []byte) {
		seg.Options = append(seg.Options, layers.TCPOption{OptionType: kind, OptionData: data})
	}
	be, echo := binary.BigEndian, s.ts
	for words = words[2:]; len(words) > 0; words = words[1:] {
		value := func() string { words = words[1:]; return words[0] }
		switch words[0] {
		case "ack":
			seg.Ack = s.iss + uint32(number(value()))
		case "win":
			seg.Window = uint16(number(value()))
		case "mss":
			option(layers.TCPOptionKindMSS, be.AppendUint16(nil, uint16(number(value()))))
		case "wscale":
			option(layers.TCPOptionKindWindowScale, []byte{byte(number(value()))})
		case "sackOK":
			option(layers.TCPOptionKindSACKPermitted, nil)
		case "echo":
			echo += uint32(number(value()))
		case "ts":
			option(layers.TCPOptionKindTimestamps, be.AppendUint32(be.AppendUint32(nil, uint32(number(value()))), echo))
		case "sack":
			var data []byte
			for block := range strings.SplitSeq(value(), ",") {
				a, b := numbers(block)
				data = be.AppendUint32(be.AppendUint32(data, s.iss+uint32(a)), s.iss+uint32(b))
			}
			option(layers.TCPOptionKindSACK, data)
		case "urg":
			seg.URG, seg.Urgent = true, uint16(number(value()))
		case "ce":
			ip.TrafficClass = 3
		default:
			s.Fatalf("unknown word %q", words[0])
		}
	}
	require.NoError(s, seg.SetNetworkLayerForChecksum(&ip))
	buf := gopacket.NewSerializeBuffer()
	require.NoError(s, gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		&ip, &seg, gopacket.Payload(stream(from, to))))
	return buf.Bytes()
}

func (s *script) inBytes(packet []byte) error {
	p, err := ipv6.Parse(tun.FrameOf(packet), "")
	require.NoError(s, err)
	s.last = time.Now()
	defer synctest.Wait()
	if s.batch != nil {
		defer s.batch.Count()
		return s.batch.Receive(&p)
	}
	return s.tcp.Receive(&p)
}

// send delivers segments that must be accepted.
func (s *script) send(texts ...string) {
	s.Helper()
	for _, text := range texts {
		require.NoError(s, s.in(text), text)
	}
}

// describe writes a segment of ours, with its window and echoed timestamp only
// if want mentions them.
func (s *script) describe(seg sentSegment, want string) string {
	if seg.SYN {
		s.iss = seg.Seq
	}
	var text string
	for i, set := range []bool{seg.SYN, seg.FIN, seg.RST, seg.ACK, seg.PSH, seg.ECE, seg.CWR} {
		if set {
			text += "SFR.PEW"[i : i+1]
		}
	}
	from := int(int32(seg.Seq - s.iss))
	text += fmt.Sprint(" ", from)
	if len(seg.Payload) > 0 {
		text += fmt.Sprint(":", from+len(seg.Payload))
		s.sentUpTo = max(s.sentUpTo, from+len(seg.Payload))
		require.Equal(s, stream(from, from+len(seg.Payload)), seg.Payload)
	}
	if seg.ACK {
		text += fmt.Sprint(" ack ", int32(seg.Ack-peerISS))
	}
	if strings.Contains(want, "win") {
		text += fmt.Sprint(" win ", seg.Window)
	}
	for _, o := range seg.Options {
		text += s.describeOption(o, want)
	}
	if seg.ect {
		text += " ect"
	}
	return text
}

func (s *script) describeOption(o layers.TCPOption, want string) string {
	be, data := binary.BigEndian, o.OptionData
	switch o.OptionType {
	case layers.TCPOptionKindMSS:
		return fmt.Sprint(" mss ", be.Uint16(data))
	case layers.TCPOptionKindWindowScale:
		return fmt.Sprint(" wscale ", data[0])
	case layers.TCPOptionKindSACKPermitted:
		return " sackOK"
	case layers.TCPOptionKindTimestamps:
		if value := be.Uint32(data); value != 0 { // a reset without a connection has none
			s.ts = value
		}
		if strings.Contains(want, "echo") {
			return fmt.Sprint(" echo ", be.Uint32(data[4:]))
		}
	case layers.TCPOptionKindSACK:
		var blocks []string
		for ; len(data) > 0; data = data[8:] {
			blocks = append(blocks, fmt.Sprint(be.Uint32(data)-peerISS, ":", be.Uint32(data[4:])-peerISS))
		}
		return " sack " + strings.Join(blocks, ",")
	}
	return ""
}

// after expects our next segment exactly d after the previous step.
func (s *script) after(d time.Duration, want string) {
	s.Helper()
	select {
	case seg := <-s.sent:
		require.Equal(s, want, s.describe(seg, want))
		require.Equal(s, d, seg.at.Sub(s.last), "the time of %q", want)
		s.last = seg.at
		synctest.Wait()
	case <-time.After(d + time.Hour):
		s.Fatalf("no segment; want %q", want)
	}
}

// expect expects these segments at once, and no others.
func (s *script) expect(wants ...string) {
	s.Helper()
	for _, want := range wants {
		s.after(0, want)
	}
	s.quiet(0)
}

// quiet lets time pass, in which we must send nothing.
func (s *script) quiet(d time.Duration) {
	s.Helper()
	time.Sleep(d)
	synctest.Wait()
	if s.last = time.Now(); len(s.sent) > 0 {
		seg := <-s.sent
		s.Fatalf("unexpected %q, %v ago", s.describe(seg, ""), time.Since(seg.at))
	}
}

// ignore lets time pass, and returns what we sent in it.
func (s *script) ignore(d time.Duration) (all []string) {
	time.Sleep(d)
	synctest.Wait()
	for s.last = time.Now(); len(s.sent) > 0; {
		all = append(all, s.describe(<-s.sent, ""))
	}
	return all
}

func (s *script) listen() {
	var err error
	s.listener, err = s.tcp.Listen(ours)
	require.NoError(s, err)
}

func (s *script) accept() {
	var err error
	s.conn, err = s.listener.AcceptTCP()
	require.NoError(s, err)
}

// open makes a connection to a peer with an MSS of 1000 and the given options,
// 100 ms away. So the RTO is 300 ms.
func (s *script) open(options string) {
	s.Helper()
	s.listen()
	s.send("S 0 mss 1000 " + options)
	require.Len(s, s.ignore(100*ms), 1)
	s.send(". 1 ack 1")
	s.accept()
}

// dial returns a function that waits for the result.
func (s *script) dial(ctx context.Context) (result func() error) {
	done := make(chan error, 1)
	go func() {
		var err error
		s.conn, err = s.tcp.Dial(ctx, ours, theirs)
		done <- err
	}()
	synctest.Wait()
	return func() error { return <-done }
}

func (s *script) write(from, to int) {
	s.Helper()
	_, err := s.conn.Write(stream(from, to))
	require.NoError(s, err)
}

func (s *script) read(from, to int) {
	s.Helper()
	b := make([]byte, to-from)
	n, err := s.conn.Read(b)
	require.NoError(s, err)
	require.Equal(s, stream(from, to), b[:n])
}

func (s *script) readError() error {
	_, err := s.conn.Read(make([]byte, 1))
	return err
}

func (s *script) is(want State) {
	s.Helper()
	require.Equal(s, want, s.conn.Info().State)
}

func (s *script) window() int { return s.conn.Info().CongestionWindow }

// icmp delivers an error about our segment at a sequence number.
func (s *script) icmp(at int, e icmpv6.Error) bool {
	be := binary.BigEndian
	header := be.AppendUint32(be.AppendUint16(be.AppendUint16(nil, ours.Port()), theirs.Port()), s.iss+uint32(at))
	q := ipv6.Quote{Src: ours.Addr(), Dst: theirs.Addr(), Protocol: ipv6.ProtoTCP, Payload: header}
	if !s.tcp.ReceiveError(q, &e) {
		return false
	}
	if e.Type == icmpv6.PacketTooBig {
		s.mtu, s.epoch = int(e.Word), s.epoch+1
		s.tcp.PathChanged(q)
	}
	return true
}
