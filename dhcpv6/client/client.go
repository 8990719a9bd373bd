package client

import (
	cryptorand "crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
)

// Client configures any number of links under one identity. Its methods are
// safe for concurrent use.
type Client struct {
	config Config
	duid   dhcpv6.DUID
	secret [secretLen]byte
	seed   [32]byte

	readClocks func() reading

	// storeMu is apart from mu so that a slow disk never delays the stack's calls.
	storeMu sync.Mutex
	saved   Saved

	mu            sync.Mutex
	links         map[string]*link
	pendingPrefer map[string]bool // What PreferPrefix said of links that have not started.
	subnets       int             // Config.Subnets, or what SetSubnets last said.
	counters      Counters
	stopped       bool
}

var (
	_ common.ConfigRequester  = (*Client)(nil)
	_ common.PrefixRequester  = (*Client)(nil)
	_ common.RefreshRequester = (*Client)(nil)
	_ common.ForgetRequester  = (*Client)(nil)
)

// New returns a client with the identity in config's store, or with a new one
// that it has saved there. Nothing runs before [Client.RequestConfig].
func New(config Config) (*Client, error) {
	if err := config.validate(); err != nil {
		return nil, fmt.Errorf("DHCPv6 client: %w", err)
	}
	if config.Store == nil {
		config.Store = new(MemoryStore)
	}
	if config.OnEvent == nil {
		config.OnEvent = func(string, Event) {}
	}
	config.RequestOptions = slices.Clone(config.RequestOptions)
	config.SendOptions = slices.Clone(config.SendOptions)
	config.AuthKeys = slices.Clone(config.AuthKeys)
	c := &Client{config: config, seed: newSeed(config.Rand), links: map[string]*link{}, pendingPrefer: map[string]bool{}}
	c.subnets, c.readClocks = config.Subnets, readClocks
	if err := c.loadIdentity(); err != nil {
		return nil, fmt.Errorf("DHCPv6 client: %w", err)
	}
	return c, nil
}

func newSeed(source rand.Source) (seed [32]byte) {
	if source == nil {
		_, _ = cryptorand.Read(seed[:]) // It never fails.
		return seed
	}
	for i := 0; i < len(seed); i += 8 {
		binary.BigEndian.PutUint64(seed[i:], source.Uint64())
	}
	return seed
}

// derive gives each use its own random bytes, whatever order links start in.
func (c *Client) derive(use string) [32]byte { return sha256.Sum256(append(c.seed[:], use...)) }

func (c *Client) loadIdentity() error {
	saved, err := c.config.Store.Load()
	if errors.Is(err, ErrDamaged) {
		c.config.OnEvent("", WarningEvent{err.Error()})
		saved = Saved{}
	} else if err != nil {
		return err
	}
	if !saved.hasIdentity() {
		uuid := c.derive("uuid")
		secret := c.derive("secret")
		uuid[6] = uuid[6]&0x0f | 0x40 // Version 4: random.
		uuid[8] = uuid[8]&0x3f | 0x80 // The variant of RFC 9562.
		saved = Saved{DUID: dhcpv6.NewDUIDUUID([16]byte(uuid[:])), Secret: secret[:]}
	}
	if duid := c.config.DUID; duid != "" && duid != saved.DUID {
		saved.DUID = duid
		saved.Links = nil // The leases were the old DUID's.
	}
	c.saved = saved
	c.duid = saved.DUID
	c.secret = [secretLen]byte(saved.Secret)
	return c.config.Store.Save(saved)
}

// DUID returns the client's identifier. Under [Config.Anonymous] it is never sent.
func (c *Client) DUID() dhcpv6.DUID { return c.duid }

// Secret returns random bytes that are stored with the DUID and never sent. A
// host derives its other stable identifiers from them.
func (c *Client) Secret() [32]byte { return c.secret }

// Counters returns a copy of the counters.
func (c *Client) Counters() Counters {
	c.mu.Lock()
	defer c.mu.Unlock()
	counters := c.counters
	counters.Drops = maps.Clone(counters.Drops)
	return counters
}

func (c *Client) addCounters(add Counters) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.counters.Sent += add.Sent
	c.counters.Received += add.Received
	c.counters.SendErrors += add.SendErrors
	c.counters.RateLimited += add.RateLimited
	for reason, n := range add.Drops {
		c.counters.drop(reason, n)
	}
}

