package client_test

import (
	"os"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
)

func (r *rig) validFor() time.Duration { return time.Until(r.current().Addresses[0].ValidUntil) }

// undate makes a file look as if the first release had written it at a time.
func undate(t *testing.T, path string, modified time.Time) {
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(path, regexp.MustCompile(`,\s*"saved_at": "[^"]*"`).ReplaceAll(data, nil), 0o600))
	require.NoError(t, os.Chtimes(path, modified, modified))
}

// Each run has a clock of its own, and all start at the same time.
func TestClockStepsBetweenRuns(t *testing.T) {
	leaseOnSecondDay := func(t *testing.T) (config client.Config, path string, savedAt time.Time) {
		store, path := openStore(t, "")
		config = client.Config{Store: store, KeepLease: true}
		run(t, config, func(r *rig) {
			time.Sleep(day)
			savedAt = r.bind(usual).at
		})
		return config, path, savedAt
	}
	aDayEarlier := func(r *rig) {
		r.restart()
		r.answer(serverA, r.expect(confirm))
		require.InDelta(r, 3000*sec, r.validFor(), float64(sec))
		r.expectAfter(renew, 0) // Nobody knows how long the client was away.
		r.serve(3000*sec, silent)
		r.wantHeld()
	}
	t.Run("back", func(t *testing.T) {
		config, _, _ := leaseOnSecondDay(t)
		run(t, config, aDayEarlier)
	})
	t.Run("back, with a file that does not say when it was saved", func(t *testing.T) {
		config, path, savedAt := leaseOnSecondDay(t)
		undate(t, path, savedAt)
		run(t, config, aDayEarlier)
	})
	t.Run("back, with such a file that was saved after T1", func(t *testing.T) {
		config, path, savedAt := leaseOnSecondDay(t)
		undate(t, path, savedAt.Add(2000*sec))
		run(t, config, func(r *rig) {
			r.restart()
			r.answer(serverA, r.expect(confirm))
			require.InDelta(r, 1000*sec, r.validFor(), float64(sec))
		})
	})
	t.Run("forward", func(t *testing.T) {
		config, _, _ := leaseOnSecondDay(t)
		run(t, config, func(r *rig) {
			time.Sleep(2 * day)
			r.restart()
			r.expectBetween(solicit, 0, sec)
		})
	})
}

func TestClockStepsWhileRunning(t *testing.T) {
	for _, step := range []time.Duration{day, -day} {
		store := new(client.MemoryStore)
		run(t, client.Config{Store: store, KeepLease: true}, func(r *rig) {
			clocks := new(client.Clocks)
			clocks.Attach(r.client)
			r.bind(usual)
			r.quiet(100 * sec)
			clocks.Step(step)
			r.client.CheckClock()
			r.quiet(400 * sec)
			require.Equal(r, 2500*sec, r.validFor())

			r.kill()
			r.boot()
			clocks.Attach(r.client)
			r.start(common.Stateful)
			r.answer(serverA, r.expect(confirm))
			r.expectBetween(renew, 499*sec, 500*sec)
			require.Equal(r, 2000*sec, r.validFor(), "the store has the new dates")
		})
	}
}

// Virtual time has no monotonic clock, so this test does without. It does not wait.
func TestRestoredLeaseFollowsElapsedTime(t *testing.T) {
	restored := client.FromStore([]client.Binding{{IAs: []client.IA{{Leases: []client.Lease{{ValidUntil: time.Now().Round(0).Add(day)}}}}}})
	require.Contains(t, restored[0].IAs[0].Leases[0].ValidUntil.String(), " m=")
}

func TestComputerSleeps(t *testing.T) {
	sleep := func(d time.Duration, then func(*rig)) {
		run(t, client.Config{}, func(r *rig) {
			clocks := new(client.Clocks)
			clocks.Attach(r.client)
			r.bind(usual)
			clocks.Sleep(d)
			then(r)
		})
	}
	sleep(600*sec, func(r *rig) {
		r.client.CheckClock()
		require.Equal(r, 2400*sec, r.validFor())
		r.answer(serverA, r.expectBetween(confirm, 0, sec))
		r.expectBetween(renew, 399*sec, 400*sec)
	})
	sleep(2000*sec, func(r *rig) {
		r.client.LinkChanged("eth0", true)
		r.answer(serverA, r.expectBetween(confirm, 0, sec))
		r.expectAfter(rebind, 0)
	})
	sleep(day, func(r *rig) {
		r.expectBetween(solicit, 1000*sec, 1001*sec) // Nothing tells the client before its own timer.
		r.wantHeld()
	})
}

func TestSleepWhereOnlyTheDateShowsIt(t *testing.T) {
	run(t, client.Config{}, func(r *rig) {
		clocks := &client.Clocks{HideSleep: true}
		clocks.Attach(r.client)
		r.bind(usual)
		clocks.Step(-day)
		r.client.CheckClock()
		require.Equal(r, 3000*sec, r.validFor(), "a step back is no sleep")
		clocks.Sleep(600 * sec)
		r.client.CheckClock()
		require.Equal(r, 2400*sec, r.validFor())
		r.expectBetween(confirm, 0, sec)
	})
}
