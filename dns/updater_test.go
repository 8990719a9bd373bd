package dns_test

import (
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	mdns "github.com/miekg/dns"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dns"
	"github.com/sixstack/sixstack/internal/testkit/pair"
)

const secret = "c2l4c3RhY2sgdGVzdCBrZXk="

// primary is a scripted name server on host B. What a real one makes of the
// updates is tested in test/interop/names.
type primary struct {
	*pair.Pair
	*dns.Updater
	mu       sync.Mutex
	codes    []int // for the next updates; then success
	unsigned bool
	updates  []string
	results  []dns.UpdateResult
}

func withPrimary(t *testing.T, limit int, body func(t *testing.T, p *primary)) {
	synctest.Test(t, func(t *testing.T) {
		p := &primary{Pair: pair.New(t, sixstack.Config{Seed: 1})}
		listener, err := p.B.Listen("tcp", ":53")
		require.NoError(t, err)
		server := &mdns.Server{
			Listener: listener, Handler: p, TsigSecret: map[string]string{"dhcp.": secret},
			MsgAcceptFunc: func(mdns.Header) mdns.MsgAcceptAction { return mdns.MsgAccept },
		}
		go func() { _ = server.ActivateAndServe() }()
		key, err := dns.ParseKey("dhcp:" + secret)
		require.NoError(t, err)
		p.Updater, err = dns.NewUpdater(dns.UpdaterConfig{
			Server: netip.MustParseAddrPort("[2001:db8::b]:0"), Key: key, Dial: dialFrom(p.A), MaxBindings: limit,
			Zones: []string{"com", "example.com"}, ReverseZones: []netip.Prefix{netip.MustParsePrefix("2001:db8::/32")},
			OnResult: func(r dns.UpdateResult) { p.locked(func() { p.results = append(p.results, r) }) },
		})
		require.NoError(t, err)
		defer p.Close()
		body(t, p)
	})
}

func (p *primary) locked(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
}

func (p *primary) ServeDNS(w mdns.ResponseWriter, m *mdns.Msg) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.updates = append(p.updates, fmt.Sprintf("%s if %s do %s", m.Question[0].Name, shapes(m.Answer), shapes(m.Ns)))
	reply := new(mdns.Msg).SetReply(m)
	if len(p.codes) > 0 {
		reply.Rcode, p.codes = p.codes[0], p.codes[1:]
	}
	if t := m.IsTsig(); t != nil && w.TsigStatus() == nil && !p.unsigned {
		reply.SetTsig(t.Hdr.Name, t.Algorithm, 300, time.Now().Unix())
	}
	_ = w.WriteMsg(reply)
}

// shapes writes each record as class/type, with the TTL and data of one to add.
func shapes(records []mdns.RR) string {
	var all []string
	for _, rr := range records {
		h := rr.Header()
		text := mdns.ClassToString[h.Class] + "/" + mdns.TypeToString[h.Rrtype]
		if h.Ttl > 0 {
			text += fmt.Sprint("/", h.Ttl, "/", strings.Fields(rr.String())[4])
		}
		all = append(all, text)
	}
	return fmt.Sprint(all)
}

func (p *primary) script(codes ...int) { p.locked(func() { p.codes = codes }) }

func (p *primary) heard() (updates []string) {
	synctest.Wait()
	p.locked(func() { updates, p.updates = p.updates, nil })
	return updates
}

func (p *primary) last() (r dns.UpdateResult) {
	synctest.Wait()
	p.locked(func() { r = p.results[len(p.results)-1] })
	return r
}

const reverseZone = "8.b.d.0.1.0.0.2.ip6.arpa."

var removal = []string{
	"example.com. if [IN/DHCID] do [NONE/AAAA]",
	"example.com. if [IN/DHCID NONE/A NONE/AAAA] do [ANY/ANY]",
	reverseZone + " if [IN/PTR] do [ANY/PTR]",
}

