package client

import (
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

// Under Config.PrefixOnlyFallback a Solicit has two forms: with addresses and
// without. The one that last worked is the exchange. The other is its fallback,
// which has its own transaction ID and only ever follows a transmission of the
// first. So a server that takes both gets the first, unless it comes back just
// between the two; repeatFullSolicit sees to that.

const (
	fallbackAfter = 3               // Transmissions of the first form.
	fallbackDelay = 2 * time.Second // The head start of the first form.
	lastChance    = time.Second     // How long an offer without addresses waits for a better one.
)

// omits reports whether messages leave an IA out because the server wants no
// talk of addresses.
func (s *session) omits(ia IA) bool { return s.PrefixOnly && ia.isEmptyAddressIA() }

func (ia IA) isEmptyAddressIA() bool { return ia.Type != dhcpv6.IAPD && !ia.hasLeases() }

// addFallback gives a new Solicit its other form, if it has one.
func (s *session) addFallback(x *exchange) {
	wantsPrefix := slices.ContainsFunc(s.IAs, func(ia IA) bool { return ia.Type == dhcpv6.IAPD })
	if !s.m.config.PrefixOnlyFallback || !wantsPrefix || !slices.ContainsFunc(s.IAs, IA.isEmptyAddressIA) {
		s.PrefixOnly = false
		return
	}
	x.fallback = &exchange{exchangeSteps: otherForm{x.exchangeSteps}, msgType: x.msgType, id: s.m.newTransactionID()}
}

// otherForm builds the Solicit that the session would not.
type otherForm struct{ exchangeSteps }

func (f otherForm) build(s *session) dhcpv6.Options {
	other := *s
	other.PrefixOnly = !s.PrefixOnly
	return f.exchangeSteps.build(&other)
}

// repeatFullSolicit runs when the fallback without addresses has brought an offer.
// The server may only just have come up, so it is asked once more for everything.
func (s *session) repeatFullSolicit() {
	if s.timeoutAt.IsZero() {
		s.exchange.nextSend = s.m.now
		s.timeoutAt = s.m.now.Add(lastChance)
	}
}

func (s *session) transmitFallback() {
	x := s.exchange.fallback
	if !s.m.maySend(x) {
		return
	}
	if x.transmissions == 0 {
		x.firstSend = s.m.now
	}
	x.transmissions++
	x.nextSend = time.Time{}
	s.buildAndQueue(x)
}
