package core

import (
	"fmt"
	"net"
	"testing"

	"github.com/stretchr/testify/require"

	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
)

// state is that of a neighbor entry (RFC 4861 §7.3.2).
type state string

const (
	noEntry    state = "no entry"
	incomplete state = "incomplete"
	reachable  state = "reachable"
	stale      state = "stale"
	delay      state = "delay"
	probe      state = "probe"

	longestReachable = 45 * second
)

// entry is what can be seen of a neighbor entry from the wire.
type entry struct {
	state state
	mac   string
}

func at(s state, n w.Node) entry { return entry{s, n.MAC.String()} }

// advert is a neighbor's advertisement for its own address.
func (l *lab) advert(n w.Node, flags uint8, options ...w.Option) w.Packet {
	if n.Router {
		flags |= w.IsRouter
	}
	return n.NeighborAdvert(l.toward(n), n.Addr, flags, options...)
}

// drive brings the entry of a neighbor that answers nothing by itself to a state.
func (l *lab) drive(n w.Node, to state) {
	l.t.Helper()
	if to == noEntry {
		return
	}
	if l.asksFor(n); to == incomplete {
		return
	}
	l.Send(l.advert(n, w.Solicited|w.Override, w.TargetMAC(n.MAC)))
	if l.Expect(0, w.EchoReply, w.Via(n)); to == reachable {
		return
	}
	if l.Sleep(longestReachable); to == stale {
		return
	}
	if l.sendsVia(n, n); to == delay {
		l.Sleep(second)
		return
	}
	l.Expect(5*second, w.NeighborSolicit, w.To(n.Addr))
}

// observe pings from an address that is reached through a silent neighbor. Where
// the reply goes, and when the node next asks for the neighbor, tell its entry.
func (l *lab) observe(from, neighbor w.Node) entry {
	l.t.Helper()
	l.Sleep(moment)
	start := l.Now()
	l.Send(from.Echo(l.toward(from), ""))
	replies := l.Collect(0, w.EchoReply)
	asked := times(start, l.Collect(5*second+moment, w.NeighborSolicit, w.Target(neighbor.Addr)))
	var mac net.HardwareAddr
	if replies != nil {
		mac = replies[0].To.MAC
	}
	s := probe
	switch {
	case mac == nil && asked == nil:
		l.t.Fatal("neither a reply nor a solicitation")
	case mac == nil && asked[0] == 0:
		s = noEntry
	case mac == nil:
		s = incomplete
	case asked == nil:
		s = reachable
	case asked[0] == 5*second:
		s = stale
	case asked[0] > second:
		s = delay
	}
	return entry{s, mac.String()}
}

// hint is the link-layer option of a message: none, the known MAC, or another.
type hint string

const noMAC, sameMAC, newMAC hint = "no MAC", "same MAC", "new MAC"

func (h hint) options(n w.Node, build func(net.HardwareAddr) w.Option) []w.Option {
	return map[hint][]w.Option{sameMAC: {build(n.MAC)}, newMAC: {build(otherMAC.MAC)}}[h]
}

// hinted gives the entry after a message that names a MAC without proving it,
// for each hint (RFC 4861 Appendix C).
func hinted(from state, n w.Node) map[hint]entry {
	switch from {
	case noEntry:
		return map[hint]entry{noMAC: {state: noEntry}, sameMAC: at(stale, n), newMAC: at(stale, otherMAC)}
	case incomplete: // the queued packet leaves at once
		return map[hint]entry{noMAC: {state: incomplete}, sameMAC: at(delay, n), newMAC: at(delay, otherMAC)}
	}
	return map[hint]entry{noMAC: at(from, n), sameMAC: at(from, n), newMAC: at(stale, otherMAC)}
}

// hintTable has each kind of message leave each hint with an entry in a state.
func hintTable(as role, from state, n w.Node, send func(*lab, hint), check func(*lab, entry)) func(*testing.T) {
	return each(as, map[string]hint{string(noMAC): noMAC, string(sameMAC): sameMAC, string(newMAC): newMAC}, func(l *lab, h hint) {
		l.drive(n, from)
		send(l, h)
		check(l, hinted(from, n)[h])
	})
}

var strangers = map[string]w.Node{"link-local": stranger, "global": stranger.At("2001:db8:1::11")}

// solicitationTable: RFC 4861 §7.2.3, §7.2.4.
func solicitationTable(from state) func(*testing.T) {
	return func(t *testing.T) {
		for scope, n := range strangers {
			for _, cast := range []string{"unicast", "multicast"} {
				t.Run(scope+" "+cast, hintTable(anyNode, from, n, func(l *lab, h hint) {
					to := l.toward(n)
					if cast == "multicast" {
						to = w.SolicitedNode(to.Addr)
					}
					l.Send(n.NeighborSolicit(to, l.toward(n).Addr, h.options(n, w.SourceMAC)...))
				}, func(l *lab, want entry) {
					// Sending the answer moves the entry on.
					switch want.state {
					case noEntry:
						want.state = incomplete
					case stale:
						want.state = delay
					}
					if want.state == incomplete {
						l.ExpectNone(0, w.NeighborAdvert)
					} else {
						require.Equal(l.t, want.mac, l.advertises(l.toward(n), n, w.Solicited|w.Override).To.MAC.String())
					}
					require.Equal(l.t, want, l.observe(n, n))
				}))
			}
		}
	}
}

