package dns_test

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	mdns "github.com/miekg/dns"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/pair"
)

// upstream is a scripted name server on host B. Host A asks it.
type upstream struct {
	*pair.Pair
	mu      sync.Mutex
	records []mdns.RR
	asked   []string
	tamper  func(w mdns.ResponseWriter, reply *mdns.Msg)
}

func withUpstream(t *testing.T, servers []string, zone string, body func(t *testing.T, u *upstream)) {
	synctest.Test(t, func(t *testing.T) {
		cfg := sixstack.Config{Seed: 1, Search: []string{"first.test", "second.test"}}
		for _, s := range servers {
			cfg.DNS = append(cfg.DNS, netip.MustParseAddr(s))
		}
		u := &upstream{Pair: pair.New(t, cfg)}
		for line := range strings.Lines(zone) {
			rr, err := mdns.NewRR(strings.TrimSpace(line))
			require.NoError(t, err)
			u.records = append(u.records, rr)
		}
		packets, err := u.B.ListenPacket("udp", "[2001:db8::b]:53")
		require.NoError(t, err)
		streams, err := u.B.Listen("tcp", ":53")
		require.NoError(t, err)
		go func() { _ = mdns.ActivateAndServe(nil, packets, u) }()
		go func() { _ = mdns.ActivateAndServe(streams, nil, u) }()
		body(t, u)
	})
}

// ServeDNS does not follow aliases, which leaves that to the resolver.
func (u *upstream) ServeDNS(w mdns.ResponseWriter, query *mdns.Msg) {
	u.mu.Lock()
	defer u.mu.Unlock()
	q, network := query.Question[0], w.LocalAddr().Network()
	u.asked = append(u.asked, network+" "+q.Name)
	reply := new(mdns.Msg).SetRcode(query, mdns.RcodeNameError)
	reply.RecursionAvailable = true
	for _, rr := range u.records {
		if h := rr.Header(); h.Name == q.Name {
			if reply.Rcode = mdns.RcodeSuccess; h.Rrtype == q.Qtype || h.Rrtype == mdns.TypeCNAME {
				reply.Answer = append(reply.Answer, rr)
			}
		}
	}
	if len(reply.Answer) == 0 {
		reply.Ns = []mdns.RR{&mdns.SOA{Hdr: mdns.RR_Header{Name: "test.", Rrtype: mdns.TypeSOA, Class: 1, Ttl: 99}, Ns: ".", Mbox: ".", Minttl: 30}}
	}
	if network == "udp" {
		reply.Truncate(1232)
	}
	if u.tamper != nil {
		u.tamper(w, reply)
	}
	_ = w.WriteMsg(reply)
}

func (u *upstream) questions() (asked []string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	asked, u.asked = u.asked, nil
	return asked
}

func (u *upstream) lookup(t *testing.T, name string) string {
	addrs, err := u.A.Resolver().LookupAddrs(t.Context(), name)
	require.NoError(t, err)
	return fmt.Sprint(addrs)
}

func (u *upstream) failure(ctx context.Context, t *testing.T, name string) (e *net.DNSError) {
	_, err := u.A.Resolver().LookupAddrs(ctx, name)
	require.ErrorAs(t, err, &e)
	return e
}

var justB = []string{"2001:db8::b"}

const resolverZone = `web.second.test. 60 AAAA 2001:db8::b
	www.second.test. 60 CNAME web.second.test.
	loop.test. 60 CNAME loop.test.
	old.test. 60 A 192.0.2.1
	b.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.8.b.d.0.1.0.0.2.ip6.arpa. 60 PTR web.second.test.
	b.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.8.b.d.0.1.0.0.2.ip6.arpa. 60 PTR <script>.test.`

func TestResolverSearchesFollowsAliasesAndCaches(t *testing.T) {
	withUpstream(t, justB, resolverZone, func(t *testing.T, u *upstream) {
		require.Equal(t, "[2001:db8::b]", u.lookup(t, "WWW"))
		require.Equal(t, []string{"udp www.first.test.", "udp www.second.test.", "udp web.second.test."}, u.questions())
		canonical, err := u.A.Resolver().LookupCNAME(t.Context(), "www")
		require.NoError(t, err)
		require.Equal(t, "web.second.test.", canonical)
		require.Equal(t, "[::1]", u.lookup(t, "localhost"))
		require.Empty(t, u.questions())

		time.Sleep(30 * time.Second) // "no" ends with the SOA's minimum
		u.lookup(t, "www")
		require.Equal(t, []string{"udp www.first.test."}, u.questions())
		time.Sleep(30 * time.Second)
		u.lookup(t, "web.second.test")
		require.Equal(t, []string{"udp web.second.test."}, u.questions())

		names, err := u.A.Resolver().LookupNames(t.Context(), netip.MustParseAddr("2001:db8::b"))
		require.NoError(t, err)
		require.Equal(t, []string{"web.second.test."}, names)
	})
}

