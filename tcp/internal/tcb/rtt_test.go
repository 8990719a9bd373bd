package tcb

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const ms = time.Millisecond

func TestRTOFollowsRFC6298(t *testing.T) {
	var r rttEstimator
	r.sample(1, 800*ms)
	require.Equal(t, 2400*ms, r.rto())
	r.sample(2, 1600*ms) // SRTT 900, RTTVAR 500
	require.Equal(t, 2900*ms, r.rto())
	require.Equal(t, time.Minute, r.doubled(16))
}
