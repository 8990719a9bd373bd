//go:build linux

package soak

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

// tick is the pause between two questions of a flow, and between two looks at it.
const tick = 50 * time.Millisecond

// flow is traffic that goes on for the whole soak, and that only a working command serves.
type flow struct {
	name  string
	needs []*link
	grace time.Duration // that a protocol adds to the time to service
	worst time.Duration // time to service so far
	// Questions are numbered, so that a late answer to an old one shows nothing.
	asked, answered atomic.Uint32
}

func (r *rig) addFlow(name string, needs []*link) *flow {
	f := &flow{name: name + " on " + needs[0].name, needs: needs}
	r.flows = append(r.flows, f)
	return f
}

// everyTick calls f until the test ends.
func (r *rig) everyTick(f func()) {
	ctx, cancel := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(tick) {
			f()
		}
	})
	r.t.Cleanup(func() {
		cancel()
		running.Wait()
	})
}

// exchange keeps asking. judge returns the number of the question that a good
// answer is to, or else zero.
func (r *rig) exchange(f *flow, conn net.PacketConn, to netip.AddrPort, question func(n uint32) []byte, judge func([]byte) uint32) {
	r.everyTick(func() {
		_, _ = conn.WriteTo(question(f.asked.Add(1)), net.UDPAddrFromAddrPort(to)) // There may be no route just now.
	})
	go func() {
		for buffer := make([]byte, 1500); ; {
			n, _, err := conn.ReadFrom(buffer)
			if err != nil {
				return
			}
			f.answered.Store(max(f.answered.Load(), judge(buffer[:n])))
		}
	}()
}

// leases has the first link's peer lease an address, under the name "peerN".
func (r *rig) leases(needs ...*link) {
	l := needs[0]
	group := dhcpv6.AllRelaysAndServers().WithZone(strconv.Itoa(l.peer.Interface("br0").Index))
	options := dhcpv6.Options{
		dhcpv6.ClientID(dhcpv6.NewDUIDLL(net.HardwareAddr{2, 0, 0, 0, 1, byte(l.n)})), dhcpv6.ElapsedTime(0), dhcpv6.RapidCommit{},
		dhcpv6.IA{Type: dhcpv6.IANA, ID: 1}, dhcpv6.FQDN{Flags: 1, Name: l.peerName()},
	}
	solicit := func(n uint32) []byte {
		id := dhcpv6.TransactionID{byte(n >> 16), byte(n >> 8), byte(n)}
		b, _ := dhcpv6.Message{Type: dhcpv6.Solicit, ID: id, Options: options}.Append(nil) // Without it, no answer comes.
		return b
	}
	r.exchange(r.addFlow("leases", needs), l.peer.ListenPacket("udp6", "[::]:546"), netip.AddrPortFrom(group, dhcpv6.ServerPort), solicit,
		func(b []byte) uint32 {
			answer, err := dhcpv6.Parse(b)
			ia, _ := dhcpv6.Get[dhcpv6.IA](answer.Options)
			if _, leased := dhcpv6.Get[dhcpv6.IAAddress](ia.Options); err != nil || !leased {
				return 0
			}
			return uint32(answer.ID[0])<<16 | uint32(answer.ID[1])<<8 | uint32(answer.ID[2])
		})
}

func (l *link) peerName() string { return "peer" + strconv.Itoa(l.n) }

// names has a link's peer ask for the name of its own lease.
func (r *rig) names(l *link) {
	f := r.addFlow("names", []*link{l})
	query := func(n uint32) []byte {
		m := new(dns.Msg).SetQuestion(l.peerName()+".home.arpa.", dns.TypeAAAA)
		m.Id = uint16(n)
		b, _ := m.Pack() // Without it, no answer comes.
		return b
	}
	r.exchange(f, l.peer.ListenPacket("udp6", "[::]:0"), netip.AddrPortFrom(netip.MustParseAddr(l.addr("1")), 53), query, func(b []byte) uint32 {
		var m dns.Msg
		if m.Unpack(b) != nil || len(m.Answer) == 0 {
			return 0
		}
		asked := f.asked.Load()
		return asked - uint32(uint16(asked)-m.Id)
	})
}

// echoes has the first link's peer send to the echo service at an address.
func (r *rig) echoes(addr string, needs ...*link) *flow {
	f := r.addFlow("echoes from "+addr, needs)
	r.exchange(f, needs[0].peer.ListenPacket("udp6", "[::]:0"), netip.AddrPortFrom(netip.MustParseAddr(addr), 7),
		func(n uint32) []byte { return strconv.AppendUint(nil, uint64(n), 10) },
		func(b []byte) uint32 {
			n, _ := strconv.ParseUint(string(b), 10, 32)
			return uint32(n)
		})
	return f
}

func serveEcho(conn net.PacketConn) {
	for buffer := make([]byte, 100); ; {
		n, from, err := conn.ReadFrom(buffer)
		if err != nil {
			return
		}
		_, _ = conn.WriteTo(buffer[:n], from) // Another question follows.
	}
}

// clientMessages is served whenever a link's server hears from the command's client.
func (r *rig) clientMessages(l *link, s *server.Server) {
	f, before := r.addFlow("messages from the client", []*link{l}), uint64(0)
	// A Renew that a mishap has swallowed is repeated only after this (RFC 9915 §7.6, §15).
	const renTimeout = 10 * time.Second
	f.grace = renTimeout + renTimeout/10
	r.everyTick(func() {
		var heard uint64
		for _, n := range s.Counters().Received {
			heard += n
		}
		if since := f.asked.Add(1) - 1; heard > before {
			f.answered.Store(since)
		}
		before = heard
	})
}

// fail tells what the flow's peers knew. The rig says it again after all the logs.
func (r *rig) fail(f *flow, limit time.Duration) {
	r.failure = fmt.Sprintf("%s no %s within %v", time.Now().Format("15:04:05.000"), f.name, limit)
	for _, l := range f.needs {
		r.failure += "\nthe peer on " + l.name + " has:\n" + l.peer.Run("sh", "-c", "ip -6 -brief address; ip -6 route; ip -6 neighbor")
	}
	r.t.Fatal(r.failure)
}

// awaitService fails unless every flow that needs none of the broken links has a new
// question answered within limit. It counts its own sleeps, and not the clock, so that
// the time when a busy machine ran neither it nor the command is not held against that.
func (r *rig) awaitService(limit time.Duration, broken ...*link) {
	waiting := map[*flow]uint32{}
	for _, f := range r.flows {
		if !slices.ContainsFunc(f.needs, func(l *link) bool { return slices.Contains(broken, l) }) {
			waiting[f] = f.asked.Load()
		}
	}
	start := time.Now()
	for slept := time.Duration(0); len(waiting) > 0; slept += tick {
		time.Sleep(tick)
		require.True(r.t, r.process.running(), "the command has exited")
		for f, old := range waiting {
			if f.answered.Load() > old {
				delete(waiting, f)
				f.worst = max(f.worst, time.Since(start))
			} else if slept >= limit+f.grace {
				r.fail(f, limit+f.grace)
			}
		}
	}
}
