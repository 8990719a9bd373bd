package client

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client/internal/retransmit"
)

// timing holds one message's parameters from the table in RFC 9915 §7.6, under
// the names of §15. Zero means no limit.
type timing struct {
	delay time.Duration // The longest random wait before the first transmission.
	irt   time.Duration // Initial retransmission time.
	mrt   time.Duration // Maximum retransmission time.
	mrc   int           // Maximum retransmission count, the first transmission included.
	mrd   time.Duration // Maximum retransmission duration.
}

const (
	maxDelay     = time.Second      // SOL_MAX_DELAY, CNF_MAX_DELAY and INF_MAX_DELAY.
	defaultMaxRT = time.Hour        // SOL_MAX_RT and INF_MAX_RT.
	renewIRT     = 10 * time.Second // REN_TIMEOUT and REB_TIMEOUT.
	renewMRT     = 10 * time.Minute // REN_MAX_RT and REB_MAX_RT.

	// After this many unanswered transmissions the listener is told.
	reportAfter = 3
)

func (m *machine) timing(msgType dhcpv6.MessageType) timing {
	switch msgType {
	case dhcpv6.Solicit:
		return timing{delay: maxDelay, irt: time.Second, mrt: m.solMaxRT}
	case dhcpv6.Request:
		return timing{irt: time.Second, mrt: 30 * time.Second, mrc: 10}
	case dhcpv6.Confirm:
		return timing{delay: maxDelay, irt: time.Second, mrt: 4 * time.Second, mrd: 10 * time.Second}
	case dhcpv6.Renew, dhcpv6.Rebind:
		return timing{irt: renewIRT, mrt: renewMRT}
	case dhcpv6.InformationRequest:
		return timing{delay: maxDelay, irt: time.Second, mrt: m.infMaxRT}
	default: // Release and Decline.
		return timing{irt: time.Second, mrc: 4}
	}
}

// exchangeSteps are the two steps that differ from one exchange to the next.
// Each state that sends a message and waits for the answer fills them in.
type exchangeSteps interface {
	// build returns the options that are particular to the state's message.
	build(s *session) dhcpv6.Options
	// handle acts on an answer that has passed validation.
	handle(s *session, a *answer)
}

// exchange is one message being sent until it is answered (RFC 9915 §15).
type exchange struct {
	exchangeSteps
	msgType     dhcpv6.MessageType
	timedAs     dhcpv6.MessageType // The message whose timing applies.
	id          dhcpv6.TransactionID
	namesServer bool // It names the session's server, and no other may answer.

	nextSend, firstSend time.Time
	rt                  time.Duration
	transmissions       int
	unicast             bool // The last transmission was.
	reported            bool // The listener has been told that it is going badly.

	fallback *exchange // The other form of a Solicit, or nil.
}

// beginExchange starts an exchange. The state may adjust it before the first transmission.
func (s *session) beginExchange(t exchangeSteps, msgType, timedAs dhcpv6.MessageType) *exchange {
	m := s.m
	x := &exchange{exchangeSteps: t, msgType: msgType, timedAs: timedAs, nextSend: m.now, id: m.newTransactionID()}
	x.namesServer = msgType == dhcpv6.Request || msgType == dhcpv6.Renew || msgType == dhcpv6.Release || msgType == dhcpv6.Decline
	if delay := m.timing(timedAs).delay; delay > 0 {
		x.nextSend = x.nextSend.Add(m.randomUpTo(delay))
	}
	s.exchange = x
	return x
}

func (m *machine) newTransactionID() dhcpv6.TransactionID {
	id := m.rand.Uint32()
	return dhcpv6.TransactionID{byte(id), byte(id >> 8), byte(id >> 16)}
}

// maySend applies the rate limit, and puts the transmission off if it must wait.
func (m *machine) maySend(x *exchange) bool {
	wait := m.limiter.take(m.now, m.config.RateLimit)
	if wait > 0 {
		m.out.counters.RateLimited++
		x.nextSend = m.now.Add(wait)
	}
	return wait <= 0
}

