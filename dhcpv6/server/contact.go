package server

import (
	"time"

	"github.com/google/btree"

	"github.com/sixstack/sixstack/dhcpv6"
)

const (
	// spareContacts is how many more contacts than leases there may be, for
	// stateless clients. Beyond that, newcomers get no Reconfigure key.
	spareContacts = 65536
	// maxRouteSize bounds the relay layers that a contact keeps.
	maxRouteSize = 1024

	// REC_TIMEOUT and REC_MAX_RC (RFC 9915 §7.6)
	recTimeout = 2 * time.Second
	recMaxRC   = 8

	// Reconfigure goes to one burst of clients in each interval, so that what
	// they send back does not overrun the server.
	callBurst    = 100
	callInterval = 100 * time.Millisecond
)

// contact is what the server keeps about a client that it can reconfigure, or
// that signs its messages.
type contact struct {
	key     uint64
	client  dhcpv6.DUID
	network string
	route   route
	until   instant
	accepts bool
	secret  dhcpv6.ReconfigureKey
	signs   bool // with delayed authentication
	keyID   uint32
	replay  uint64 // the last from the client

	// A Reconfigure under way, if its msg-type (RFC 9915 §21.19) is not zero.
	ask   dhcpv6.MessageType
	tries int
	due   time.Time
}

type contacts struct {
	byClient map[dhcpv6.DUID]*contact
	byEnd    *btree.BTreeG[*contact]
	calls    *btree.BTreeG[*contact]
}

func newContacts() contacts {
	return contacts{
		byClient: map[dhcpv6.DUID]*contact{},
		byEnd: btree.NewG(treeDegree, func(a, b *contact) bool {
			if a.until != b.until {
				return a.until < b.until
			}
			return a.key < b.key
		}),
		calls: btree.NewG(treeDegree, func(a, b *contact) bool {
			if !a.due.Equal(b.due) {
				return a.due.Before(b.due)
			}
			return a.key < b.key
		}),
	}
}

func (t *contacts) add(c *contact) {
	t.byClient[c.client] = c
	t.byEnd.ReplaceOrInsert(c)
}

func (t *contacts) hangUp(c *contact) {
	t.calls.Delete(c)
	c.ask = 0
	c.tries = 0
}

func (m *machine) dropContact(c *contact) {
	m.contacts.hangUp(c)
	m.contacts.byEnd.Delete(c)
	delete(m.contacts.byClient, c.client)
	m.write(c.key, nil)
}

func (m *machine) expireContacts(now time.Time) {
	for range stepLimit {
		c, ok := m.contacts.byEnd.Min()
		if !ok || !c.until.due(now) {
			return
		}
		m.dropContact(c)
	}
}

// authenticate applies delayed authentication (RFC 3315 §21.4.5).
func (m *machine) authenticate(q *request, packet []byte) drop {
	if len(q.network.Keys) == 0 {
		return accepted
	}
	auth, _ := dhcpv6.Get[dhcpv6.Authentication](q.Message.Options)
	key, ok := q.network.key(q.reserved.KeyID)
	if !ok || auth.Protocol != dhcpv6.AuthDelayed || q.Client == "" {
		return dropAuth
	}
	q.key = key
	_, _, signed := auth.DelayedKeyID()
	unsignedInformationRequest := q.Message.Type == dhcpv6.InformationRequest && !signed
	if q.Message.Type == dhcpv6.Solicit || unsignedInformationRequest {
		return accepted // The client is asking which key to use.
	}
	replay, err := key.Verify(packet)
	if err != nil {
		return dropAuth
	}
	// Dibbler's counter stays at zero. Once a client has counted, it must go on.
	if c := m.contacts.byClient[q.Client]; c != nil && c.signs && c.replay > 0 && replay <= c.replay {
		return dropReplay
	}
	q.signed = true
	q.replay = replay
	return accepted
}

func (m *machine) mayReconfigure(q *request) bool {
	return !m.plan.NoReconfigure && q.Client != "" && q.Message.Options.Has(dhcpv6.CodeReconfigureAccept)
}

