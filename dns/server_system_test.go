package dns_test

import (
	"context"
	"net"
	"net/netip"
	"strings"
	"testing"

	mdns "github.com/miekg/dns"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dns"
)

// resolverOf returns a resolver that talks only to a name server in memory.
// That has these records, and fails for broken.test.
func resolverOf(t *testing.T, lines ...string) *net.Resolver {
	var records []mdns.RR
	for _, line := range lines {
		rr, err := mdns.NewRR(line)
		require.NoError(t, err)
		records = append(records, rr)
	}
	answer := func(c *mdns.Conn) {
		defer c.Close()
		query, err := c.ReadMsg()
		if err != nil {
			return
		}
		q, reply := query.Question[0], new(mdns.Msg).SetRcode(query, mdns.RcodeNameError)
		reply.RecursionAvailable = true
		if q.Name == "broken.test." {
			reply.Rcode = mdns.RcodeServerFailure
		}
		for _, rr := range records {
			if rr.Header().Name == q.Name {
				reply.Rcode = mdns.RcodeSuccess
				if rr.Header().Rrtype == q.Qtype {
					reply.Answer = append(reply.Answer, rr)
				}
			}
		}
		_ = c.WriteMsg(reply)
	}
	return &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		near, far := net.Pipe()
		go answer(&mdns.Conn{Conn: far})
		return near, nil
	}}
}

func TestServerAsksTheSystemsResolver(t *testing.T) {
	long := `"` + strings.Repeat("x", 255) + `" "a\\b"`
	resolver := resolverOf(t,
		"www.test. A 192.0.2.80", "www.test. AAAA 2001:db8::80", "old.test. A 192.0.2.4", "alias.test. CNAME www.test.",
		"mail.test. MX 10 www.test.", "mail.test. NS www.test.", "mail.test. TXT "+long, "_sip._udp.test. SRV 1 2 5060 www.test.",
		reverse("192.0.2.80")+" PTR www.test.", reverse("2001:db8::80")+" PTR www.test.")
	server := dns.NewServer(dns.ServerConfig{Local: func(netip.Addr) bool { return true }, SystemResolver: func() *net.Resolver { return resolver }})
	defer server.Close()
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(t, err)
	go func() { assert.NoError(t, server.ServeUDP(socket)) }()

	for _, c := range []struct {
		name string
		kind uint16
		want string
	}{
		{"www.test.", mdns.TypeAAAA, "NOERROR 2001:db8::80"},
		{"www.test.", mdns.TypeA, "NOERROR 192.0.2.80"},
		{"old.test.", mdns.TypeAAAA, "NOERROR"},
		{"none.test.", mdns.TypeAAAA, "NXDOMAIN"},
		{"broken.test.", mdns.TypeAAAA, "SERVFAIL"},
		{"alias.test.", mdns.TypeCNAME, "NOERROR www.test."},
		{"www.test.", mdns.TypeCNAME, "NOERROR"},
		{"www.test.", mdns.TypeMX, "NOERROR"},
		{"mail.test.", mdns.TypeMX, "NOERROR 10 www.test."},
		{"mail.test.", mdns.TypeNS, "NOERROR www.test."},
		{"mail.test.", mdns.TypeTXT, "NOERROR " + long},
		{"_sip._udp.test.", mdns.TypeSRV, "NOERROR 1 2 5060 www.test."},
		{reverse("192.0.2.80"), mdns.TypePTR, "NOERROR www.test."},
		{reverse("2001:db8::80"), mdns.TypePTR, "NOERROR www.test."},
		{reverse("2001:db8::81"), mdns.TypePTR, "NXDOMAIN"},
		{"8.b.d.0.ip6.arpa.", mdns.TypePTR, "NOTIMP"},
		{".", mdns.TypePTR, "NOTIMP"},
		{"www.test.", mdns.TypeDNSKEY, "NOTIMP"},
	} {
		reply, err := mdns.Exchange(question(c.name, c.kind), socket.LocalAddr().String())
		require.NoError(t, err)
		got := mdns.RcodeToString[reply.Rcode]
		for _, rr := range reply.Answer {
			got += " " + strings.TrimPrefix(rr.String(), rr.Header().String())
		}
		assert.Equal(t, c.want, got, "%s %s", c.name, mdns.TypeToString[c.kind])
	}
	assert.EqualValues(t, 1, server.Counters().Failed)
}
