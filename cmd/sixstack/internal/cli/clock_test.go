package cli

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

type clockChecks struct{ atomic.Int32 }

func (c *clockChecks) CheckClock() { c.Add(1) }

func TestTheClockIsWatchedUntilStop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var checks clockChecks
		stop := WatchClock(&checks)
		time.Sleep(16 * time.Second)
		stop()
		time.Sleep(time.Minute)
		require.EqualValues(t, 3, checks.Load())
	})
}
