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
	// maxPathSize bounds the relay layers that a contact keeps.
	maxPathSize = 1024

	// REC_TIMEOUT and REC_MAX_RC (RFC 9915 §7.6)
	recTimeout = 2 * time.Second
	recMaxRC   = 8

	// Reconfigure goes to one burst of clients in each interval, so that what
	// they send back does not overrun the server.
	reconfigureBurst    = 100
	reconfigureInterval = 100 * time.Millisecond
)

// contact is what the server keeps about a client that it can reconfigure, or
// that signs its messages.
type contact struct {
	storeKey           uint64
	client             dhcpv6.DUID
	network            string
	path               returnPath
	until              instant
	acceptsReconfigure bool
	reconfigureKey     dhcpv6.ReconfigureKey
	signs              bool // with delayed authentication
	keyID              uint32
	replay             uint64 // the last from the client

	// A Reconfigure under way, if its msg-type (RFC 9915 §21.19) is not zero.
	msgType       dhcpv6.MessageType
	transmissions int
	due           time.Time
}

type contacts struct {
	byClient      map[dhcpv6.DUID]*contact
	byEnd         *btree.BTreeG[*contact]
	reconfiguring *btree.BTreeG[*contact]
}

func newContacts() contacts {
	return contacts{
		byClient: map[dhcpv6.DUID]*contact{},
		byEnd: btree.NewG(treeDegree, func(a, b *contact) bool {
			if a.until != b.until {
				return a.until < b.until
			}
			return a.storeKey < b.storeKey
		}),
		reconfiguring: btree.NewG(treeDegree, func(a, b *contact) bool {
			if !a.due.Equal(b.due) {
				return a.due.Before(b.due)
			}
			return a.storeKey < b.storeKey
		}),
	}
}

func (t *contacts) add(c *contact) {
	t.byClient[c.client] = c
	t.byEnd.ReplaceOrInsert(c)
}

func (t *contacts) stopReconfigure(c *contact) {
	t.reconfiguring.Delete(c)
	c.msgType = 0
	c.transmissions = 0
}

func (m *machine) deleteContact(c *contact) {
	m.contacts.stopReconfigure(c)
	m.contacts.byEnd.Delete(c)
	delete(m.contacts.byClient, c.client)
	m.write(c.storeKey, nil)
}

func (m *machine) expireContacts(now time.Time) {
	for range stepLimit {
		c, ok := m.contacts.byEnd.Min()
		if !ok || !m.table.clock.due(c.until, now) {
			return
		}
		m.deleteContact(c)
	}
}

