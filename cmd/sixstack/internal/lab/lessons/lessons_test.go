package lessons

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/lab"
	"github.com/sixstack/sixstack/trace"
)

// patience is how long a student may have to wait for what a step promises.
const patience = 2 * time.Minute

// One student goes on as soon as a step has had its effect, and another reads first.
func TestEveryStepShowsWhatItPromises(t *testing.T) {
	for _, l := range readLessons(t) {
		for _, pause := range []time.Duration{3 * time.Second, time.Minute} {
			t.Run(fmt.Sprint(l.title, " with pauses of ", pause), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) { follow(t, l, pause) })
			})
		}
	}
}

func follow(t *testing.T, l lesson, pause time.Duration) {
	var told story
	recorder, err := trace.New(trace.Config{Narration: &told})
	require.NoError(t, err)
	defer recorder.Close()
	network, err := lab.New(recorder, lab.Config{})
	require.NoError(t, err)
	defer network.Close()
	require.NoError(t, network.WaitReady(t.Context()))

	for _, s := range l.steps {
		time.Sleep(pause)
		told.take()
		require.NoError(t, network.Do(t.Context(), s.action), s.text)
		unread, deadline := "", time.Now().Add(patience)
		for _, quote := range s.quotes {
			for unread += told.take(); !strings.Contains(unread, quote); unread += told.take() {
				if time.Now().After(deadline) {
					t.Fatalf("%.3000s\nafter %q, the story above lacks %q, of %q", unread, s.text, quote, s.quotes)
				}
				time.Sleep(time.Second)
			}
			_, unread, _ = strings.Cut(unread, quote)
		}
	}
}

type story struct {
	mu   sync.Mutex
	text strings.Builder
}

func (s *story) Write(b []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(b)
}

// take returns what has been told since the last call.
func (s *story) take() string {
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.text.Reset()
	return s.text.String()
}
