// Package wiretest writes protocol tests as timelines: send this, expect that
// within a second, expect nothing for a minute.
//
// A [Link] is everybody else on the wire. Its packets are built and read by
// gopacket, so a mistake in the stack's codecs cannot hide, and it checks the
// checksum of every packet that it sees. A [Lab] is a host on such a link:
//
//	wiretest.Run(t, sixstack.Config{}, func(t *testing.T, lab *wiretest.Lab) {
//		peer := wiretest.NewNode(1)
//		lab.Boot(peer)
//		lab.Send(peer.Echo(lab.Self(), "hello"))
//		lab.Expect(time.Second, wiretest.EchoReply, wiretest.To(peer.Addr))
//	})
//
// All of it runs inside testing/synctest, so waiting costs nothing.
package wiretest

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sixstack/sixstack/tun"
)

// maxBacklog caps the packets that no Expect has taken. The oldest goes first.
const maxBacklog = 4096

// Link is the scripted side of a wire. It keeps the packets that it has seen
// until Expect takes them, or Send or Forget discards them.
type Link struct {
	t       testing.TB
	start   time.Time
	bare    bool
	write   func(frame []byte)
	arrived chan struct{}

	mu         sync.Mutex
	backlog    []*Seen
	responders []*responder
}

type responder struct {
	matches []Match
	answer  func(*Seen) []Packet
}

func newLink(t testing.TB, bare bool, write func([]byte)) *Link {
	return &Link{t: t, start: time.Now(), bare: bare, write: write, arrived: make(chan struct{}, 1)}
}

// Attach scripts a device, such as a port of a vswitch, and closes it when the
// test ends.
func Attach(t testing.TB, device tun.Device) *Link {
	l := newLink(t, device.Info().Bare, func(frame []byte) {
		f := tun.FrameOf(frame)
		defer f.Release()
		if err := device.Write(f); err != nil {
			t.Errorf("the scripted peer cannot send: %v", err)
		}
	})
	var reader sync.WaitGroup
	reader.Go(func() {
		for f, err := device.Read(); err == nil; f, err = device.Read() {
			l.see(f)
			f.Release()
		}
	})
	t.Cleanup(func() {
		device.Close()
		reader.Wait()
	})
	return l
}

func (l *Link) see(f *tun.Frame) {
	s := decode(f, l.bare)
	s.At = l.Now()
	if err := s.check(); err != nil {
		l.t.Errorf("%v: %v", s, err)
	}
	l.mu.Lock()
	l.backlog = append(l.backlog[max(0, len(l.backlog)+1-maxBacklog):], s)
	responders := slices.Clone(l.responders)
	l.mu.Unlock()
	for _, r := range responders {
		if s.matches(r.matches) {
			l.Inject(r.answer(s)...)
		}
	}
	select {
	case l.arrived <- struct{}{}:
	default:
	}
}

// Now returns the time since the link was made.
func (l *Link) Now() time.Duration { return time.Since(l.start) }

// Sleep lets time pass, and all that is then due happen.
func (l *Link) Sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// Forget discards what has been seen so far.
func (l *Link) Forget() {
	synctest.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.backlog = nil
}

// Send forgets the past, sends packets, and returns when they have been dealt
// with. So what is expected next is a consequence.
func (l *Link) Send(packets ...Packet) {
	l.Forget()
	l.Inject(packets...)
	synctest.Wait()
}

// SendFrame is like Send, for raw bytes.
func (l *Link) SendFrame(frame []byte) {
	l.Forget()
	l.write(frame)
	synctest.Wait()
}

// Inject only sends. Any goroutine may call it.
func (l *Link) Inject(packets ...Packet) {
	for _, p := range packets {
		if l.bare {
			l.write(p.Bytes())
		} else {
			l.write(p.Frame())
		}
	}
}

// Respond answers each matching packet at once, until stop is called. answer
// runs on the sender's goroutine, and must not call the stack.
func (l *Link) Respond(answer func(*Seen) []Packet, matches ...Match) (stop func()) {
	r := &responder{matches, answer}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.responders = append(l.responders, r)
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.responders = slices.DeleteFunc(l.responders, func(other *responder) bool { return other == r })
	}
}

// Alive makes a node answer Neighbor Solicitations for its address.
func (l *Link) Alive(n Node) (stop func()) {
	return l.Respond(func(s *Seen) []Packet {
		to, flags := s.From, uint8(Override)
		if to.Addr.IsUnspecified() {
			to = AllNodes()
		} else {
			flags |= Solicited
		}
		if n.Router {
			flags |= IsRouter
		}
		return []Packet{n.NeighborAdvert(to, n.Addr, flags, TargetMAC(n.MAC))}
	}, NeighborSolicit, Target(n.Addr))
}

// take removes up to limit matching packets from the backlog.
func (l *Link) take(limit int, matches []Match) (taken []*Seen) {
	synctest.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.backlog = slices.DeleteFunc(l.backlog, func(s *Seen) bool {
		if len(taken) == limit || !s.matches(matches) {
			return false
		}
		taken = append(taken, s)
		return true
	})
	return taken
}

// Expect takes the first packet that meets every match, and fails the test if
// none comes in time. The clock stops at its arrival.
func (l *Link) Expect(within time.Duration, matches ...Match) *Seen {
	l.t.Helper()
	timeout := time.After(within)
	for late := false; ; {
		if taken := l.take(1, matches); taken != nil {
			return taken[0]
		}
		if late {
			l.t.Fatalf("at %v: expected %v within %v, and saw:%s", l.Now(), matches, within, list(l.take(maxBacklog, nil)))
		}
		select {
		case <-l.arrived:
		case <-timeout:
			late = true
		}
	}
}

// Collect lets d pass, and takes every matching packet.
func (l *Link) Collect(d time.Duration, matches ...Match) []*Seen {
	time.Sleep(d)
	return l.take(maxBacklog, matches)
}

// ExpectNone lets d pass, and fails the test if there is a matching packet.
func (l *Link) ExpectNone(d time.Duration, matches ...Match) {
	l.t.Helper()
	if seen := l.Collect(d, matches...); seen != nil {
		l.t.Fatalf("at %v: expected no %v for %v, and saw:%s", l.Now(), matches, d, list(seen))
	}
}

func list(seen []*Seen) string {
	var b strings.Builder
	for _, s := range seen[max(0, len(seen)-30):] {
		fmt.Fprintf(&b, "\n\t%v", s)
	}
	return b.String()
}
