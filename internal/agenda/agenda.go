// Package agenda runs tasks when their time comes, and those that are due together
// in the order in which they were added.
//
// However many tasks an [Agenda] holds, it has one timer, and one goroutine that
// exists only while something is due.
package agenda

import (
	"sync"
	"time"
)

// Task is work that can be on one agenda at a time.
type Task interface {
	// Place returns the same Place at every call.
	Place() *Place
	// Run does the work, and must be brief. The task has left the agenda, and may
	// add itself again.
	Run()
}

// Place is where a task stands. It belongs to the agenda.
type Place struct{ position int32 } // counted from 1

// Agenda is safe for concurrent use. The zero value is empty.
type Agenda struct {
	mu          sync.Mutex
	began       time.Time // all times count from this
	tasks       heap
	pausedUntil time.Duration
	timer       *time.Timer
	ringsAt     time.Duration // zero while the timer is not set
	run         func()        // bound once, so that starting it allocates nothing
	running     bool
	closed      bool
	stopped     chan struct{} // for Close to wait on
}

func (a *Agenda) now() time.Duration {
	if a.run == nil {
		a.began, a.run = time.Now(), a.runDue
	}
	return time.Since(a.began)
}

// Add has a task run after wait, and no longer at any time given before.
func (a *Agenda) Add(task Task, wait time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closed {
		return
	}
	now := a.now()
	a.tasks.remove(task)
	a.tasks.push(task, now+max(wait, 0))
	if !a.running && a.isDueOrSetTimer(now) {
		a.running = true
		go a.run()
	}
}

// Remove reports whether the task was on the agenda. If not, it may be about to run.
func (a *Agenda) Remove(task Task) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.tasks.remove(task)
}

// Preempt reports whether the caller may do a task's work itself without jumping
// the queue: no other task is due, and none is running. It then removes the task.
func (a *Agenda) Preempt(task Task) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.running {
		return false
	}
	if a.tasks.len() > 0 {
		now := a.now()
		otherIsDue := a.tasks.first().task != task && a.tasks.first().at <= now
		if otherIsDue || now < a.pausedUntil {
			return false
		}
		a.tasks.remove(task)
	}
	return true
}

// Pause runs no task for d.
func (a *Agenda) Pause(d time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.pausedUntil = a.now() + d
}

// isDueOrSetTimer only ever moves the timer earlier: it is cheaper to wake once for
// nothing than to follow every change.
func (a *Agenda) isDueOrSetTimer(now time.Duration) bool {
	if a.tasks.len() == 0 {
		return false
	}
	switch at := max(a.tasks.first().at, a.pausedUntil); {
	case at <= now:
		return true
	case a.timer == nil:
		a.timer, a.ringsAt = time.AfterFunc(at-now, a.ring), at
	case a.ringsAt == 0 || at < a.ringsAt:
		a.timer.Reset(at - now)
		a.ringsAt = at
	}
	return false
}

func (a *Agenda) ring() {
	a.mu.Lock()
	alreadyRunning := a.running
	a.ringsAt, a.running = 0, true
	a.mu.Unlock()
	if !alreadyRunning {
		a.runDue()
	}
}

func (a *Agenda) runDue() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for a.isDueOrSetTimer(a.now()) {
		task := a.tasks.first().task
		a.tasks.remove(task)
		a.mu.Unlock()
		task.Run()
		a.mu.Lock()
	}
	a.running = false
	if a.stopped != nil {
		close(a.stopped)
		a.stopped = nil
	}
}

// Close forgets every task, and waits for one that is running. A task must not call it.
func (a *Agenda) Close() {
	a.mu.Lock()
	a.closed = true
	for a.tasks.len() > 0 {
		a.tasks.remove(a.tasks.first().task)
	}
	if a.timer != nil {
		a.timer.Stop()
	}
	if a.running && a.stopped == nil {
		a.stopped = make(chan struct{})
	}
	stopped := a.stopped
	a.mu.Unlock()
	if stopped != nil {
		<-stopped
	}
}
