package server

import (
	"log/slog"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// fullPipe is an output that nobody reads.
type fullPipe chan struct{}

func (p fullPipe) Write(b []byte) (int, error) {
	<-p
	return len(b), nil
}

func TestStuckLoggerStopsNothing(t *testing.T) {
	run(t, oneLink(), func(t *testing.T, l *lab) {
		pipe := make(fullPipe)
		defer close(pipe)
		l.config.Logger = slog.New(slog.NewTextHandler(pipe, &slog.HandlerOptions{Level: slog.LevelDebug}))
		l.restart()
		p := l.peer()
		for range 1100 {
			p.write([]byte{0})
			time.Sleep(time.Millisecond)
		}
		p.get(na)
		require.NotZero(t, l.Counters().Drops["log_limit"])
		requireClosesSoon(t, l)
	})
}

func TestStuckReceiverDoesNotHoldClose(t *testing.T) {
	run(t, oneLink(), func(t *testing.T, l *lab) {
		stuck := make(chan struct{})
		defer close(stuck)
		l.config.OnEvent = func(Event) { <-stuck }
		l.restart()
		l.peer().get(na)
		requireClosesSoon(t, l)
	})
}

func requireClosesSoon(t *testing.T, l *lab) {
	t.Helper()
	closed := make(chan error, 1)
	go func() { closed <- l.Close() }()
	select {
	case err := <-closed:
		require.NoError(t, err)
	case <-time.After(3 * time.Second):
		t.Fatal("Close hangs")
	}
}
