package server

import (
	"fmt"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/internal/testkit/linktest"
)

// watchedLink counts how often its addresses are read, and can be without any.
type watchedLink struct {
	common.Link
	reads *atomic.Int64
	bare  atomic.Bool
}

func (l *watchedLink) Addrs() []netip.Addr {
	if l.reads.Add(1); l.bare.Load() {
		return nil
	}
	return l.Link.Addrs()
}

func TestAMessageCostsTheSameWithManyLinks(t *testing.T) {
	run(t, oneLink(), func(t *testing.T, l *lab) {
		var reads atomic.Int64
		for i := range 1000 {
			l.config.Links = append(l.config.Links, &watchedLink{Link: new(linktest.Network).Attach(fmt.Sprint("vlan", i)), reads: &reads})
		}
		l.restart()
		p := l.peer()
		p.ask(dhcpv6.Solicit, na)
		require.LessOrEqual(t, reads.Swap(0), int64(1000))
		for range 10 {
			time.Sleep(time.Minute)
			p.ask(dhcpv6.Solicit, na)
		}
		require.LessOrEqual(t, reads.Load(), int64(20))
	})
}

func TestOwnAddressIsSparedWhileItIsAbsent(t *testing.T) {
	config := oneLink()
	config.Networks[0].Subnets[0].Pools = []Range{{addr("2001:db8::1"), addr("2001:db8::1")}}
	run(t, config, func(t *testing.T, l *lab) {
		link := &watchedLink{Link: l.link, reads: new(atomic.Int64)}
		l.config.Links = []common.Link{link}
		l.restart()
		require.Empty(t, granted(l.peer().ask(dhcpv6.Request, na)))
		link.bare.Store(true)
		time.Sleep(time.Minute)
		l.reload(config)
		require.Empty(t, granted(l.peer().ask(dhcpv6.Request, na)))
	})
}
