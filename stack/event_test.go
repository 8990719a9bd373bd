package stack_test

import (
	"encoding/json"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

func TestASlowSubscriberStallsNothing(t *testing.T) {
	wiretest.Run(t, sixstack.Config{}, func(t *testing.T, lab *wiretest.Lab) {
		const sent = 1500
		peer, router := wiretest.NewNode(1), wiretest.NewRouter(2)
		lab.Boot(peer)
		lab.Send(peer.Echo(lab.Self(), ""))
		awake, heard := make(chan struct{}), 0
		cancel := lab.Host.Subscribe(func(stack.Event) {
			<-awake
			lab.Host.Snapshot() // a subscriber may call the stack
			heard++
		})
		for range sent {
			lab.Send(router.RouterAdvert(wiretest.AllNodes(), wiretest.RA{}), peer.Echo(lab.Self(), ""))
			lab.Expect(0, wiretest.EchoReply)
		}
		require.Len(t, wiretest.Events[nd.RouterEvent](lab), sent, "another subscriber loses nothing")
		close(awake)
		lost := lab.Drops("event.queue_limit")
		require.InDelta(t, 1024, heard, 1)
		require.Equal(t, sent, heard+lost)

		cancel()
		lab.Send(router.RouterAdvert(wiretest.AllNodes(), wiretest.RA{}))
		require.Equal(t, sent, heard+lost)
	})
}

func TestAStuckSubscriberDoesNotHoldClose(t *testing.T) {
	stuck := sixstack.Config{OnEvent: func(stack.Event) { time.Sleep(time.Hour) }, DADProbes: -1}
	wiretest.Run(t, stuck, func(t *testing.T, lab *wiretest.Lab) {
		require.NoError(t, lab.Host.Close())
		require.LessOrEqual(t, lab.Now(), time.Second)
		time.Sleep(24 * time.Hour) // for the subscriber to finish
	})
}

func TestEventsTellAnAddressLife(t *testing.T) {
	wiretest.Run(t, sixstack.Config{}, func(t *testing.T, lab *wiretest.Lab) {
		lab.Boot()
		var lines []string
		lab.Host.Subscribe(func(e stack.Event) {
			line, err := json.Marshal(e)
			require.NoError(t, err)
			lines = append(lines, string(line))
		})
		lab.Advertise(wiretest.NewRouter(1), wiretest.RA{}, wiretest.Prefix("2001:db8::/64", wiretest.Autonomous, time.Hour, time.Minute))
		time.Sleep(time.Hour)
		synctest.Wait()
		var states []nd.AddressState
		for _, e := range wiretest.Events[nd.AddressEvent](lab) {
			if e.Origin == nd.SLAAC {
				states = append(states, e.State)
			}
		}
		require.Equal(t, []nd.AddressState{nd.Tentative, nd.Preferred, nd.Deprecated, nd.Invalid}, states)
		require.Regexp(t, `^{"time":"2000-01-01T01:00:02Z","interface":"eth0","kind":"address","message":"slaac address .* is invalid: .*","detail":{"addr":"2001:db8::`, lines[len(lines)-1])
	})
}
