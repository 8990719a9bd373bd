package agenda

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

type task struct {
	place Place
	run   func()
}

func (t *task) Place() *Place { return &t.place }
func (t *task) Run()          { t.run() }

func TestTasksRunByTimeAndThenInTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var a Agenda
		var ran []string
		start := time.Now()
		repeating := func(name string, times int) *task {
			k := new(task)
			k.run = func() {
				ran = append(ran, fmt.Sprint(name, " ", time.Since(start)))
				if times--; times > 0 {
					a.Add(k, 0)
				}
			}
			return k
		}
		moved, removed := repeating("moved", 1), repeating("removed", 1)
		a.Add(moved, time.Hour)
		a.Add(removed, time.Second)
		a.Add(repeating("x", 2), 2*time.Second)
		a.Add(repeating("y", 2), 2*time.Second)
		a.Add(repeating("paused", 1), 4*time.Second)
		a.Add(moved, time.Second)
		require.True(t, a.Remove(removed))
		require.False(t, a.Remove(removed))
		time.Sleep(3 * time.Second)
		a.Pause(2 * time.Second)
		time.Sleep(2 * time.Hour)
		a.Close()
		require.Equal(t, []string{"moved 1s", "x 2s", "y 2s", "x 2s", "y 2s", "paused 5s"}, ran)
	})
}

func TestPreemptDoesNotJumpTheQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var a Agenda
		mine, slow := &task{run: t.Fail}, &task{run: func() { time.Sleep(time.Minute) }}
		a.Add(slow, time.Second)
		a.Add(mine, 2*time.Second)
		require.True(t, a.Preempt(mine), "nothing is due")
		time.Sleep(10 * time.Second)
		require.False(t, a.Preempt(mine))

		start := time.Now()
		a.Add(mine, 0)
		a.Close()
		require.Equal(t, 51*time.Second, time.Since(start), "Close waits for the task that runs")
		a.Add(mine, 0)
		synctest.Wait()
	})
}