// advertises wants the node's advertisement for one of its addresses.
func (l *lab) advertises(target, to w.Node, flags uint32) *w.Seen {
	l.t.Helper()
	if l.beyond != nil {
		flags |= w.IsRouter
	}
	na := l.Expect(0, w.NeighborAdvert, w.Target(target.Addr), w.To(to.Addr))
	l.wellFormed(na, w.TargetMAC(target.MAC))
	require.Equal(l.t, flags<<24, na.Word())
	return na
}

// advertOutcomes is RFC 4861 §7.2.5 as a table. Each row has the states after
// an advertisement with neither flag, Override, Solicited, and both. A star
// marks a changed MAC.
var advertOutcomes = map[state]map[hint][4]state{
	noEntry: {
		noMAC:   {noEntry, noEntry, noEntry, noEntry},
		sameMAC: {noEntry, noEntry, noEntry, noEntry},
	},
	incomplete: {
		noMAC:   {incomplete, incomplete, incomplete, incomplete},
		sameMAC: {delay, delay, reachable, reachable}, // stale, until the queued packet leaves
	},
	reachable: {
		noMAC:   {reachable, reachable, reachable, reachable},
		sameMAC: {reachable, reachable, reachable, reachable},
		newMAC:  {stale, "*" + stale, stale, "*" + reachable},
	},
	stale: {
		noMAC:   {stale, stale, reachable, reachable},
		sameMAC: {stale, stale, reachable, reachable},
		newMAC:  {stale, "*" + stale, stale, "*" + reachable},
	},
	delay: {
		noMAC:   {delay, delay, reachable, reachable},
		sameMAC: {delay, delay, reachable, reachable},
		newMAC:  {delay, "*" + stale, delay, "*" + reachable},
	},
	probe: {
		noMAC:   {probe, probe, reachable, reachable},
		sameMAC: {probe, probe, reachable, reachable},
		newMAC:  {probe, "*" + stale, probe, "*" + reachable},
	},
}

func advertTable(from state) func(*testing.T) {
	type row struct {
		n     w.Node
		hint  hint
		flags uint8
		want  entry
	}
	rows := map[string]row{}
	for scope, n := range strangers {
		for h, outcomes := range advertOutcomes[from] {
			for i, s := range outcomes {
				want := at(s, n)
				if s[0] == '*' {
					want = at(s[1:], otherMAC)
				} else if s == noEntry || s == incomplete {
					want.mac = ""
				}
				rows[fmt.Sprintf("%s %s S=%d O=%d", scope, h, i/2, i%2)] = row{n, h, uint8(i) * w.Override, want}
			}
		}
	}
	return each(anyNode, rows, func(l *lab, r row) {
		l.drive(r.n, from)
		p := l.advert(r.n, r.flags, r.hint.options(r.n, w.TargetMAC)...)
		if from == noEntry && r.hint != noMAC && l.beyond != nil {
			r.want = at(stale, r.n) // RFC 9131 §4.2
		}
		if r.want.mac == "" {
			l.ignores("nd.unknown_neighbor", p)
		} else {
			l.Send(p)
		}
		require.Equal(l.t, r.want, l.observe(r.n, r.n))
	})
}

func TestNeighborCache(t *testing.T) {
	states := map[string]state{}
	for s := range advertOutcomes {
		states[string(s)] = s
	}
	t.Run("each state can be told from the wire", each(anyNode, states, func(l *lab, s state) {
		l.drive(stranger, s)
		require.Equal(l.t, s, l.observe(stranger, stranger).state)
	}))
	t.Run("v6LC.2.1.8 solicitation, no entry", solicitationTable(noEntry))
	t.Run("v6LC.2.1.9 solicitation, incomplete", solicitationTable(incomplete))
	t.Run("v6LC.2.1.10 solicitation, reachable", solicitationTable(reachable))
	t.Run("v6LC.2.1.11 solicitation, stale", solicitationTable(stale))
	t.Run("solicitation, delay", solicitationTable(delay))
	t.Run("v6LC.2.1.12 solicitation, probe", solicitationTable(probe))
	t.Run("v6LC.2.1.16 advertisement, no entry", advertTable(noEntry))
	t.Run("v6LC.2.1.17 advertisement, incomplete", advertTable(incomplete))
	t.Run("v6LC.2.1.18 advertisement, reachable", advertTable(reachable))
	t.Run("v6LC.2.1.19 advertisement, stale", advertTable(stale))
	t.Run("advertisement, delay", advertTable(delay))
	t.Run("v6LC.2.1.20 advertisement, probe", advertTable(probe))
}
