package wiretest

import (
	"cmp"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

// SettleTime is enough for any address to pass DAD: a random delay and a probe.
const SettleTime = 2 * time.Second

// Lab is a host, and one of its links.
type Lab struct {
	*Link
	Host   *sixstack.Host
	Device *Device

	events *eventLog
}

type eventLog struct {
	sync.Mutex
	details []stack.Detail
}

func (log *eventLog) add(e stack.Event) {
	log.Lock()
	defer log.Unlock()
	log.details = append(log.details, e.Detail)
}

// Run calls body in virtual time, with a host that has just started on eth0.
func Run(t *testing.T, cfg sixstack.Config, body func(*testing.T, *Lab)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { body(t, NewLab(t, tun.Info{}, cfg)) })
}

// NewLab starts a host that closes with the test. Its Seed defaults to 1.
func NewLab(t testing.TB, info tun.Info, cfg sixstack.Config) *Lab {
	t.Helper()
	l := &Lab{events: new(eventLog)}
	l.Link, l.Device = NewLink(t, info)
	cfg.Seed = cmp.Or(cfg.Seed, 1)
	if cfg.OnEvent == nil {
		cfg.OnEvent = l.events.add
	}
	var err error
	l.Host, err = sixstack.Open(l.Device, cfg)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, l.Host.Close()) })
	return l
}

// NewStackLab is like NewLab for a bare stack, such as a router. Its Host has
// no DHCPv6 client, and resolves no names.
func NewStackLab(t testing.TB, cfg stack.Config, eth0 stack.InterfaceConfig) *Lab {
	t.Helper()
	cfg.Seed = cmp.Or(cfg.Seed, 1)
	l := &Lab{Host: &sixstack.Host{Stack: stack.New(cfg)}, events: new(eventLog)}
	t.Cleanup(func() { require.NoError(t, l.Host.Close()) })
	l.Host.Subscribe(l.events.add)
	l.Link, l.Device = NewLink(t, tun.Info{})
	_, err := l.Host.AddInterface(l.Device, eth0)
	require.NoError(t, err)
	return l
}

// AddLink gives the host another interface, and returns the lab as seen there.
func (l *Lab) AddLink(info tun.Info, cfg stack.InterfaceConfig) *Lab {
	l.t.Helper()
	other := *l
	other.Link, other.Device = NewLink(l.t, info)
	_, err := l.Host.AddInterface(other.Device, cfg)
	require.NoError(l.t, err)
	return &other
}

// Boot makes the nodes [Link.Alive], lets the host's first addresses pass DAD,
// and forgets the packets of that.
func (l *Lab) Boot(nodes ...Node) {
	for _, n := range nodes {
		l.Alive(n)
	}
	l.Sleep(SettleTime)
	l.Forget()
}

// Advertise sends a router's advertisement to all nodes, with its MAC address,
// and lets new addresses pass DAD.
func (l *Lab) Advertise(router Node, ra RA, options ...Option) {
	l.Send(router.RouterAdvert(AllNodes(), ra, append([]Option{SourceMAC(router.MAC)}, options...)...))
	l.Sleep(SettleTime)
}

// State returns the snapshot of this link's interface.
func (l *Lab) State() stack.InterfaceState {
	synctest.Wait()
	for _, state := range l.Host.Snapshot() {
		if state.Name == l.Device.info.Name {
			return state
		}
	}
	panic("an interface is never removed")
}

// Address returns the host's first address in a prefix, or the zero value.
func (l *Lab) Address(prefix string) nd.Address {
	for _, a := range l.State().Addresses {
		if netip.MustParsePrefix(prefix).Contains(a.Addr) {
			return a
		}
	}
	return nd.Address{}
}

// In returns the host as a node, at its address in a prefix.
func (l *Lab) In(prefix string) Node {
	l.t.Helper()
	a, mac := l.Address(prefix), l.State().MAC
	require.True(l.t, a.Addr.IsValid(), "the host has no address in %s", prefix)
	return Node{MAC: mac[:], Addr: a.Addr}
}

// Self returns the host as a node, at its link-local address.
func (l *Lab) Self() Node {
	l.t.Helper()
	return l.In("fe80::/64")
}

// Drops returns one of the host's drop counters.
func (l *Lab) Drops(reason string) int {
	synctest.Wait()
	return int(l.Host.Counters().Drops[reason])
}

// Events returns the host's events of one type so far, unless the test set an
// OnEvent of its own.
func Events[T stack.Detail](l *Lab) (found []T) {
	synctest.Wait()
	l.events.Lock()
	defer l.events.Unlock()
	for _, d := range l.events.details {
		if e, ok := d.(T); ok {
			found = append(found, e)
		}
	}
	return found
}
