package interop_test

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

// attentiveClerk is a clerk with the optional methods.
type attentiveClerk struct{ clerk }

func (c *attentiveClerk) OnLinkPrefixesChanged(link string) { c.calls <- link + " renumbered" }
func (c *attentiveClerk) PreferPrefix(string, bool)         {}

// clerkLab is a host whose requester is an attentiveClerk.
type clerkLab struct {
	*attentiveClerk
	stack      *stack.Stack
	wire       *wiretest.Link
	setCarrier func(bool)
}

func newClerkLab(t *testing.T) clerkLab {
	c := &attentiveClerk{clerk{calls: make(chan string, 16)}}
	s := stack.New(stack.Config{Requester: c, Seed: 1})
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	wire, device := wiretest.NewLink(t, tun.Info{})
	_, err := s.AddInterface(device, stack.InterfaceConfig{DHCP: stack.DHCPStateful})
	require.NoError(t, err)
	wire.Sleep(wiretest.SettleTime)
	require.Equal(t, []string{"eth0 wants stateful"}, c.heard())
	return clerkLab{c, s, wire, device.SetCarrier}
}

// advertise returns the calls that the requester gets for it.
func (l clerkLab) advertise(prefixes ...wiretest.Option) []string {
	l.wire.Send(wiretest.NewRouter(1).RouterAdvert(wiretest.AllNodes(), wiretest.RA{Lifetime: time.Hour}, prefixes...))
	l.wire.Sleep(wiretest.SettleTime)
	return l.heard()
}

func TestRequesterHearsOfRenumbering(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newClerkLab(t)
		const both = wiretest.OnLink | wiretest.Autonomous
		const third = "2001:db8:3::/64"
		renumbered := []string{"eth0 renumbered"}
		require.Empty(t, l.advertise(wiretest.Prefix(oldPrefix, both, day, day)), "the first is no change")
		require.Empty(t, l.advertise(wiretest.Prefix(oldPrefix, both, day, time.Hour)))
		require.Empty(t, l.advertise())
		require.Equal(t, renumbered, l.advertise(wiretest.Prefix(newPrefix, both, day, day)), "added")
		require.Equal(t, renumbered, l.advertise(wiretest.Prefix(oldPrefix, both, day, 0)), "deprecated")
		require.Empty(t, l.advertise(wiretest.Prefix(oldPrefix, both, 0, 0)))
		require.Equal(t, renumbered, l.advertise(wiretest.Prefix(third, wiretest.OnLink, day, day)), "added, without SLAAC")
		require.Equal(t, renumbered, l.advertise(wiretest.Prefix(third, wiretest.OnLink, 0, 0)), "withdrawn")

		l.setCarrier(false)
		l.setCarrier(true)
		l.wire.Sleep(wiretest.SettleTime)
		require.Equal(t, []string{"eth0 up false", "eth0 up true"}, l.heard())
		require.Equal(t, renumbered, l.advertise(wiretest.Prefix(third, both, day, day)), "the router has restarted")
	})
}

func TestHostAvoidsAnExcludedPrefix(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newClerkLab(t)
		const pFlag = 0x10
		l.advertise(wiretest.Prefix(oldPrefix, pFlag|wiretest.Autonomous, day, day))
		rejected := func() (all []string) {
			for _, r := range l.stack.Snapshot()[0].Routes {
				if r.Reject {
					all = append(all, r.Prefix.String())
				}
			}
			return all
		}
		delegated := common.Prefix{Prefix: netip.MustParsePrefix("2001:db8:100::/62")}
		l.listener.Configured("eth0", common.Config{Prefixes: []common.Prefix{delegated}})
		require.Equal(t, []string{"2001:db8:100::/62"}, rejected())

		delegated.Excluded = netip.MustParsePrefix("2001:db8:100::/64")
		l.listener.Configured("eth0", common.Config{Prefixes: []common.Prefix{delegated}})
		require.ElementsMatch(t, []string{"2001:db8:100:1::/64", "2001:db8:100:2::/63"}, rejected())
		addrs := l.stack.Snapshot()[0].Addresses
		require.Len(t, addrs, 2)
		require.True(t, netip.MustParsePrefix("2001:db8:100:1::/64").Contains(addrs[1].Addr), addrs[1].Addr)

		l.listener.Configured("eth0", common.Config{})
		require.Empty(t, rejected())
	})
}