func TestUpdaterFollowsALease(t *testing.T) {
	withPrimary(t, 0, func(t *testing.T, p *primary) {
		const duid = "\x00\x01\x00\x06\x41\x2d\xf1\x66\x01\x02\x03\x04\x05\x06" // with the digest, from RFC 4701 §3.6.1
		require.NoError(t, p.Add(lease("Chi6.example.com", 1, duid)))
		require.Equal(t, []string{
			"example.com. if [NONE/ANY] do [IN/AAAA/1200/2001:db8::1 IN/DHCID/1200/AAIBY2/AuCccgoJbsaxcQc9TUapptP69lOjxfNuVAA2kjEA=]",
			reverseZone + " if [] do [ANY/PTR IN/PTR/1200/chi6.example.com.]",
		}, p.heard())

		time.Sleep(30 * time.Minute)
		require.NoError(t, p.Add(lease("chi6.example.com", 1, duid)))
		time.Sleep(time.Hour - time.Second)
		require.Empty(t, p.heard())
		time.Sleep(time.Second)
		require.Equal(t, removal, p.heard())

		p.Remove(lease("older.example.com", 2, "x"))
		require.Equal(t, removal, p.heard(), "an earlier process may have added it")
		require.Equal(t, dns.UpdaterCounters{Added: 1, Removed: 2}, p.Counters())
	})
}

func TestUpdaterReplacesRecords(t *testing.T) {
	withPrimary(t, 0, func(t *testing.T, p *primary) {
		b := lease("a.example.com", 1, "x")
		require.NoError(t, p.Add(b))
		p.heard()
		b.PTROnly = true
		require.NoError(t, p.Add(b))
		require.Equal(t, append(removal[:3:3], "example.com. if [NONE/ANY] do []", reverseZone+" if [] do [ANY/PTR IN/PTR/1200/a.example.com.]"), p.heard())
		b.Name = "a.example.org"
		require.ErrorIs(t, p.Add(b), dns.ErrOutside)
		require.Equal(t, removal[2:], p.heard())
	})
}

func TestUpdaterLeavesAnothersName(t *testing.T) {
	withPrimary(t, 0, func(t *testing.T, p *primary) {
		p.script(mdns.RcodeYXDomain, mdns.RcodeNXRrset)
		require.NoError(t, p.Add(lease("www.example.com", 1, "x")))
		require.Equal(t, []string{"example.com. if [ANY/ANY IN/DHCID] do [IN/AAAA/1200/2001:db8::1]"}, p.heard()[1:], "and no PTR")
		require.ErrorIs(t, p.last().Err, dns.ErrNameTaken)

		p.script(mdns.RcodeYXDomain, mdns.RcodeNameError) // It goes between the two.
		require.NoError(t, p.Add(lease("www.example.com", 1, "x")))
		require.Len(t, p.heard(), 4)
		require.Equal(t, dns.UpdaterCounters{Added: 1, Conflicts: 1}, p.Counters())
	})
}

func TestUpdaterReportsRefusals(t *testing.T) {
	withPrimary(t, 0, func(t *testing.T, p *primary) {
		p.script(mdns.RcodeRefused)
		require.NoError(t, p.Add(lease("a.example.com", 1, "x")))
		require.ErrorContains(t, p.last().Err, "REFUSED; check that it is the zone's primary server, and lets the key hmac-sha256:dhcp")
		time.Sleep(10 * time.Minute)
		require.Len(t, p.heard(), 1, "RFC 4703 §5.1: no retry")

		p.locked(func() { p.unsigned = true })
		require.NoError(t, p.Add(lease("a.example.com", 1, "x")))
		require.ErrorContains(t, p.last().Err, "not signed")
		require.Equal(t, dns.UpdaterCounters{Failed: 2}, p.Counters())
	})
}

