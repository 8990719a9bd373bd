package client_test

import (
	"context"
	"fmt"
	"runtime"
	"testing"
	"time"
	"weak"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
)

// forgetLink gives the client three seconds, and returns how many it took.
func (r *rig) forgetLink(name string) <-chan time.Duration {
	took, start := make(chan time.Duration, 1), time.Now()
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), 3*sec)
		defer cancel()
		if err := r.client.ForgetLink(ctx, name); err != nil {
			r.Error(err)
		}
		took <- time.Since(start)
	}()
	return took
}

func TestForgetLinkReleases(t *testing.T) {
	t.Run("answered", func(t *testing.T) {
		run(t, client.Config{Prefixes: 1}, func(r *rig) {
			r.bind(usual)
			took := r.forgetLink("eth0")
			m := r.expect(release)
			require.ElementsMatch(r, []string{addr1, prefix1}, m.names())
			r.answer(serverA, m)
			require.Zero(r, <-took)
			r.wantHeld()
			r.quiet(day)

			r.forget()
			r.bind(usual) // The name and the port are free again.
		})
	})
	t.Run("unanswered, and with calls meanwhile", func(t *testing.T) {
		run(t, client.Config{}, func(r *rig) {
			r.bind(usual)
			took := r.forgetLink("eth0")
			first := r.expect(release)
			again := r.forgetLink("eth0")
			r.client.PreferPrefix("eth0", true)
			r.client.LinkChanged("eth0", true)
			require.NoError(r, r.client.Stop(context.Background()))
			require.Equal(r, 3*sec, <-took)
			require.Equal(r, 3*sec, <-again)
			for _, m := range r.serve(day, silent) {
				require.Equal(r, first.TransactionID, m.TransactionID, "nothing but the one Release")
			}
		})
	})
}

func TestForgottenLinkKeepsWhatItDidNotRelease(t *testing.T) {
	for _, keep := range []bool{false, true} {
		run(t, client.Config{KeepLease: keep}, func(r *rig) {
			r.bind(usual)
			if !keep {
				r.client.LinkChanged("eth0", false)
			}
			require.Zero(r, <-r.forgetLink("eth0"))
			r.quiet(time.Minute)
			r.forget()
			r.start(common.Stateful)
			r.answer(serverA, r.expect(confirm))
			r.wantHeld(addr1)
		})
	}
}

func TestForgottenLinksLeaveNothing(t *testing.T) {
	store := new(client.MemoryStore)
	run(t, client.Config{Store: store, KeepLease: true}, func(r *rig) {
		type lentLink struct{ common.Link }
		var first weak.Pointer[lentLink]
		for n := range 5 {
			name := fmt.Sprint("eth", n+1)
			r.link = r.network.Attach(name)
			lent := &lentLink{r.link}
			if n == 0 {
				first = weak.Make(lent)
			}
			r.client.RequestConfig(lent, common.Stateful, r)
			r.serve(time.Minute, usual)
			<-r.forgetLink(name)
			r.quiet(time.Hour)
		}
		runtime.GC()
		require.Nil(r, first.Value(), "the client still has the first link")
		saved, err := store.Load()
		require.NoError(r, err)
		require.Len(r, saved.Links, 1, "the leases of the others had run out at the last save")
	})
}