// transmit sends or resends the message and works out when to do so next.
func (s *session) transmit() {
	m := s.m
	x := s.exchange
	if !m.maySend(x) {
		return
	}
	t := m.timing(x.timedAs)
	if x.transmissions == 0 {
		x.firstSend = m.now
		if t.mrd > 0 {
			s.timeoutAt = earliest(s.timeoutAt, m.now.Add(t.mrd))
		}
	}
	if x.transmissions == reportAfter && !s.isDecliningOrReleasing() {
		s.reportOnce(fmt.Errorf("%w the %v", ErrNoAnswer, x.msgType))
	}
	x.transmissions++
	p := retransmit.Parameters{IRT: t.irt, MRT: t.mrt, MRC: t.mrc, Solicit: x.msgType == dhcpv6.Solicit}
	rt, last := retransmit.Timeout(p, x.transmissions, x.rt, m.rand)
	x.rt, x.nextSend = rt, m.now.Add(rt)
	if last {
		s.endAfterThisWait()
	}
	if x.fallback != nil && x.transmissions >= fallbackAfter {
		x.fallback.nextSend = m.now.Add(fallbackDelay)
	}
	s.buildAndQueue(x)
}

// endAfterThisWait times the state out when it would next have transmitted.
func (s *session) endAfterThisWait() { s.timeoutAt = earliest(s.timeoutAt, s.exchange.nextSend) }

// reportOnce tells the listener of trouble, once in each exchange.
func (s *session) reportOnce(err error) {
	if !s.exchange.reported {
		s.exchange.reported = true
		s.m.reportFailure(err)
	}
}

func (s *session) buildAndQueue(x *exchange) {
	m := s.m
	elapsed := min(m.now.Sub(x.firstSend)/(10*time.Millisecond), math.MaxUint16)
	opts := dhcpv6.Options{}
	if m.sendsClientID(x.msgType) {
		opts = append(opts, dhcpv6.ClientID(m.duid))
	}
	if x.namesServer {
		opts = append(opts, dhcpv6.ServerID(s.Server.DUID))
	}
	opts = append(append(opts, dhcpv6.ElapsedTime(elapsed)), x.build(s)...)
	shuffle(m, opts)
	data, err := s.encodeAndSign(dhcpv6.Message{Type: x.msgType, ID: x.id, Options: opts})
	if err != nil {
		s.reportOnce(fmt.Errorf("cannot encode the DHCPv6 %v: %w", x.msgType, err))
		return
	}
	to := s.chooseDestination()
	m.out.packets = append(m.out.packets, packet{to, data})
	if m.config.Trace {
		m.emit(SentEvent{x.msgType.String(), to, x.transmissions})
	}
}

// chooseDestination tries unicast once (RFC 8415 §18.2). If that needs repeating, the
// server is not listening there, and gets multicast from then on.
func (s *session) chooseDestination() netip.Addr {
	x := s.exchange
	server := &s.Server
	server.ignoresUnicast = server.ignoresUnicast || x.unicast
	// In a Decline or a Release, our only routable address may be the one that is going.
	hasSource := s.m.routable && !s.isDecliningOrReleasing()
	routed := server.Unicast.IsGlobalUnicast() && hasSource
	reachable := server.Unicast.IsLinkLocalUnicast() || routed
	allowed := s.m.config.ServerUnicast && x.namesServer && x.msgType != dhcpv6.InformationRequest
	x.unicast = allowed && reachable && !server.ignoresUnicast
	if x.unicast {
		return server.Unicast
	}
	return dhcpv6.AllRelaysAndServers()
}

// limiter is the token bucket of RFC 9915 §14.1, kept as the moment at which it
// will be full again.
type limiter struct{ full time.Time }

// take spends a token, or returns how long it is until there is one.
func (l *limiter) take(now time.Time, limit int) time.Duration {
	const window, defaultLimit = 20 * time.Second, 20
	full := l.full
	if full.Before(now) {
		full = now
	}
	full = full.Add(window / time.Duration(cmp.Or(limit, defaultLimit)))
	wait := full.Sub(now) - window
	if wait <= 0 {
		l.full = full
	}
	return wait
}