// authenticate applies delayed authentication (RFC 3315 §21.4.5).
func (m *machine) authenticate(q *request, packet []byte) drop {
	if len(q.network.Keys) == 0 {
		return accepted
	}
	auth, _ := dhcpv6.Get[dhcpv6.Authentication](q.Message.Options)
	key, ok := q.network.authKey(q.reserved.KeyID)
	if !ok || auth.Protocol != dhcpv6.AuthDelayed || q.Client == "" {
		return dropAuth
	}
	q.authKey = key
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

// updateContactAndAppendKey updates the client's contact, and adds to its Reply
// what it needs to accept a Reconfigure (RFC 9915 §20.4.2).
func (m *machine) updateContactAndAppendKey(q *request, reply dhcpv6.Options) dhcpv6.Options {
	received := q.Message.Type
	c := m.contacts.byClient[q.Client]
	if c != nil && c.msgType == received {
		m.contacts.stopReconfigure(c)
	}
	unauthenticated := q.authKey != nil && !q.signed
	if m.storeFailing || unauthenticated {
		return reply
	}
	mayCarryKey := received == dhcpv6.Solicit || received == dhcpv6.Request || received == dhcpv6.InformationRequest
	configures := q.longestValid > 0 || received == dhcpv6.InformationRequest
	grants := mayCarryKey && m.mayReconfigure(q) && configures
	stillAccepts := c != nil && c.acceptsReconfigure && !m.stopsAcceptingReconfigure(q)
	accepts := grants || stillAccepts
	if !accepts && !q.signed {
		if c != nil && !c.signs {
			m.deleteContact(c)
		}
		return reply
	}
	saved := m.saveContact(q, c, accepts)
	if !saved || !grants {
		return reply
	}
	reply = append(reply, dhcpv6.ReconfigureAccept{})
	if q.authKey == nil { // A message has only one Authentication option (§20.2).
		reply = append(reply, m.contacts.byClient[q.Client].reconfigureKey.Grant(m.nextReplay()))
	}
	return reply
}

// stopsAcceptingReconfigure reports whether a client that accepted Reconfigure
// no longer does.
func (m *machine) stopsAcceptingReconfigure(q *request) bool {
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
	for r := range m.table.ofClient(client) {
		if r.state == Active {
			return true
		}
	}
	return false
}

// saveContact stores the way to a client in c, which may be nil. It reports
// false if there is no room. There is always room for a client that has proved
// itself, since its messages could otherwise be replayed.
func (m *machine) saveContact(q *request, c *contact, accepts bool) bool {
	layers, err := q.path.wrap([]byte{0})
	full := c == nil && len(m.contacts.byClient) >= m.table.count[Active]+spareContacts
	overLimit := full || len(layers) > maxPathSize
	noRoom := overLimit && !q.signed
	if err != nil || noRoom {
		m.counters.dropped[dropContact].Add(1)
		return false
	}
	if c == nil {
		c = &contact{storeKey: m.newStoreKey(), client: q.Client}
		_, _ = m.random.Read(c.reconfigureKey[:]) // It cannot fail.
	}
	lasts := q.longestValid
	if lasts == 0 {
		lasts = dhcpv6.SecondsOf(2 * dhcpv6.Seconds(q.refreshTime()).Duration())
	}
	m.contacts.byEnd.Delete(c)
	c.network = q.Network
	c.path = q.path
	c.acceptsReconfigure = accepts
	c.until = max(c.until, m.table.clock.after(q.now, lasts))
	c.signs = q.signed
	if c.signs {
		c.keyID = q.authKey.ID
		c.replay = q.replay
	}
	m.contacts.add(c)
	m.write(c.storeKey, c.encode(layers))
	return true
}

// startReconfigure schedules a Reconfigure for the clients that pick chooses,
// and counts them.
func (m *machine) startReconfigure(now time.Time, msgType dhcpv6.MessageType, pick func(dhcpv6.DUID, string) bool) (count int) {
	m.contacts.byEnd.Ascend(func(c *contact) bool {
		if !c.acceptsReconfigure {
			return true
		}
		if pick != nil && !pick(c.client, c.network) {
			return true
		}
		m.contacts.stopReconfigure(c)
		c.msgType = msgType
		c.due = now.Add(time.Duration(count/reconfigureBurst) * reconfigureInterval)
		if !m.holdsLease(c.client) {
			c.msgType = dhcpv6.InformationRequest
		}
		m.contacts.reconfiguring.ReplaceOrInsert(c)
		count++
		return true
	})
	return count
}

// sendDueReconfigures sends the Reconfigure messages that are due (RFC 9915 §18.3.11).
func (m *machine) sendDueReconfigures(now time.Time) {
	for range stepLimit {
		c, ok := m.contacts.reconfiguring.Min()
		if !ok || c.due.After(now) {
			return
		}
		key, ok := m.signerFor(c)
		if !ok || c.transmissions == recMaxRC {
			m.counters.dropped[dropReconfigure].Add(1)
			m.contacts.stopReconfigure(c)
			continue
		}
		m.contacts.reconfiguring.Delete(c)
		c.due = now.Add(recTimeout << c.transmissions)
		c.transmissions++
		m.contacts.reconfiguring.ReplaceOrInsert(c)
		msg := dhcpv6.Message{Type: dhcpv6.Reconfigure, Options: dhcpv6.Options{
			dhcpv6.ServerID(m.duid), dhcpv6.ClientID(c.client), dhcpv6.ReconfigureMessage(c.msgType),
		}}
		if p, err := m.encodePacket(msg, c.path, key); err != nil {
			m.counters.dropped[dropSend].Add(1)
		} else {
			m.out = append(m.out, p)
		}
	}
}

func (m *machine) signerFor(c *contact) (signer, bool) {
	if !c.signs {
		return c.reconfigureKey, true
	}
	if n := m.plan.byName[c.network]; n != nil {
		return n.authKey(c.keyID)
	}
	return nil, false
}
