package ingress

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestOnlyAStandingBacklogIsOverload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l Load
		backlogAfter := func(d time.Duration) bool {
			time.Sleep(d)
			l.Backlog()
			return l.Overloaded()
		}
		require.False(t, backlogAfter(0))
		require.False(t, backlogAfter(time.Millisecond))
		require.True(t, backlogAfter(2*time.Millisecond))
		require.False(t, backlogAfter(time.Hour), "a new burst")
		require.True(t, backlogAfter(3*time.Millisecond))
		l.Empty()
		require.False(t, l.Overloaded())
		require.False(t, backlogAfter(3*time.Millisecond))
	})
}
