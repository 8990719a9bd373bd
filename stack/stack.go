package stack

import (
	"crypto/hmac"
	"crypto/sha256"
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
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/udp"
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
	// UDP holds the limits of that protocol.
	UDP udp.Config
	// KeepRunning lets the stack outlive the failure of its last device, so that
	// [Stack.AddInterface] can bring another.
	KeepRunning bool
	// Forward makes the stack a router between its interfaces.
	Forward bool
	// Filter, if set, judges each received packet before it is delivered or
	// forwarded. out is the interface that it would leave by, or empty if the
	// packet is for us. Filter runs on the packet path, as a Tracer does, and
	// must neither change nor keep the packet. It sees IPv4 as translated, with
	// addresses such as ::ffff:192.0.2.1.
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
	hasIPv4     atomic.Bool             // some interface has such an address
	links       atomic.Pointer[[]*link] // those of interfaces
	paths       atomic.Pointer[pathCache]
	subscribers atomic.Pointer[[]*serial.Queue[Event]]
	icmpConns   atomic.Pointer[[]*ICMPConn]
	echoes      atomic.Pointer[EchoInterceptor]
	drops       [drop.Count]atomic.Uint64

	requests  *serial.Queue[func()] // calls to cfg.Requester
	closeOnce sync.Once
	ended     atomic.Pointer[error] // a copy of err that needs no lock
	done      chan struct{}
	closeDone func()

	// The control plane. See beginUpdate and commitUpdate.
	mu           controlLock
	now          time.Time
	pendingCalls []func() // see afterCommit
	localStale   bool
	timer        *time.Timer
	timerAt      time.Time
	changed      chan struct{} // closed at the next change, if somebody waits for one
	closing      bool
	hadIPv4      bool  // and so has 127.0.0.1, which depends on no device
	err          error // why the stack has ended
	interfaces   []*Interface
	removed      map[string]*Interface // those that the requester still knows
	retired      traffic               // of all that were removed
	retiredDrops tun.Drops             // of all devices that are gone
	members      map[netip.Addr]int    // how many sockets are in each group, by its zoned address
	pathMTUs     ipv6.PathMTUs
	reassembler  ipv6.Reassembler
	errorLimit   icmpv6.Limiter
	pings        map[uint32]*ping
	endedPings   []endedPing // oldest first
}

// New returns a stack that has only the loopback address.
func New(cfg Config) *Stack {
	s := &Stack{cfg: cfg, random: random.New(cfg.Seed, "stack"), done: make(chan struct{})}
	s.mu.freed.L = &s.mu.guard
	s.closeDone = sync.OnceFunc(func() { close(s.done) })
	s.removed, s.members = make(map[string]*Interface), make(map[netip.Addr]int)
	if len(cfg.Secret) == 0 {
		s.cfg.Secret = s.random.Bytes(32)
	}
	s.udp = udp.NewWithConfig(network{s}, cfg.UDP)
	var traceTCP func(tcp.Event)
	if cfg.Tracer != nil {
		traceTCP = func(e tcp.Event) { s.trace("", e) }
	}
	s.tcp = tcp.New(network{s}, cfg.TCP, traceTCP)
	s.requests = serial.New(maxQueuedEvents, func(call func()) { call() })
	s.reassembler.Abandoned = s.abandonFragments
	s.subscribers.Store(new([]*serial.Queue[Event]))
	s.icmpConns.Store(new([]*ICMPConn))
	s.interfacesChanged()
	s.rebuildLocalSet()
	return s
}

// UDP returns the stack's UDP layer.
func (s *Stack) UDP() *udp.Protocol { return s.udp }

// TCP returns the stack's TCP layer.
func (s *Stack) TCP() *tcp.Protocol { return s.tcp }

// deriveFromSecret makes a value from the Secret that gives nothing of it away.
func (s *Stack) deriveFromSecret(purpose string) []byte {
	h := hmac.New(sha256.New, s.cfg.Secret)
	h.Write([]byte(purpose))
	return h.Sum(nil)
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
		return i.link.Load().reader.turns
	}
	return nil
}

func (n network) JoinGroup(group netip.Addr, zone string) (netip.Addr, error) {
	return n.s.joinGroup(group, zone)
}
