package dns

import (
	"cmp"
	"context"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"

	"github.com/miekg/dns"

	"github.com/sixstack/sixstack/internal/random"
)

// ServerConfig describes a [Server]. Its functions are called concurrently, and
// must be quick.
type ServerConfig struct {
	// Zone, if not nil, is what the server answers from.
	Zone *Zone
	// Local reports whether a client is on one of the server's own links. Only
	// for those are questions forwarded. Nil means for nobody.
	Local func(client netip.Addr) bool
	// LocalOnly keeps the zone from other clients too.
	LocalOnly bool

	// Upstream returns the servers to forward to now, best first. Without it
	// or a SystemResolver, forwarding is off.
	Upstream func() []netip.Addr
	// Dial reaches them. The default uses the operating system's stack.
	Dial DialFunc
	// SystemResolver returns a resolver to ask now in place of Upstream, or nil.
	// With [net.DefaultResolver], clients see the names that the machine sees:
	// those of its hosts file, its VPN and its IPv4 name servers too. That serves
	// the types A, AAAA, CNAME, MX, NS, PTR, SRV and TXT, without DNSSEC.
	SystemResolver func() *net.Resolver

	// MaxForwards limits the questions that wait for an upstream server, and
	// MaxConns the TCP connections of clients. The defaults are 256 and 64.
	MaxForwards, MaxConns int
	// Rand seeds query IDs, for tests. It must be safe for concurrent use.
	Rand rand.Source
}

// ServerCounters counts what became of each message since the server started.
type ServerCounters struct {
	Answered  uint64 // from the zone
	Forwarded uint64 // answered by an upstream server
	Failed    uint64 // no upstream server answered
	Refused   uint64 // from a client that is not local, or not a plain question
	Malformed uint64 // not a DNS query
	Busy      uint64 // questions over MaxForwards, and connections over MaxConns
	Unsent    uint64 // replies that could not be written
}

// Server answers from a [Zone] and forwards other questions. It has no cache:
// its clients have their own. It is safe for concurrent use.
type Server struct {
	config          ServerConfig
	ctx             context.Context // ends with Close
	cancel          context.CancelFunc
	workers         sync.WaitGroup
	forwards, conns slots

	mu        sync.Mutex
	counts    ServerCounters
	preferred netip.Addr // the last upstream server to answer
}

// NewServer returns a server without sockets. Give it any number, with
// [Server.ServeUDP] and [Server.ServeTCP].
func NewServer(config ServerConfig) *Server {
	if config.Dial == nil {
		config.Dial = dialSystem
	}
	if config.Rand == nil {
		config.Rand = random.New(0, "dns")
	}
	s := &Server{
		config:   config,
		forwards: make(slots, cmp.Or(max(config.MaxForwards, 0), 256)),
		conns:    make(slots, cmp.Or(max(config.MaxConns, 0), 64)),
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

// Close closes the server's sockets and connections, and waits for its goroutines.
func (s *Server) Close() error {
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.workers.Wait()
	return nil
}

// Counters returns a snapshot of the counters.
func (s *Server) Counters() ServerCounters {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.counts
}

func (s *Server) count(counter *uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	*counter++
}

// slots limits how many of something run at once.
type slots chan struct{}

func (s slots) take() bool {
	select {
	case s <- struct{}{}:
		return true
	default:
		return false
	}
}

func (s slots) give() { <-s }

// request is a client's query and the reply being made for it.
type request struct {
	query, reply *dns.Msg
	tcp          bool
	// forward says that an upstream server must be asked; a slot is held for it.
	forward bool
}

// receive decides all that needs no waiting. It returns nil if no reply is due.
func (s *Server) receive(packet []byte, client netip.Addr, tcp bool) *request {
	const headerLen = 12
	query := new(dns.Msg)
	err := query.Unpack(packet)
	if len(packet) < headerLen || query.Response { // A reply to a reply could go on for ever.
		s.count(&s.counts.Malformed)
		return nil
	}
	r := &request{query: query, reply: new(dns.Msg).SetReply(query), tcp: tcp}
	local := s.config.Local != nil && s.config.Local(client)
	r.reply.RecursionAvailable = local && s.forwarding()

	var counter *uint64
	switch opt := query.IsEdns0(); {
	case query.Opcode != dns.OpcodeQuery:
		r.reply.Rcode, counter = dns.RcodeNotImplemented, &s.counts.Refused
	case err != nil || len(query.Question) != 1:
		r.reply.Rcode, counter = dns.RcodeFormatError, &s.counts.Malformed
	case opt != nil && opt.Version() != 0: // RFC 6891 §6.1.3
		r.reply.Rcode, counter = dns.RcodeBadVers, &s.counts.Refused
	case !isPlain(query.Question[0]) || s.config.LocalOnly && !local:
		r.reply.Rcode, counter = dns.RcodeRefused, &s.counts.Refused
	case s.config.Zone != nil && s.config.Zone.answer(query.Question[0], r.reply):
		counter = &s.counts.Answered
	case !r.reply.RecursionAvailable: // RFC 5358: an open resolver amplifies floods.
		r.reply.Rcode, counter = dns.RcodeRefused, &s.counts.Refused
	case !s.forwards.take():
		r.reply.Rcode, counter = dns.RcodeServerFailure, &s.counts.Busy
	default:
		r.forward = true
		return r
	}
	s.count(counter)
	return r
}

func isPlain(q dns.Question) bool {
	return q.Qclass == dns.ClassINET && q.Qtype != dns.TypeAXFR && q.Qtype != dns.TypeIXFR
}

// finish forwards the query if need be, and writes a reply that fits the client.
func (s *Server) finish(ctx context.Context, r *request, write writeFunc) error {
	if r.forward {
		s.forward(ctx, r)
		s.forwards.give()
	}
	size := dns.MinMsgSize
	if opt := r.query.IsEdns0(); opt != nil {
		r.reply.SetEdns0(udpSize, opt.Do())
		size = min(int(opt.UDPSize()), udpSize)
	}
	if r.tcp {
		size = dns.MaxMsgSize
	}
	r.reply.Truncate(size)
	packet, err := r.reply.Pack()
	if err == nil {
		_, err = write(packet)
	}
	if err != nil {
		s.count(&s.counts.Unsent)
	}
	return err
}