func TestUpdaterWaitsOutAnOutage(t *testing.T) {
	withPrimary(t, 3, func(t *testing.T, p *primary) {
		require.NoError(t, p.Add(lease("a.example.com", 1, "x")))
		p.heard()
		p.PortB.SetCable(false)
		start := time.Now()
		require.NoError(t, p.Add(lease("b.example.com", 2, "x")))
		require.NoError(t, p.Add(lease("c.example.com", 3, "x")))
		require.ErrorIs(t, p.Add(lease("d.example.com", 4, "x")), dns.ErrFull)
		p.Remove(lease("a.example.com", 1, "x"))
		p.Remove(lease("b.example.com", 2, "x"))
		require.Zero(t, time.Since(start))

		time.Sleep(10 * time.Minute)
		require.Equal(t, time.Minute, p.last().Retry)
		p.PortB.SetCable(true)
		time.Sleep(2 * time.Minute)
		heard := p.heard()
		require.Contains(t, heard[1], "c.example.com", "b ended while it waited")
		require.Equal(t, append(removal[:3:3], removal...), heard[2:])
		counts := p.Counters()
		require.Equal(t, dns.UpdaterCounters{Added: 2, Removed: 2, Drops: 1, Retries: counts.Retries}, counts)
		require.InDelta(t, 15, counts.Retries, 2)
		require.NoError(t, p.Add(lease("d.example.com", 4, "x")))
	})
}

func TestUpdaterCloseSendsWhatWaits(t *testing.T) {
	withPrimary(t, 0, func(t *testing.T, p *primary) {
		p.Remove(lease("a.example.com", 1, "x"))
		require.NoError(t, p.Close())
		require.Equal(t, removal, p.heard())
	})
	withPrimary(t, 0, func(t *testing.T, p *primary) {
		p.PortB.SetCable(false)
		p.Remove(lease("a.example.com", 1, "x"))
		start := time.Now()
		require.ErrorContains(t, p.Close(), "1 DNS updates did not reach [2001:db8::b]:53")
		require.Equal(t, 2*time.Second, time.Since(start))
	})
}

func TestUpdaterChecksItsSettings(t *testing.T) {
	for _, text := range []string{secret, "hmac-md5:k:" + secret, ":" + secret, "k:" + secret + "!", "k:", secret + ":k:k"} {
		_, err := dns.ParseKey(text)
		require.Error(t, err, text)
		require.NotContains(t, err.Error(), secret)
	}
	key, err := dns.ParseKey("HMAC-SHA512:k:" + secret + "\n")
	require.NoError(t, err)
	require.NotContains(t, fmt.Sprintf("%v %#v", key, key), secret)

	server := netip.MustParseAddrPort("[::1]:53")
	for want, cfg := range map[string]dns.UpdaterConfig{
		"primary server": {Key: key, Zones: []string{"a"}},
		"TSIG key":       {Server: server, Zones: []string{"a"}},
		"need a zone":    {Server: server, Key: key},
		"multiple of 4":  {Server: server, Key: key, ReverseZones: []netip.Prefix{netip.MustParsePrefix("2001:db8::/62")}},
	} {
		_, err := dns.NewUpdater(cfg)
		require.ErrorContains(t, err, want)
	}
}

func TestUpdaterVouchesForNoOthersName(t *testing.T) {
	withPrimary(t, 0, func(t *testing.T, p *primary) {
		b := lease("www.example.com", 1, "x")
		b.PTROnly = true
		p.script(mdns.RcodeYXDomain, mdns.RcodeNXRrset, mdns.RcodeNXRrset)
		require.NoError(t, p.Add(b))
		require.NotContains(t, fmt.Sprint(p.heard()), "PTR")
		require.ErrorIs(t, p.last().Err, dns.ErrNameTaken)

		p.script(mdns.RcodeYXDomain) // It has the client's DHCID.
		require.NoError(t, p.Add(b))
		require.Contains(t, p.heard()[2], "IN/PTR")
	})
}

func TestAStuckOnResultStopsNoUpdate(t *testing.T) {
	withPrimary(t, 0, func(t *testing.T, p *primary) {
		stuck := make(chan struct{})
		defer close(stuck)
		key, err := dns.ParseKey("dhcp:" + secret)
		require.NoError(t, err)
		u, err := dns.NewUpdater(dns.UpdaterConfig{
			Server: netip.MustParseAddrPort("[2001:db8::b]:53"), Key: key, Dial: dialFrom(p.A), Zones: []string{"example.com"},
			OnResult: func(dns.UpdateResult) { <-stuck },
		})
		require.NoError(t, err)
		require.NoError(t, u.Add(lease("a.example.com", 1, "x")))
		require.NoError(t, u.Add(lease("b.example.com", 2, "x")))
		require.Len(t, p.heard(), 2)
		require.NoError(t, u.Close())
	})
}
