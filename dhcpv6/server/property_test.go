package server

import (
	"flag"
	"maps"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/sixstack/sixstack/dhcpv6"
)

func TestMain(m *testing.M) {
	// The command line can overrule these.
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "200", "rapid.steps": "120", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

// claim is a lease that one IA has been told is its own.
type claim struct {
	client dhcpv6.DUID
	kind   dhcpv6.IAType
	id     uint32
	lease  netip.Prefix
}

// world is a server with tiny pools, and what its clients may believe. They
// believe the longest lifetime that they were ever sent, since any later Reply
// can be lost, and stop only when they send Release or Decline.
type world struct {
	server   bare
	config   Config
	now      time.Time
	believed map[claim]time.Time
	seen     []netip.Prefix
	sent     [][]byte
	// waiting is what the server has done since the last commit, in order.
	waiting []func(*rapid.T)
}

func drawConfig(t *rapid.T) Config {
	c := smallPool(rapid.Uint64Range(1, 5).Draw(t, "addresses"))
	c.RapidCommit, c.Quarantine = true, 30*time.Second
	c.Lifetimes.Valid = rapid.SampledFrom([]time.Duration{20 * time.Second, 100 * time.Second}).Draw(t, "valid")
	c.MaxLeases = rapid.SampledFrom([]int{4, 100}).Draw(t, "most")
	n := &c.Networks[0]
	n.Temporary, n.Dynamic = true, rapid.Bool().Draw(t, "dynamic")
	n.Delegations = []Delegation{{Prefix: prefix("2001:db8:100::/54"), Bits: rapid.IntRange(54, 56).Draw(t, "bits")}}
	if rapid.Bool().Draw(t, "static") {
		n.Hosts = []Host{{
			DUID:        duidOf(rapid.IntRange(0, 4).Draw(t, "host")),
			Reservation: Reservation{Addr: addr("2001:db8::100"), Prefix: prefix("2001:db8:100::/55")},
		}}
	}
	return c
}

func (w *world) newMessage(t *rapid.T) {
	kind := rapid.SampledFrom([]dhcpv6.MessageType{
		dhcpv6.Solicit, dhcpv6.Request, dhcpv6.Renew, dhcpv6.Rebind, dhcpv6.Release, dhcpv6.Decline,
	}).Draw(t, "kind")
	opts := dhcpv6.Options{dhcpv6.RapidCommit{}, dhcpv6.ReconfigureAccept{}}[:rapid.IntRange(0, 2).Draw(t, "extras")]
	for range rapid.IntRange(1, 3).Draw(t, "IAs") {
		ia := dhcpv6.IA{Type: dhcpv6.IAType(rapid.IntRange(0, 2).Draw(t, "type")), ID: rapid.Uint32Range(1, 2).Draw(t, "id")}
		opts = append(opts, naming(ia, rapid.SliceOfN(rapid.SampledFrom(w.seen), 0, 3).Draw(t, "leases")...))
	}
	data := encode(message(kind, duidOf(rapid.IntRange(0, 4).Draw(t, "client")), w.server.duid, opts...))
	w.sent = append(w.sent, data)
	w.deliver(data)
}

func (w *world) deliver(data []byte) {
	m, _ := dhcpv6.Parse(data)
	if m.Type == dhcpv6.Release || m.Type == dhcpv6.Decline {
		forget := func(*rapid.T) { claims(m, func(c claim, _ dhcpv6.Seconds) { delete(w.believed, c) }) }
		w.waiting = append(w.waiting, forget)
	}
	before, now := len(w.server.batch.replies), w.now
	w.server.receive(data, now)
	for _, p := range w.server.batch.replies[before:] {
		reply, _ := dhcpv6.Parse(p.data)
		w.waiting = append(w.waiting, func(t *rapid.T) {
			claims(reply, func(c claim, valid dhcpv6.Seconds) { w.believe(t, c, now, valid.After(now)) })
		})
	}
}

func claims(m dhcpv6.Message, each func(claim, dhcpv6.Seconds)) {
	for ia := range m.Options.IAs() {
		for _, l := range contents(ia) {
			each(claim{m.Options.ClientID(), ia.Type, ia.ID, l.Prefix}, l.Valid)
		}
	}
}

func (w *world) believe(t *rapid.T, c claim, from, until time.Time) {
	if !until.After(from) {
		return
	}
	for other, end := range w.believed {
		if other != c && end.After(from) && other.lease.Overlaps(c.lease) {
			t.Fatalf("%v was granted while %v was still held", c, other)
		}
	}
	if until.After(w.believed[c]) {
		w.believed[c] = until
	}
	if !slices.Contains(w.seen, c.lease) {
		w.seen = append(w.seen, c.lease)
	}
}

// write stores the batch. Its Replies leave only afterwards.
func (w *world) write(t *rapid.T) {
	for _, p := range w.server.out {
		require.Equal(t, dhcpv6.Advertise, p.msgType, "only an offer may overtake the store")
	}
	w.server.flush(t)
	for _, effect := range w.waiting {
		effect(t)
	}
	w.waiting = nil
	w.server.checkTable(t)

	leases := w.server.table.leases(u128{}, 100)
	maps.DeleteFunc(w.believed, func(_ claim, end time.Time) bool { return !end.After(w.now) })
	for c, end := range w.believed {
		kept := slices.ContainsFunc(leases, func(l Lease) bool {
			return claim{l.Client, l.Type, l.IAID, l.Prefix} == c && !l.ValidUntil.Before(end)
		})
		require.True(t, kept, "%v was acknowledged and is not stored", c)
	}
}

func TestNothingIsEverHeldTwice(t *testing.T) {
	grants := 0
	rapid.Check(t, func(t *rapid.T) {
		w := &world{config: drawConfig(t), now: time.Unix(1e9, 0), believed: map[claim]time.Time{}, seen: []netip.Prefix{prefix("2001:db8::101/128")}}
		w.server = newBare(t, w.config, new(MemoryStore), w.now)
		t.Repeat(map[string]func(*rapid.T){
			"message":         w.newMessage,
			"another message": w.newMessage,
			"message, stored": func(t *rapid.T) { w.newMessage(t); w.write(t) },
			"late duplicate": func(t *rapid.T) {
				if len(w.sent) == 0 {
					t.Skip()
				}
				w.deliver(rapid.SampledFrom(w.sent).Draw(t, "old"))
			},
			"write": w.write,
			"wait": func(t *rapid.T) {
				w.now = w.now.Add(time.Duration(rapid.IntRange(1, 60_000).Draw(t, "ms")) * time.Millisecond)
				w.server.advance(w.now)
			},
			"crash": func(t *rapid.T) { w.server, w.waiting = newBare(t, w.config, w.server.store, w.now), nil },
			"reload": func(t *rapid.T) {
				w.config = drawConfig(t)
				p, err := compile(w.config)
				require.NoError(t, err)
				w.server.setPlan(p)
			},
		})
		w.write(t)
		grants += len(w.seen) - 1
	})
	require.Positive(t, grants)
}