func TestResolverCacheIsBounded(t *testing.T) {
	withUpstream(t, justB, resolverZone, func(t *testing.T, u *upstream) {
		u.lookup(t, "web.second.test.")
		for i := range 1024 {
			require.True(t, u.failure(t.Context(), t, fmt.Sprint("n", i, ".test.")).IsNotFound)
		}
		u.questions()
		u.lookup(t, "web.second.test.")
		require.Len(t, u.questions(), 1)
	})
}

func TestResolverErrors(t *testing.T) {
	withUpstream(t, justB, resolverZone, func(t *testing.T, u *upstream) {
		require.True(t, u.failure(t.Context(), t, "nowhere.").IsNotFound)
		require.ErrorContains(t, u.failure(t.Context(), t, "old.test"), "no IPv6 address")
		require.ErrorContains(t, u.failure(t.Context(), t, "loop.test."), "misbehaving")
		u.questions()
		require.True(t, u.failure(t.Context(), t, "a b..c").IsNotFound)
		require.Empty(t, u.questions())

		u.PortB.SetCable(false)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		e := u.failure(ctx, t, "web")
		require.True(t, e.Timeout())
		require.ErrorIs(t, e, context.DeadlineExceeded)
		require.Equal(t, "[2001:db8::b]:53", e.Server)
	})
	withUpstream(t, nil, resolverZone, func(t *testing.T, u *upstream) {
		require.ErrorContains(t, u.failure(t.Context(), t, "web"), "no name server is known")
	})
}

func TestResolverFailsOverAndRemembers(t *testing.T) {
	// The first is silent, and the second has the port closed.
	withUpstream(t, []string{"2001:db8::dead", "2001:db8::a", "2001:db8::b"}, resolverZone, func(t *testing.T, u *upstream) {
		start := time.Now()
		require.Equal(t, "[2001:db8::b]", u.lookup(t, "www"))
		require.Equal(t, 2*time.Second, time.Since(start))
	})
}

func TestResolverUsesTCPAfterTruncation(t *testing.T) {
	var zone string
	for i := range 100 {
		zone += fmt.Sprintf("many.test. 60 AAAA 2001:db8::%x\n", 0x100+i)
	}
	withUpstream(t, justB, zone, func(t *testing.T, u *upstream) {
		require.Len(t, strings.Fields(u.lookup(t, "many.test")), 100)
		require.Equal(t, []string{"udp many.test.", "tcp many.test."}, u.questions())
	})
}

func TestResolverPassesOverForgeries(t *testing.T) {
	withUpstream(t, justB, resolverZone, func(t *testing.T, u *upstream) {
		u.tamper = func(w mdns.ResponseWriter, reply *mdns.Msg) {
			bad, _ := mdns.NewRR("web.second.test. 60 AAAA 2001:db8::bad")
			wrongID, wrongName := reply.Copy(), reply.Copy()
			wrongID.Id, wrongID.Answer = reply.Id+1, []mdns.RR{bad}
			wrongName.Question[0].Name, wrongName.Answer = "other.test.", []mdns.RR{bad}
			_, _ = w.Write([]byte("junk"))
			_, _ = w.Write([]byte("junk that is as long as a header"))
			_, _ = w.WriteMsg(wrongID), w.WriteMsg(wrongName)
			stray, _ := mdns.NewRR("bank.test. 60 AAAA 2001:db8::bad")
			reply.Answer = append(reply.Answer, stray)
		}
		require.Equal(t, "[2001:db8::b]", u.lookup(t, "web.second.test"))
	})
}

func TestDialTriesAddressesInOrder(t *testing.T) {
	// No route, then a silent address, then the right one.
	zone := "web.test. 60 AAAA 2001:db8:9::1\nweb.test. 60 AAAA 2001:db8::dead\nweb.test. 60 AAAA 2001:db8::b"
	withUpstream(t, justB, zone, func(t *testing.T, u *upstream) {
		start := time.Now()
		c, err := u.A.Dial("tcp", "web.test:53")
		require.NoError(t, err)
		require.Equal(t, "[2001:db8::b]:53", c.RemoteAddr().String())
		require.Equal(t, 250*time.Millisecond, time.Since(start))

		c, err = u.A.Dial("udp", "web.test:53")
		require.NoError(t, err)
		require.Equal(t, "[2001:db8::dead]:53", c.RemoteAddr().String(), "the one without a route comes last")
		_, err = u.A.Dial("tcp", "web.test:54")
		require.ErrorIs(t, err, syscall.ECONNREFUSED)
	})
}
