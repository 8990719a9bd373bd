//go:build linux

package postgres

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
)

const (
	// Clients ask again sooner than real ones do, to time a takeover closely.
	resendTime = 100 * time.Millisecond
	loadWindow = 96
	loadTick   = 10 * time.Millisecond
)

// socket is where the lab's clients send from.
type socket struct {
	*net.UDPConn
	servers netip.AddrPort
}

func (l *lab) listen() socket {
	conn := l.link.ListenPacket("udp6", "[::]:546").(*net.UDPConn)
	require.NoError(l.t, conn.SetReadBuffer(1<<20))
	group := dhcpv6.AllRelaysAndServers().WithZone(strconv.Itoa(l.link.Interface("br0").Index))
	return socket{conn, netip.AddrPortFrom(group, dhcpv6.ServerPort)}
}

func (s socket) send(m dhcpv6.Message) {
	data, _ := m.Append(nil)                     // The messages here are sound,
	_, _ = s.WriteToUDPAddrPort(data, s.servers) // and are sent again if they are lost.
}

func transactionID(n uint32) dhcpv6.TransactionID {
	return dhcpv6.TransactionID{byte(n >> 16), byte(n >> 8), byte(n)}
}

// load is a crowd of clients that keeps a number of leases. New ones request, the
// oldest release, and those between renew. It knows what the servers have promised.
type load struct {
	socket
	server dhcpv6.DUID
	size   int
	rate   int // exchanges a second, once it has its size

	mu         sync.Mutex
	random     *rand.Rand
	clients    uint32
	lastID     uint32
	pending    map[dhcpv6.TransactionID]*exchange
	holders    map[netip.Addr]dhcpv6.DUID
	addrs      map[dhcpv6.DUID]netip.Addr
	oldest     []netip.Addr
	grants     map[netip.Addr]int // by the server's link-local address
	firstGrant map[netip.Addr]time.Time
	violations []string
}

type exchange struct {
	dhcpv6.Message
	sent time.Time
}

func (l *lab) startLoad(server dhcpv6.DUID, size, rate int) *load {
	c := &load{
		socket: l.listen(), server: server, size: size, rate: rate, random: rand.New(rand.NewPCG(1, 2)),
		pending: map[dhcpv6.TransactionID]*exchange{}, holders: map[netip.Addr]dhcpv6.DUID{}, addrs: map[dhcpv6.DUID]netip.Addr{},
		grants: map[netip.Addr]int{}, firstGrant: map[netip.Addr]time.Time{},
	}
	var running sync.WaitGroup
	running.Go(c.receive)
	running.Go(func() {
		for ; l.t.Context().Err() == nil; time.Sleep(loadTick) {
			c.tick()
		}
	})
	l.t.Cleanup(func() { c.Close(); running.Wait() })
	return c
}

func (c *load) tick() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, e := range c.pending {
		if time.Since(e.sent) > resendTime {
			e.sent = time.Now()
			c.send(e.Message)
		}
	}
	for range min(c.rate/int(time.Second/loadTick), loadWindow-len(c.pending)) {
		c.next()
	}
}

func (c *load) next() {
	switch held := len(c.oldest); {
	case held > c.size:
		addr := c.oldest[0]
		client := c.holders[addr]
		c.oldest = c.oldest[1:]
		delete(c.holders, addr)
		delete(c.addrs, client)
		c.begin(dhcpv6.Release, client, dhcpv6.IAAddress{Addr: addr})
	case held == c.size && c.random.IntN(2) == 0:
		// The younger half is far from its Release, which must not overtake this.
		addr := c.oldest[held-1-c.random.IntN(held/2)]
		c.begin(dhcpv6.Renew, c.holders[addr], dhcpv6.IAAddress{Addr: addr})
	default:
		c.clients++
		c.begin(dhcpv6.Request, dhcpv6.NewDUIDEN(32473, binary.BigEndian.AppendUint64(nil, uint64(c.clients))))
	}
}

func (c *load) begin(kind dhcpv6.MessageType, client dhcpv6.DUID, content ...dhcpv6.Option) {
	c.lastID++
	m := dhcpv6.Message{Type: kind, ID: transactionID(c.lastID), Options: dhcpv6.Options{
		dhcpv6.ClientID(client), dhcpv6.ServerID(c.server), dhcpv6.IA{ID: 1, Options: content},
	}}
	c.pending[m.ID] = &exchange{m, time.Now()}
	c.send(m)
}

func (c *load) receive() {
	for b := make([]byte, 1500); ; {
		n, from, err := c.ReadFromUDPAddrPort(b)
		if err != nil {
			return
		}
		c.mu.Lock()
		if reply, err := dhcpv6.Parse(b[:n]); err != nil {
			c.violate("a Reply cannot be read: %v", err)
		} else {
			c.take(reply, from.Addr().WithZone(""))
		}
		if filling := len(c.oldest)+len(c.pending) < c.size; filling && len(c.pending) < loadWindow {
			c.next()
		}
		c.mu.Unlock()
	}
}

func (c *load) take(reply dhcpv6.Message, server netip.Addr) {
	client := reply.Options.ClientID()
	ia, _ := dhcpv6.Get[dhcpv6.IA](reply.Options)
	lease, _ := dhcpv6.Get[dhcpv6.IAAddress](ia.Options)
	granted := lease.Valid > 0
	// Even a Reply that comes late is a promise.
	if has, ok := c.addrs[client]; ok && granted && has != lease.Addr {
		c.violate("%v has %v, and was granted %v by %v", client, has, lease.Addr, server)
	}
	e := c.pending[reply.ID]
	if e == nil {
		return
	}
	delete(c.pending, reply.ID)
	switch {
	case e.Type == dhcpv6.Release:
		return
	case !granted:
		c.violate("%v refused the %v of %v: %v", server, e.Type, client, ia.Options)
		return
	case e.Type == dhcpv6.Request && c.holders[lease.Addr] != "":
		c.violate("%v is held twice: by %v and by %v", lease.Addr, c.holders[lease.Addr], client)
	case e.Type == dhcpv6.Request:
		c.holders[lease.Addr], c.addrs[client], c.oldest = client, lease.Addr, append(c.oldest, lease.Addr)
	}
	if c.grants[server]++; c.firstGrant[server].IsZero() {
		c.firstGrant[server] = time.Now()
	}
}

func (c *load) violate(format string, args ...any) {
	if len(c.violations) < 10 {
		c.violations = append(c.violations, fmt.Sprintf(format, args...))
	}
}

// promises returns the leases that were acknowledged and not released, and what has gone wrong.
func (c *load) promises() (map[netip.Addr]dhcpv6.DUID, []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.holders), c.violations
}

// grantsOf returns how many leases a server has acknowledged, and when it began to
// after the last call of resetTimes.
func (c *load) grantsOf(n *node) (int, time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.grants[n.linkLocal], c.firstGrant[n.linkLocal]
}

func (c *load) resetTimes() {
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.firstGrant)
}

func (c *load) full() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.oldest) >= c.size
}
