package lab

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/trace"
)

// rig is a lab that is ready, with the narration since the last action.
type rig struct {
	*Lab
	t        *testing.T
	recorder *trace.Recorder

	storyMu sync.Mutex
	story   bytes.Buffer
}

func (r *rig) Write(b []byte) (int, error) {
	r.storyMu.Lock()
	defer r.storyMu.Unlock()
	return r.story.Write(b)
}

func withLab(t *testing.T, cfg Config, body func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t}
		var err error
		r.recorder, err = trace.New(trace.Config{Narration: r})
		require.NoError(t, err)
		r.Lab, err = New(r.recorder, cfg)
		require.NoError(t, err)
		defer func() {
			require.NoError(t, r.Close())
			require.NoError(t, r.recorder.Close())
		}()
		ctx, cancel := context.WithTimeout(t.Context(), 7*time.Second)
		defer cancel()
		require.NoError(t, r.WaitReady(ctx))
		body(r)
	})
}

// do carries out an action, and returns what is narrated in the time after it.
func (r *rig) do(a Action, wait time.Duration) string {
	r.t.Helper()
	r.after(0)
	require.NoError(r.t, r.Do(r.t.Context(), a))
	return r.after(wait)
}

func (r *rig) after(wait time.Duration) string {
	time.Sleep(wait)
	synctest.Wait()
	r.storyMu.Lock()
	defer r.storyMu.Unlock()
	story := r.story.String()
	r.story = bytes.Buffer{} // or it would count as the lab's memory
	return story
}

// tells checks that a story has these parts, in this order.
func (r *rig) tells(story string, parts ...string) {
	r.t.Helper()
	rest := story
	for _, part := range parts {
		var found bool
		if _, rest, found = strings.Cut(rest, part); !found {
			r.t.Fatalf("%s\nthe story above lacks %q, of %q", story[max(len(story)-3000, 0):], part, parts)
		}
	}
}

func (r *rig) get(name string) Node {
	r.t.Helper()
	nodes := r.State().Nodes
	at := slices.IndexFunc(nodes, func(n Node) bool { return n.Name == name })
	require.GreaterOrEqual(r.t, at, 0, "no node is named %s", name)
	return nodes[at]
}

// addressOf returns a node's last address of one origin, or the zero value.
func (r *rig) addressOf(name string, origin nd.Origin) Address {
	for _, a := range slices.Backward(r.get(name).Addresses) {
		if a.Origin == origin {
			return a
		}
	}
	return Address{}
}

func (r *rig) reaches(from, to string) {
	r.t.Helper()
	r.tells(r.do(Action{Verb: Ping, Node: from, Target: to, Count: 1}, pingWait), fmt.Sprint(from, " pings ", to), "answered in")
}
