package server

import (
	"cmp"
	cryptorand "crypto/rand"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"math/rand/v2"
	"net"
	"sync"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

const (
	// queueLen is how many Solicits may wait, and how many other messages.
	// The oldest goes first: its client has asked again by now.
	queueLen = 4096
	// maxWaiting is how many Replies may wait for the store before the server
	// takes no more messages from its queues.
	maxWaiting = 4096
	// burstLen is how many messages are handled, or sent, at one go.
	burstLen = 64
)

// Server is a running DHCPv6 server. Its methods are safe for concurrent use.
type Server struct {
	store        Store
	releaseStore func()
	log          *slog.Logger
	counters     *counters
	events       subscribers
	output       output

	solicits, others chan *datagram
	done             chan struct{}
	workers          sync.WaitGroup
	closing          sync.Once

	mu        sync.Mutex
	changed   sync.Cond // the batch was filled or taken, or the server closed
	machine   *machine
	endpoints map[string]*endpoint // replaced, never changed
	timer     *time.Timer
	wakeAt    time.Time
	closed    bool
}

// New loads the store, opens the links and starts serving.
func New(config Config) (*Server, error) {
	p, err := compile(config)
	if err != nil {
		return nil, err
	}
	s := &Server{
		store:    cmp.Or[Store](config.Store, new(MemoryStore)),
		solicits: make(chan *datagram, queueLen), others: make(chan *datagram, queueLen), done: make(chan struct{}),
	}
	s.changed.L = &s.mu
	s.releaseStore, err = s.store.Claim()
	if err != nil {
		return nil, err
	}
	if err := s.start(p); err != nil {
		s.releaseStore()
		return nil, err
	}
	return s, nil
}

func (s *Server) start(p *plan) (err error) {
	s.machine, err = load(s.store)
	if err != nil {
		return err
	}
	s.counters = s.machine.counters
	if err := s.machine.initIdentityAndEpoch(p.Config, time.Now()); err != nil {
		return err
	}
	if err := s.store.Commit([]Record{s.machine.identityRecord()}); err != nil {
		return storeError(err)
	}
	s.openOutput(p.Config)
	s.events = subscribersOf(p.Config, s.counters, s.Leases())
	s.mu.Lock()
	defer s.unlockAndDispatch()
	if err := s.apply(p); err != nil {
		s.closed = true
		return err
	}
	s.events.start()
	s.workers.Go(s.serve)
	s.workers.Go(s.commitLoop)
	return nil
}

// initIdentityAndEpoch makes up what the store did not have, and opens a new epoch.
func (m *machine) initIdentityAndEpoch(c Config, now time.Time) error {
	var seed [32]byte
	if _, err := io.ReadFull(cmp.Or(c.Rand, cryptorand.Reader), seed[:]); err != nil {
		return fmt.Errorf("dhcpv6 server: reading Config.Rand: %w", err)
	}
	m.random = rand.NewChaCha8(seed)
	if m.duid == "" {
		_, _ = m.random.Read(m.secret[:]) // It cannot fail.
		m.duid = m.newDUID(c, now)
	}
	m.duid = cmp.Or(c.DUID, m.duid)
	m.epoch = max(m.epoch+1, uint64(max(now.Unix(), 0)))
	m.replay = m.epoch << 32
	m.table.clock.resume(now)
	m.wantsEvents = c.OnEvent != nil || len(c.Subscribers) > 0
	return nil
}

// newDUID makes a DUID-LLT only if there is stable storage for it (RFC 9915 §11.2).
func (m *machine) newDUID(c Config, now time.Time) dhcpv6.DUID {
	const ethernetLen = 6
	_, inMemory := c.Store.(*MemoryStore)
	stableStorage := c.Store != nil && !inMemory
	for _, link := range c.Links {
		if mac := link.HardwareAddr(); len(mac) == ethernetLen && stableStorage {
			return dhcpv6.NewDUIDLLT(mac, now)
		}
	}
	var uuid [16]byte
	_, _ = m.random.Read(uuid[:])
	uuid[6] = uuid[6]&0x0f | 0x40 // version 4: random (RFC 9562 §5.4)
	uuid[8] = uuid[8]&0x3f | 0x80 // the variant
	return dhcpv6.NewDUIDUUID(uuid)
}

// DUID returns the server's identifier.
func (s *Server) DUID() dhcpv6.DUID {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.machine.duid
}

// Update replaces the configuration, or on error changes nothing. Links are
// told apart by name. A lease that no longer fits is withdrawn when its client
// next contacts the server, which [Server.Reconfigure] brings about.
func (s *Server) Update(config Config) error {
	p, err := compile(config)
	if err != nil {
		return err
	}
	if config.DUID != "" && config.DUID != s.DUID() {
		return &ConfigError{"DUID", "a running server cannot change its DUID; restart it"}
	}
	s.mu.Lock()
	defer s.unlockAndDispatch()
	if s.closed {
		return net.ErrClosed
	}
	return s.apply(p)
}

func (s *Server) apply(p *plan) error {
	if err := s.setLinks(p); err != nil {
		return err
	}
	if p.readsMACs() {
		for _, e := range s.endpoints {
			e.socket.WatchSenders()
		}
	}
	s.machine.setPlan(p)
	s.machine.ownAddrs.update.Store(&p.Links)
	return nil
}

// Reconfigure tells clients to contact the server now (RFC 9915 §18.3.11), and
// returns how many of them accept that. Ask is dhcpv6.Renew, dhcpv6.Rebind or
// dhcpv6.InformationRequest; clients without leases are always asked for the
// last. A nil pick chooses every client; it must not call the server.
func (s *Server) Reconfigure(ask dhcpv6.MessageType, pick func(client dhcpv6.DUID, network string) bool) (int, error) {
	if ask != dhcpv6.Renew && ask != dhcpv6.Rebind && ask != dhcpv6.InformationRequest {
		return 0, fmt.Errorf("dhcpv6 server: Reconfigure cannot ask for %v; ask for Renew, Rebind or Information-request", ask)
	}
	s.mu.Lock()
	defer s.unlockAndDispatch()
	if s.closed {
		return 0, net.ErrClosed
	}
	return s.machine.startReconfigure(time.Now(), ask, pick), nil
}

// Leases yields the leases in the order of their addresses. The server goes on
// meanwhile, so one that changes may be seen before or after.
func (s *Server) Leases() iter.Seq[Lease] {
	return paged(func(first u128, limit int) []Lease {
		s.mu.Lock()
		defer s.unlockAndDispatch()
		s.followClock()
		return s.machine.table.leases(first, limit)
	})
}

// followClock is for callers that may come after a step, and before any message.
func (s *Server) followClock() {
	if !s.closed {
		s.machine.followClock(time.Now())
	}
}

// Close stops the server, once the last changes are stored and their events
// delivered. Config.OnEvent gets them all, unless one call takes over two seconds.
// Subscribers and the logger get two seconds in all. A call that is stuck may
// outlast Close. Leases stay valid for the next server on the same store.
func (s *Server) Close() error {
	s.closing.Do(func() {
		s.mu.Lock()
		s.followClock()
		s.closed = true
		if s.timer != nil {
			s.timer.Stop()
		}
		for _, e := range s.endpoints {
			e.close()
		}
		s.changed.Broadcast()
		s.mu.Unlock()
		close(s.done)
		s.workers.Wait()
		s.flushOutput()
		s.releaseStore()
	})
	return nil
}
