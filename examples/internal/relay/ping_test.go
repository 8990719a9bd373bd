package relay

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func (l *lab) ping() error { return l.pingWithin(time.Minute) }

func (l *lab) pingWithin(patience time.Duration) error {
	ctx, cancel := context.WithTimeout(l.Context(), patience)
	defer cancel()
	_, err := l.client.Ping(ctx, l.destination, make([]byte, 3000))
	return err
}

func TestPingIsAnsweredOnlyIfTheServerAnswers(t *testing.T) {
	inBothFamilies(t, func(l *lab) {
		l.relay(Config{})
		require.NoError(l, l.ping())
		require.NoError(l, l.server.Close())
		require.ErrorIs(l, l.ping(), context.DeadlineExceeded)
	})
}

func TestUnansweredPingsAreLimited(t *testing.T) {
	inBothFamilies(t, func(l *lab) {
		sent := make(chan struct{}, 10)
		l.relay(Config{MaxFlows: 2, Ping: func(ctx context.Context, _ string, _ []byte) error {
			sent <- struct{}{}
			<-ctx.Done()
			return ctx.Err()
		}})
		for range 4 {
			require.Error(l, l.pingWithin(time.Millisecond))
		}
		require.Len(l, sent, 2)
		time.Sleep(pingTimeout)
		require.Error(l, l.pingWithin(time.Millisecond))
		require.Len(l, sent, 3)
	})
}