// keepInTouch updates the client's contact, and adds to its Reply
// what it needs to accept a Reconfigure (RFC 9915 §20.4.2).
func (m *machine) keepInTouch(q *request, reply dhcpv6.Options) dhcpv6.Options {
	kind := q.Message.Type
	c := m.contacts.byClient[q.Client]
	if c != nil && c.ask == kind {
		m.contacts.hangUp(c)
	}
	unauthenticated := q.key != nil && !q.signed
	if m.failing || unauthenticated {
		return reply
	}
	mayCarryKey := kind == dhcpv6.Solicit || kind == dhcpv6.Request || kind == dhcpv6.InformationRequest
	configures := q.longest > 0 || kind == dhcpv6.InformationRequest
	grants := mayCarryKey && m.mayReconfigure(q) && configures
	stillAccepts := c != nil && c.accepts && !m.ceases(q)
	accepts := grants || stillAccepts
	if !accepts && !q.signed {
		if c != nil && !c.signs {
			m.dropContact(c)
		}
		return reply
	}
	saved := m.note(q, c, accepts)
	if !saved || !grants {
		return reply
	}
	reply = append(reply, dhcpv6.ReconfigureAccept{})
	if q.key == nil { // A message has only one Authentication option (§20.2).
		reply = append(reply, m.contacts.byClient[q.Client].secret.Grant(m.nextReplay()))
	}
	return reply
}

// ceases reports whether a client that accepted Reconfigure no longer does.
func (m *machine) ceases(q *request) bool {
	switch q.Message.Type {
	case dhcpv6.Solicit, dhcpv6.Request:
		return !m.mayReconfigure(q)
	case dhcpv6.Release:
		return !m.holdsLease(q.Client)
	default:
		return false
	}
}

func (m *machine) holdsLease(client dhcpv6.DUID) bool {
	for r := range m.table.of(client) {
		if r.state == Active {
			return true
		}
	}
	return false
}

// note stores the way to a client in c, which may be nil. It reports
// false if there is no room. There is always room for a client that has proved
// itself, since its messages could otherwise be replayed.
func (m *machine) note(q *request, c *contact, accepts bool) bool {
	layers, err := q.route.wrap([]byte{0})
	full := c == nil && len(m.contacts.byClient) >= m.table.count[Active]+spareContacts
	overLimit := full || len(layers) > maxRouteSize
	noRoom := overLimit && !q.signed
	if err != nil || noRoom {
		m.counters.dropped[dropContact].Add(1)
		return false
	}
	if c == nil {
		c = &contact{key: m.newKey(), client: q.Client}
		_, _ = m.random.Read(c.secret[:]) // It cannot fail.
	}
	lasts := q.longest
	if lasts == 0 {
		lasts = dhcpv6.SecondsOf(2 * dhcpv6.Seconds(q.refreshTime()).Duration())
	}
	m.contacts.byEnd.Delete(c)
	c.network = q.Network
	c.route = q.route
	c.accepts = accepts
	c.until = max(c.until, after(q.now, lasts))
	c.signs = q.signed
	if c.signs {
		c.keyID = q.key.ID
		c.replay = q.replay
	}
	m.contacts.add(c)
	m.write(c.key, c.encode(layers))
	return true
}

// reconfigure schedules a Reconfigure for the clients that pick chooses, and counts them.
func (m *machine) reconfigure(now time.Time, ask dhcpv6.MessageType, pick func(dhcpv6.DUID, string) bool) (count int) {
	m.contacts.byEnd.Ascend(func(c *contact) bool {
		if !c.accepts {
			return true
		}
		if pick != nil && !pick(c.client, c.network) {
			return true
		}
		m.contacts.hangUp(c)
		c.ask = ask
		c.due = now.Add(time.Duration(count/callBurst) * callInterval)
		if !m.holdsLease(c.client) {
			c.ask = dhcpv6.InformationRequest
		}
		m.contacts.calls.ReplaceOrInsert(c)
		count++
		return true
	})
	return count
}

// retransmit sends the Reconfigure messages that are due (RFC 9915 §18.3.11).
func (m *machine) retransmit(now time.Time) {
	for range stepLimit {
		c, ok := m.contacts.calls.Min()
		if !ok || c.due.After(now) {
			return
		}
		key, ok := m.signerFor(c)
		if !ok || c.tries == recMaxRC {
			m.counters.dropped[dropReconfigure].Add(1)
			m.contacts.hangUp(c)
			continue
		}
		m.contacts.calls.Delete(c)
		c.due = now.Add(recTimeout << c.tries)
		c.tries++
		m.contacts.calls.ReplaceOrInsert(c)
		msg := dhcpv6.Message{Type: dhcpv6.Reconfigure, Options: dhcpv6.Options{
			dhcpv6.ServerID(m.duid), dhcpv6.ClientID(c.client), dhcpv6.ReconfigureMessage(c.ask),
		}}
		if p, err := m.pack(msg, c.route, key); err != nil {
			m.counters.dropped[dropSend].Add(1)
		} else {
			m.out = append(m.out, p)
		}
	}
}

func (m *machine) signerFor(c *contact) (signer, bool) {
	if !c.signs {
		return c.secret, true
	}
	if n := m.plan.byName[c.network]; n != nil {
		return n.key(c.keyID)
	}
	return nil, false
}
