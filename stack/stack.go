package stack

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/ingress"
	"github.com/sixstack/sixstack/internal/random"
	"github.com/sixstack/sixstack/internal/serial"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/udp"
)

// How long Close waits for written data to leave, for a server to take leases
// back, and for subscribers.
const (
	drainTimeout   = 3 * time.Second
	releaseTimeout = 3 * time.Second
	flushTimeout   = time.Second
)

// Config holds the settings of a whole stack. The zero value is usable.
type Config struct {
	// Requester is asked for the configuration that Neighbor Discovery does
	// not give. Close stops it. Nil means none.
	Requester common.ConfigRequester
	// Secret is what MAC addresses and stable identifiers are made from. Keep
	// it to keep them. The default is random.
	Secret []byte
	// Seed, if not zero, makes every random choice repeatable, and so
	// guessable. It is for tests.
	Seed uint64
	// TCP holds the limits and choices of that protocol.
	TCP tcp.Config
	// Forward makes the stack a router between its interfaces.
	Forward bool
	// Filter, if set, judges each received packet before it is delivered or
	// forwarded. out is the interface that it would leave by, or empty if the
	// packet is for us. Filter runs on the packet path, as a Tracer does, and
	// must neither change nor keep the packet.
	Filter func(p *ipv6.Packet, out string) Verdict
	// Tracer, if set, sees every frame and decision.
	Tracer Tracer
}

// Stack is an IPv6 node. It is safe for concurrent use.
type Stack struct {
	cfg    Config
	random *random.Source
	udp    *udp.Protocol
	tcp    *tcp.Protocol

	// The data plane reads these without a lock.
	epoch       atomic.Uint64
	local       atomic.Pointer[localSet]
	paths       atomic.Pointer[pathCache]
	subscribers atomic.Pointer[[]*serial.Queue[Event]]
	drops       [drop.Count]atomic.Uint64

	requests  *serial.Queue[func()] // calls to cfg.Requester
	readers   sync.WaitGroup
	closeOnce sync.Once
	done      chan struct{}

	// The control plane. See beginUpdate and commitUpdate.
	mu           sync.Mutex
	now          time.Time
	pendingCalls []func() // see afterCommit
	localStale   bool
	timer        *time.Timer
	timerAt      time.Time
	changed      chan struct{} // closed at the next change, if somebody waits for one
	closing      bool
	err          error // why the stack has ended
	interfaces   []*Interface
	pathMTUs     ipv6.PathMTUs
	reassembler  ipv6.Reassembler
	errorLimit   icmpv6.Limiter
	pings        map[uint32]*ping
}

// New returns a stack that has only the loopback address.
func New(cfg Config) *Stack {
	s := &Stack{cfg: cfg, random: random.New(cfg.Seed, "stack"), done: make(chan struct{})}
	if len(cfg.Secret) == 0 {
		s.cfg.Secret = s.random.Bytes(32)
	}
	s.udp = udp.New(network{s})
	var traceTCP func(tcp.Event)
	if cfg.Tracer != nil {
		traceTCP = func(e tcp.Event) { s.trace("", e) }
	}
	s.tcp = tcp.New(network{s}, cfg.TCP, traceTCP)
	s.requests = serial.New(maxQueuedEvents, func(call func()) { call() })
	s.reassembler.Abandoned = s.abandonFragments
	s.subscribers.Store(new([]*serial.Queue[Event]))
	s.rebuildLocalSet()
	return s
}

// UDP returns the stack's UDP layer.
func (s *Stack) UDP() *udp.Protocol { return s.udp }

// TCP returns the stack's TCP layer.
func (s *Stack) TCP() *tcp.Protocol { return s.tcp }

// Done is closed when the stack has ended: by Close, or because its last device
// failed.
func (s *Stack) Done() <-chan struct{} { return s.done }

// Err returns nil until Done, and then net.ErrClosed or the device's error.
func (s *Stack) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}

// Close gives what was written to TCP connections up to three seconds to leave,
// sends a router's last advertisements, gives leases back within as long again,
// and then closes every socket and device. When it returns, nothing of the stack runs.
func (s *Stack) Close() (err error) {
	s.closeOnce.Do(func() {
		ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
		defer cancel()
		s.tcp.Shutdown(ctx)
		s.tcp.Close(net.ErrClosed) // while there are addresses to send resets from

		now := s.beginUpdate()
		s.closing = true
		interfaces := s.interfaces
		for _, i := range interfaces {
			i.nd.StopAdvertising(now, atOnce)
		}
		s.commitUpdate()

		err = s.stopRequester()
		s.end(net.ErrClosed)
		for _, i := range interfaces {
			err = errors.Join(err, i.device.Close())
			i.queue.Close()
		}
		s.readers.Wait()
		s.flushEvents()
	})
	return err
}

func (s *Stack) stopRequester() error {
	if s.cfg.Requester == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), releaseTimeout)
	defer cancel()
	s.requests.Flush(ctx.Done())
	// A Release needs no answer to count (RFC 9915 §18.2.7).
	if err := s.cfg.Requester.Stop(ctx); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return nil
}

// end stops the control plane and fails every socket with reason.
func (s *Stack) end(reason error) {
	now := s.beginUpdate()
	defer s.commitUpdate()
	if s.err != nil {
		return
	}
	s.err = reason
	s.invalidatePaths()
	for _, i := range s.interfaces {
		i.nd.Down(now)
	}
	s.afterCommit(func() {
		s.tcp.Close(reason)
		s.udp.Close(reason)
		close(s.done)
	})
}

// network is the stack as its transports see it.
type network struct{ s *Stack }

func (n network) Route(f ipv6.Flow) (ipv6.Path, error)        { return n.s.route(f) }
func (n network) CheckLocal(a netip.Addr) (netip.Addr, error) { return n.s.checkLocal(a) }
func (n network) LeaveGroup(group netip.Addr)                 { n.s.leaveGroup(group) }
func (n network) SendError(f ipv6.Flow, m icmpv6.Message) {
	n.s.sendError(f, m, "the program refused the flow")
}
func (n network) Random() uint64       { return n.s.random.Uint64() }
func (n network) Dropped(reason error) { n.s.countDrop(reason) }

// Turns lets a UDP socket that waits read the device of an interface.
func (n network) Turns(zone string) *ingress.Turns {
	if i := n.s.Interface(zone); i != nil {
		return i.reader.turns
	}
	return nil
}

func (n network) JoinGroup(group netip.Addr, zone string) (netip.Addr, error) {
	return n.s.joinGroup(group, zone)
}
