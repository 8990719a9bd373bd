// Package adapt is what the adapters for other stacks share: when to call a
// [common.ConfigRequester], which addresses to add and remove, and when to tell
// the program. An adapter supplies a [Stack], and says what happens in it.
package adapt

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/internal/serial"
	"github.com/sixstack/sixstack/internal/timers"
)

// ErrForeign says that an address was there already, and is somebody else's to remove.
var ErrForeign = errors.New("the interface has that address already")

// Stack changes the addresses of one interface. Its methods are called one at a
// time, and must not call the [Interface].
type Stack interface {
	// Add starts DAD for an address, or returns [ErrForeign].
	Add(common.Address) error
	// Update gives an address that was added new lifetimes.
	Update(common.Address) error
	// Remove takes away an address and what came with it. It may be gone already.
	Remove(common.Address) error
	// State says how an address is doing now.
	State(netip.Addr) State
}

// State is what a stack knows of an address.
type State uint8

// The states.
const (
	Absent State = iota
	Tentative
	Assigned
	Duplicate // it failed DAD, but is still listed
)

// Loss says why a stack dropped an address.
type Loss uint8

// The reasons.
const (
	Flushed  Loss = iota // with its link; it is added again later
	Conflict             // by DAD; it is declined
	ByUser               // it is released
)

// Config describes an [Interface].
type Config struct {
	Requester common.ConfigRequester
	Link      common.Link
	Stack     Stack
	// Mode, if not zero, overrules the routers' flags.
	Mode common.Mode
	// Either may be nil. They are called one at a time, with no lock held.
	OnConfig func(common.Config)
	OnError  func(error)
}

// Interface keeps one interface of some stack in step with a requester. It is
// safe for concurrent use.
type Interface struct {
	config   Config
	calls    *serial.Queue[func()] // to the requester, which may call back
	reporter *reporter

	mu            sync.Mutex
	wanted, asked common.Mode
	usable        bool
	prefixes      map[netip.Prefix]bool // nil before the first advertisement
	given         *common.Config        // the last snapshot, less what was lost since
	held          map[netip.Addr]*held
	stopping      bool // the requester is told nothing more
	frozen        bool // the stack is left as it is
}

// held is an address of the snapshot that is in the stack.
type held struct {
	common.Address
	foreign bool
	passed  bool // DAD, at some time
}

// New returns an interface that is not usable yet.
func New(config Config) *Interface {
	return &Interface{
		config: config, wanted: config.Mode, held: map[netip.Addr]*held{},
		calls:    serial.New(math.MaxInt, func(call func()) { call() }),
		reporter: newReporter(config.OnConfig, config.OnError),
	}
}

// HeardFlags only ever raises the mode: routers may disagree, and a lease ends by
// its own lifetime.
func (i *Interface) HeardFlags(mode common.Mode) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.config.Mode == 0 {
		i.wanted = max(i.wanted, mode)
		i.request()
	}
}

// SetUsable says whether the link is up and has a link-local address to send from.
func (i *Interface) SetUsable(usable bool) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if usable == i.usable {
		return
	}
	if i.usable = usable; i.asked != 0 {
		i.tell(func(r common.ConfigRequester, link string) { r.LinkChanged(link, usable) })
	}
	i.request()
	i.apply()
}

func (i *Interface) request() {
	if mode := i.wanted; i.usable && mode > i.asked {
		i.asked = mode
		i.tell(func(r common.ConfigRequester, _ string) { r.RequestConfig(i.config.Link, mode, i) })
	}
}

func (i *Interface) tell(call func(r common.ConfigRequester, link string)) {
	if !i.stopping {
		i.calls.Push(func() { call(i.config.Requester, i.config.Link.Name()) })
	}
}

// Mode returns what the requester has been asked for, or zero.
func (i *Interface) Mode() common.Mode {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.asked
}

// Configured implements [common.ConfigListener]. A withdrawn address is gone when
// it returns, as it must be before its Release leaves (RFC 9915 §18.2.7).
func (i *Interface) Configured(_ string, config common.Config) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.given = &config
	i.apply()
}

// ConfigFailed implements [common.ConfigListener].
func (i *Interface) ConfigFailed(_ string, err error) { i.reporter.fail(err) }

// Check looks at the addresses again, after news of DAD.
func (i *Interface) Check() {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.check()
}

