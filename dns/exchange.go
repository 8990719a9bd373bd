package dns

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"
)

const (
	port = 53
	// udpSize is the largest answer that needs no fragments on any link.
	udpSize = 1232
	// Each server gets firstWait to answer, and twice that in the second round.
	firstWait = 2 * time.Second
	rounds    = 2
	tcpWait   = 5 * time.Second
)

// DialFunc connects to a name server by "udp" or "tcp", from a port that cannot
// be guessed. For "udp" the result must also be a net.PacketConn.
type DialFunc func(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error)

func dialSystem(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, network, server.String())
}

// serverError says which server an error came from.
type serverError struct {
	error
	server netip.AddrPort
}

func (e serverError) Unwrap() error { return e.error }

// ask tries the servers in turn, until one knows the answer or knows that there
// is none.
func (r *Resolver) ask(ctx context.Context, q question) (*dns.Msg, error) {
	failure := errNoServers
	servers := r.serverOrder()
	for round := range rounds {
		for _, addr := range servers {
			server := netip.AddrPortFrom(addr, port)
			reply, err := r.askServer(ctx, server, q, firstWait<<round)
			switch {
			case err == nil:
				r.mu.Lock()
				r.preferred = addr
				r.mu.Unlock()
				return reply, nil
			case ctx.Err() != nil:
				return nil, serverError{ctx.Err(), server}
			}
			failure = serverError{err, server}
		}
	}
	return nil, failure
}

// serverOrder starts with the server that last answered, so that a dead one costs
// one wait and not one for each lookup.
func (r *Resolver) serverOrder() []netip.Addr {
	r.mu.Lock()
	defer r.mu.Unlock()
	return startAt(r.servers, r.preferred)
}

func startAt(servers []netip.Addr, preferred netip.Addr) []netip.Addr {
	first := max(slices.Index(servers, preferred), 0)
	return slices.Concat(servers[first:], servers[:first])
}

func (r *Resolver) askServer(ctx context.Context, server netip.AddrPort, q question, wait time.Duration) (*dns.Msg, error) {
	query := &dns.Msg{
		MsgHdr:   dns.MsgHdr{Id: uint16(r.network.Random()), RecursionDesired: true},
		Question: []dns.Question{{Name: q.name, Qtype: q.kind, Qclass: dns.ClassINET}},
	}
	reply, err := exchange(ctx, r.network.Dial, "udp", server, query.SetEdns0(udpSize, false), wait)
	if err == nil && reply.Rcode == dns.RcodeFormatError { // a server from before EDNS (RFC 6891 §7)
		query.Extra = nil
		reply, err = exchange(ctx, r.network.Dial, "udp", server, query, wait)
	}
	if err == nil && reply.Truncated { // RFC 7766 §5
		reply, err = exchange(ctx, r.network.Dial, "tcp", server, query, tcpWait)
	}
	switch {
	case err != nil:
		return nil, err
	case reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError:
		return nil, errMisbehaving
	case reply.Rcode == dns.RcodeSuccess && !reply.Authoritative && !reply.RecursionAvailable && len(reply.Answer) == 0:
		return nil, errMisbehaving // a referral, which a stub cannot follow
	}
	return reply, nil
}

// exchange sends one query and waits for its reply.
func exchange(ctx context.Context, dial DialFunc, network string, server netip.AddrPort, query *dns.Msg, wait time.Duration) (*dns.Msg, error) {
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	c, err := dial(ctx, network, server)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	defer context.AfterFunc(ctx, func() { _ = c.SetDeadline(time.Now()) })() // it fails only once c is closed

	conn := &dns.Conn{Conn: c, UDPSize: 4096}
	if err := conn.WriteMsg(query); err != nil {
		return nil, err
	}
	for {
		// Rubbish and forgeries are passed over, since the real reply may follow
		// (RFC 5452 §9.1).
		reply, err := conn.ReadMsg()
		switch {
		case reply != nil && (err == nil || reply.Truncated) && answers(reply, query):
			return reply, nil
		case reply == nil && err != dns.ErrShortRead: //nolint:errorlint // The library returns it bare.
			return nil, err
		}
	}
}

func answers(reply, query *dns.Msg) bool {
	if !reply.Response || reply.Id != query.Id {
		return false
	}
	if len(reply.Question) != 1 {
		return reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError // a refusal may leave it out
	}
	got, want := reply.Question[0], query.Question[0]
	return strings.EqualFold(got.Name, want.Name) && got.Qtype == want.Qtype && got.Qclass == want.Qclass
}
