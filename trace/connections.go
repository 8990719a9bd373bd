package trace

import (
	"fmt"
	"net/netip"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/trace/internal/dissect"
	"github.com/sixstack/sixstack/trace/internal/page"
)

const maxStreams = 8192

// stream is one direction of a TCP connection. Its bytes count from the SYN.
type stream struct {
	syn  uint32
	next int64 // follows the furthest segment
	// first is who sent its first segment. A router's copy is not a repeat.
	first nd.MAC
}

// offset undoes the wrapping of a sequence number.
func (s *stream) offset(seq uint32) int64 { return s.next + int64(int32(seq-s.syn-uint32(s.next))) }

// connections gives TCP segments numbers that people can follow.
type connections struct {
	streams *simplelru.LRU[[2]netip.AddrPort, *stream]
}

func newConnections() connections {
	streams, _ := simplelru.NewLRU[[2]netip.AddrPort, *stream](maxStreams, nil) // fails only for a size below one
	return connections{streams}
}

// stream starts one at syn if there is none, or if a new SYN says so.
func (c connections) stream(from, to netip.AddrPort, syn uint32, restart bool) *stream {
	key := [2]netip.AddrPort{from, to}
	s, ok := c.streams.Get(key)
	if anew := ok && restart && s.syn != syn; !ok || anew {
		s = &stream{syn: syn}
		c.streams.Add(key, s)
	}
	return s
}

// place returns where a segment lies in its stream, and adds that to its Details.
func (c connections) place(k *dissect.Packet) (at page.Stream) {
	t := k.TCP
	if t == nil {
		return at
	}
	length, syn := int64(t.Len), t.Seq-1
	if t.SYN {
		length, syn = length+1, t.Seq
	}
	if t.FIN {
		length++
	}
	s := c.stream(t.From, t.To, syn, t.SYN)
	if s.next == 0 {
		s.first = k.SrcMAC
	}
	at.Seq = s.offset(t.Seq)
	at.Again = length > 0 && at.Seq < s.next && k.SrcMAC == s.first
	s.next = max(s.next, at.Seq+length)

	add := func(format string, args ...any) { k.Details = append(k.Details, fmt.Sprintf(format, args...)) }
	if t.Len > 0 {
		add("bytes %d to %d", at.Seq, at.Seq+int64(t.Len)-1)
	}
	if at.Again {
		add("again")
		k.Purpose = "it lies behind what was seen, so it is sent again or was overtaken (RFC 9293 §3.8.1)"
	}
	if t.ACK {
		back := c.stream(t.To, t.From, t.Ack-1, false)
		if at.Ack = back.offset(t.Ack); t.Len == 0 {
			add("expects byte %d", at.Ack)
		}
		for _, block := range t.SACK {
			add("has %d to %d", back.offset(block[0]), back.offset(block[1])-1)
		}
	}
	add("port %d to %d", t.From.Port(), t.To.Port())
	return at
}