func (c *Counters) drop(reason DropReason, n uint64) {
	if c.Drops == nil {
		c.Drops = map[DropReason]uint64{}
	}
	c.Drops[reason] += n
}

// RequestConfig implements [common.ConfigRequester].
func (c *Client) RequestConfig(transport common.Link, mode common.Mode, listener common.ConfigListener) {
	name := transport.Name()
	c.mu.Lock()
	defer c.mu.Unlock()
	knownMode := mode == common.Stateless || mode == common.Stateful
	if c.stopped || !knownMode {
		return
	}
	l := c.links[name]
	if l == nil {
		l = newLink(c, name, transport, listener)
		c.links[name] = l
		l.machine.prefersPrefix = c.pendingPrefer[name]
		l.machine.subnets.wanted = c.subnets
		delete(c.pendingPrefer, name)
	}
	// A stack may call for every Router Advertisement, so repeats queue nothing.
	if mode > l.requested {
		l.requested = mode
		l.postUnlessStopping(func(m *machine) { m.start(mode, l.attachment(), l.saved()) })
	}
}

// PreferPrefix implements [common.PrefixRequester]. While a link prefers a
// prefix, the client asks for one whatever the mode, and for addresses only if
// [Config.Addresses] is set. Leases that are no longer wanted run out.
func (c *Client) PreferPrefix(name string, prefer bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if l := c.links[name]; l == nil {
		c.pendingPrefer[name] = prefer
	} else {
		l.postUnlessStopping(func(m *machine) { m.preferPrefix(prefer, l.saved()) })
	}
}

// LinkChanged implements [common.ConfigRequester].
func (c *Client) LinkChanged(name string, up bool) {
	c.postTo(name, func(l *link, m *machine) { m.linkChanged(up, l.attachment()) })
}

// OnLinkPrefixesChanged implements [common.RefreshRequester]. The client sends a
// Renew if it holds a prefix, a Confirm if it holds only addresses, and otherwise
// an Information-request: at most one in 30 seconds, and later rather than never.
func (c *Client) OnLinkPrefixesChanged(name string) {
	c.postTo(name, func(_ *link, m *machine) { m.onLinkPrefixesChanged() })
}

// AddressConflict implements [common.ConfigRequester]: the address is declined.
func (c *Client) AddressConflict(name string, addr netip.Addr) {
	c.postTo(name, func(_ *link, m *machine) { m.declineOrRelease(addr, LeaseDeclined) })
}

// AddressRemoved implements [common.ConfigRequester]: the address is released,
// and none is asked for in its place until the link changes.
func (c *Client) AddressRemoved(name string, addr netip.Addr) {
	c.postTo(name, func(_ *link, m *machine) { m.declineOrRelease(addr, LeaseReleased) })
}

// Renew makes every link ask its server now, as if T1 or the refresh time had
// passed. A link that is already waiting for an answer to a Solicit, Renew, Rebind
// or Information-request starts that exchange afresh. Renew does not wait.
func (c *Client) Renew() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.postToAll((*machine).renew)
}

// CheckClock makes every link notice now if the computer has slept, or the date
// has been set. Timers stand still in a sleep, so otherwise a link notices only at
// its next packet, timer or call. It then takes the time off its leases, and
// confirms them. A program that may sleep calls this every few seconds, or on waking.
func (c *Client) CheckClock() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.postToAll(func(*machine) {})
}

// SetSubnets changes [Config.Subnets] for every link. Lowering it gives no prefix
// back, since any of them may be in use.
func (c *Client) SetSubnets(n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.subnets = n
	c.postToAll(func(m *machine) { m.setSubnets(n) })
}

// postToAll needs c.mu.
func (c *Client) postToAll(input func(*machine)) {
	for _, l := range c.links {
		l.postUnlessStopping(input)
	}
}

func (c *Client) postTo(name string, input func(*link, *machine)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if l := c.links[name]; l != nil {
		l.postUnlessStopping(func(m *machine) { input(l, m) })
	}
}

func (c *Client) bindings(name string) []Binding {
	c.storeMu.Lock()
	defer c.storeMu.Unlock()
	return c.saved.Links[name]
}

func (c *Client) save(name string, bindings []Binding) error {
	c.storeMu.Lock()
	defer c.storeMu.Unlock()
	c.saved = c.saved.withLink(name, bindings, c.readClocks().date)
	return c.config.Store.Save(c.saved)
}