// Lost says that the stack dropped an address. The news may be stale, or about
// an address that is not ours.
func (i *Interface) Lost(addr netip.Addr, why Loss) {
	i.mu.Lock()
	defer i.mu.Unlock()
	h := i.held[addr]
	if h == nil || i.frozen || i.config.Stack.State(addr) != Absent {
		return
	}
	// If the user took away an address of their own, its lease is still wanted.
	// And a stack that counts lifetimes may be ahead of the requester.
	if why == ByUser && (h.foreign || timers.Due(h.ValidUntil, time.Now().Add(time.Second))) {
		why = Flushed
	}
	i.lose(h, why)
	i.apply()
}

// Held lists the leased addresses that should be in the stack.
func (i *Interface) Held() (addrs []netip.Addr) {
	i.mu.Lock()
	defer i.mu.Unlock()
	for addr := range i.held {
		addrs = append(addrs, addr)
	}
	return addrs
}

func (i *Interface) lose(h *held, why Loss) {
	addr := h.Addr
	i.remove(h)
	switch why {
	case Flushed:
		return
	case Conflict:
		i.tell(func(r common.ConfigRequester, link string) { r.AddressConflict(link, addr) })
	case ByUser:
		i.tell(func(r common.ConfigRequester, link string) { r.AddressRemoved(link, addr) })
	}
	i.given.Addresses = slices.DeleteFunc(i.given.Addresses, func(a common.Address) bool { return a.Addr == addr })
}

// apply makes the stack's addresses match the snapshot.
func (i *Interface) apply() {
	if i.given == nil || i.frozen {
		return
	}
	for _, h := range i.held {
		if !slices.ContainsFunc(i.given.Addresses, func(a common.Address) bool { return a.Addr == h.Addr && a.OnLinkBits == h.OnLinkBits }) {
			i.remove(h)
		}
	}
	for _, a := range i.given.Addresses {
		if err := i.set(a); err != nil {
			i.reporter.fail(fmt.Errorf("cannot use the lease of %v: %w", a.Addr, err))
		}
	}
	i.check()
}

func (i *Interface) set(a common.Address) (err error) {
	switch h := i.held[a.Addr]; {
	case h == nil && i.usable && !timers.Due(a.ValidUntil, time.Now()):
		err = i.config.Stack.Add(a)
		if foreign := errors.Is(err, ErrForeign); foreign || err == nil {
			i.held[a.Addr], err = &held{Address: a, foreign: foreign}, nil
		}
	case h != nil && !h.foreign && h.Address != a:
		if err = i.config.Stack.Update(a); err == nil {
			h.Address = a
		}
	}
	return err
}

func (i *Interface) remove(h *held) {
	if delete(i.held, h.Addr); h.foreign {
		return
	}
	if err := i.config.Stack.Remove(h.Address); err != nil {
		i.reporter.fail(fmt.Errorf("cannot remove %v: %w", h.Addr, err))
	}
}

// check declines duplicates, and reports the snapshot unless DAD is under way.
func (i *Interface) check() {
	if i.given == nil || i.frozen {
		return
	}
	probing := false
	for addr, h := range i.held {
		switch i.config.Stack.State(addr) {
		case Assigned:
			h.passed = true
		case Duplicate:
			i.lose(h, Conflict)
		default:
			probing = probing || !h.passed
		}
	}
	if probing && i.usable {
		return
	}
	config := *i.given
	config.Addresses = nil
	for _, a := range i.given.Addresses {
		if h := i.held[a.Addr]; h != nil && h.passed {
			config.Addresses = append(config.Addresses, a)
		}
	}
	i.reporter.report(config)
}

// Stopping comes before the requester's Stop. With keep, the stack stays as it is
// from now on.
func (i *Interface) Stopping(keep bool) {
	i.mu.Lock()
	i.stopping, i.frozen = true, i.frozen || keep
	i.mu.Unlock()
	i.calls.Flush(nil)
}

// Close comes after the requester's Stop. It removes what was added and not to be
// kept, and waits until the program has heard.
func (i *Interface) Close() {
	i.mu.Lock()
	if i.given != nil {
		i.given = new(common.Config)
	}
	i.apply()
	i.frozen = true
	i.mu.Unlock()
	i.reporter.wake.Flush(nil)
}
