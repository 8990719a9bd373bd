package dns

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"
)

// forwardWait bounds one question, however many upstream servers there are.
const forwardWait = 10 * time.Second

func (s *Server) forwarding() bool { return s.config.Upstream != nil || s.systemResolver() != nil }

func (s *Server) systemResolver() *net.Resolver {
	if s.config.SystemResolver == nil {
		return nil
	}
	return s.config.SystemResolver()
}

// forward has somebody else answer the query.
func (s *Server) forward(ctx context.Context, r *request) {
	ctx, cancel := context.WithTimeout(ctx, forwardWait)
	defer cancel()
	var answered bool
	if resolver := s.systemResolver(); resolver != nil {
		answered = askSystem(ctx, resolver, r)
	} else if s.config.Upstream != nil {
		answered = s.askServers(ctx, r)
	}
	if answered {
		s.count(&s.counts.Forwarded)
	} else {
		r.reply.Rcode = dns.RcodeServerFailure
		s.count(&s.counts.Failed)
	}
}

// askServers tries the upstream servers in turn, starting with the last to answer.
func (s *Server) askServers(ctx context.Context, r *request) (answered bool) {
	servers := s.config.Upstream()
	s.mu.Lock()
	servers = startAt(servers, s.preferred)
	s.mu.Unlock()
	for round := range rounds {
		for _, addr := range servers {
			if ctx.Err() != nil {
				break
			}
			if got, err := s.askUpstream(ctx, r, netip.AddrPortFrom(addr, port), firstWait<<round); err == nil {
				r.relay(got)
				s.mu.Lock()
				s.preferred = addr
				s.mu.Unlock()
				return true
			}
		}
	}
	return false
}

// askUpstream makes a query of its own, so that neither the client's ID (RFC 5452
// §9.2) nor its EDNS options, which are for one hop, go further.
func (s *Server) askUpstream(ctx context.Context, r *request, server netip.AddrPort, wait time.Duration) (*dns.Msg, error) {
	query := &dns.Msg{MsgHdr: r.query.MsgHdr, Question: r.query.Question}
	query.Id, query.Rcode = uint16(s.config.Rand.Uint64()), dns.RcodeSuccess
	if opt := r.query.IsEdns0(); opt != nil {
		query.SetEdns0(udpSize, opt.Do())
	}
	network := "udp"
	if r.tcp { // The client has probably had a truncated reply already (RFC 5625 §4.4.1).
		network, wait = "tcp", max(wait, tcpWait)
	}
	got, err := exchange(ctx, s.config.Dial, network, server, query, wait)
	if err == nil && got.Rcode == dns.RcodeFormatError && query.Extra != nil { // RFC 6891 §7
		query.Extra = nil
		got, err = exchange(ctx, s.config.Dial, network, server, query, wait)
	}
	if err == nil && got.Rcode != dns.RcodeSuccess && got.Rcode != dns.RcodeNameError {
		err = errMisbehaving
	}
	return got, err
}

func (r *request) relay(got *dns.Msg) {
	r.reply.Rcode, r.reply.Truncated, r.reply.AuthenticatedData = got.Rcode, got.Truncated, got.AuthenticatedData
	r.reply.Answer, r.reply.Ns = got.Answer, got.Ns
	r.reply.Extra = slices.DeleteFunc(got.Extra, func(rr dns.RR) bool {
		return rr.Header().Rrtype == dns.TypeOPT || rr.Header().Rrtype == dns.TypeTSIG
	})
}
