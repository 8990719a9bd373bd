package relay

import (
	"net/netip"
	"slices"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/internal/transport"
)

// untracked says why a prefix in a Reply is not tracked.
type untracked uint8

const (
	tracked untracked = iota
	untrackedUnasked
	untrackedInvalid
	untrackedClientLimit
	untrackedLinkLimit
	untrackedCount
)

var untrackedReasons = [untrackedCount]struct{ name, text string }{
	untrackedUnasked:     {"unasked", "the Reply answers nothing that this relay passed on"},
	untrackedInvalid:     {"invalid", "the prefix or its lifetimes cannot be those of a delegation"},
	untrackedClientLimit: {"client_limit", "the client has as many prefixes as one may"},
	untrackedLinkLimit:   {"link_limit", "the link has as many prefixes as one may"},
}

const (
	// maxExchanges bounds those of one link, so that a flood spoils no other's.
	maxExchanges = 4096
	// answerWait is how long a server may take. The client has asked again by then.
	answerWait = time.Minute
)

// exchange is what a Reply must repeat to be believed. Without this, a client that
// can reach a server could have it send us Replies in a neighbor's name.
type exchange struct {
	peer   netip.Addr
	id     dhcpv6.TransactionID
	client dhcpv6.DUID
}

// exchanges knows when each was last passed on. The zero value is empty.
type exchanges struct {
	recent *simplelru.LRU[exchange, time.Time]
}

func (e *exchanges) begin(x exchange, now time.Time) {
	if e.recent == nil {
		e.recent, _ = simplelru.NewLRU[exchange, time.Time](maxExchanges, nil) // The size is positive.
	}
	e.recent.Add(x, now)
}

func (e *exchanges) isOpen(x exchange, now time.Time) bool {
	if e.recent == nil {
		return false
	}
	began, ok := e.recent.Peek(x)
	return ok && now.Sub(began) <= answerWait
}

// fromClient looks at a message on its way to the servers.
func (t *delegations) fromClient(name string, peer netip.Addr, packet []byte) {
	m, err := dhcpv6.Parse(packet)
	client := m.Options.ClientID()
	if err != nil || !client.Valid() {
		return
	}
	t.mu.Lock()
	defer t.unlock()
	link := t.links[name]
	commitsAtOnce := m.Type == dhcpv6.Solicit && m.Options.Has(dhcpv6.CodeRapidCommit)
	switch {
	case link == nil:
	case m.Type == dhcpv6.Release:
		t.release(link, client, m)
	case m.Type == dhcpv6.Request || m.Type == dhcpv6.Renew || m.Type == dhcpv6.Rebind || commitsAtOnce:
		link.exchanges.begin(exchange{peer, m.ID, client}, time.Now())
	}
}

// release follows RFC 8987 G-9. A client may give back some of an IA_PD's prefixes
// and keep the rest (RFC 9915 §18.2.7), so the whole IA goes only if it names none.
func (t *delegations) release(link *linkDelegations, client dhcpv6.DUID, m dhcpv6.Message) {
	for ia := range m.Options.IAs() {
		named := slices.Collect(dhcpv6.All[dhcpv6.IAPrefix](ia.Options))
		for _, held := range slices.Clone(link.clients[client]) {
			isNamed := slices.ContainsFunc(named, func(p dhcpv6.IAPrefix) bool { return p.Prefix.Masked() == held.Prefix })
			inIA := ia.Type == dhcpv6.IAPD && ia.ID == held.IAID
			if inIA && (isNamed || len(named) == 0) {
				t.remove(held)
			}
		}
	}
}

// toClient looks at a Reply that came from upstream (RFC 8987 G-8). A prefix that it
// leaves out stays until its lifetime ends, as it does at the client.
func (t *delegations) toClient(name string, peer netip.Addr, packet []byte) {
	m, err := dhcpv6.Parse(packet)
	if err != nil || m.Options.Status().Result != dhcpv6.Success {
		return
	}
	t.mu.Lock()
	defer t.unlock()
	link, client, now := t.links[name], m.Options.ClientID(), time.Now()
	if link == nil || t.config == nil {
		return
	}
	asked := link.exchanges.isOpen(exchange{peer, m.ID, client}, now)
	for ia := range m.Options.IAs() {
		timesDisagree := ia.T2 > 0 && ia.T1 > ia.T2 // The client discards the IA (RFC 9915 §21.21).
		if ia.Type != dhcpv6.IAPD || timesDisagree {
			continue
		}
		for p := range dhcpv6.All[dhcpv6.IAPrefix](ia.Options) {
			d := Delegation{Prefix: p.Prefix.Masked(), Link: name, Via: peer, Client: client, IAID: ia.ID}
			if p.Valid != dhcpv6.Infinity {
				d.ValidUntil = now.Add(time.Duration(p.Valid) * time.Second)
			}
			t.count(d, t.learn(d, p, asked))
		}
	}
}

func (t *delegations) learn(d Delegation, p dhcpv6.IAPrefix, asked bool) untracked {
	link, old := t.links[d.Link], t.byPrefix[d.Prefix]
	onSameLink := old != nil && old.Link == d.Link
	renews := onSameLink && old.Client == d.Client
	switch {
	case p.Valid == 0:
		if asked && renews {
			t.remove(old)
		}
		return tracked
	case !asked:
		return untrackedUnasked
	case !routable(d) || p.Preferred > p.Valid:
		return untrackedInvalid
	case old != nil && !renews:
		t.remove(old) // even if the new holder is over a limit
	}
	switch {
	case !renews && len(link.clients[d.Client]) >= t.config.PerClient:
		return untrackedClientLimit
	case !renews && link.count >= t.config.PerLink:
		return untrackedLinkLimit
	}
	t.add(d)
	return tracked
}

func (t *delegations) count(d Delegation, why untracked) {
	if why == tracked {
		return
	}
	t.untracked[why]++
	if warn := t.config.OnUntracked; warn != nil {
		t.warnings.Push(func() { warn(d, untrackedReasons[why].text) })
	}
}

// routable keeps a mistake from capturing the default route, or much of the Internet.
func routable(d Delegation) bool {
	const shortest = 16
	global := d.Prefix.Addr().IsGlobalUnicast() && transport.Answerable(d.Prefix.Addr())
	return global && d.Prefix.Bits() >= shortest && d.Prefix == d.Prefix.Masked() && transport.Answerable(d.Via)
}
