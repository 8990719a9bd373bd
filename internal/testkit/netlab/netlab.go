// Package netlab builds throw-away networks for tests and benchmarks against
// Linux and real peers.
//
// A [Namespace] is a small machine: a network of its own, and private copies of
// the places where daemons write. It has no name, and lives only through this
// process's descriptors, so that not even a crash leaves it behind.
//
//	ns := netlab.New(t) // skips without root
//	ns.AddTAP("tap0")
//	ns.AddBridge("br0", "tap0")
//	ns.AddAddress("br0", "2001:db8::1/64")
//	ns.StartRadvd(config)
//	device := ns.OpenTAP("tap0", tun.Options{})
//
// Whatever goes wrong fails the test, so few calls return an error, and they
// belong on the test's goroutine.
package netlab

import (
	"errors"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync"
	"time"
)

// Patience bounds the waits that have no time-out of their own. It is long
// because the machine may be busy; nothing waits that long when all is well.
const Patience = 60 * time.Second

// T is the part of testing.TB that a lab needs. [Run] supplies one elsewhere.
type T interface {
	Helper()
	Logf(format string, args ...any)
	Fatalf(format string, args ...any)
	Skipf(format string, args ...any)
	Failed() bool
	Cleanup(func())
}

// Run calls body as if it were a test, cleans up, and returns why it failed or
// was skipped.
func Run(log io.Writer, body func(T)) error {
	r := &runner{log: log}
	r.call(func() { body(r) })
	for f := r.nextCleanup(); f != nil; f = r.nextCleanup() {
		r.call(f)
	}
	return r.err
}

type runner struct {
	log      io.Writer
	mu       sync.Mutex
	err      error
	cleanups []func()
}

// call gives f a goroutine that Fatalf can end.
func (r *runner) call(f func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		f()
	}()
	<-done
}

func (r *runner) nextCleanup() (f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if last := len(r.cleanups) - 1; last >= 0 {
		f, r.cleanups = r.cleanups[last], r.cleanups[:last]
	}
	return f
}

func (r *runner) Helper() {}

func (r *runner) Logf(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	fmt.Fprintln(r.log, fmt.Sprintf(format, args...))
}

func (r *runner) Fatalf(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.err = errors.Join(r.err, fmt.Errorf(format, args...))
	runtime.Goexit()
}

func (r *runner) Skipf(format string, args ...any) { r.Fatalf(format, args...) }

func (r *runner) Failed() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.err != nil
}

func (r *runner) Cleanup(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cleanups = append(r.cleanups, f)
}

// Require returns a program's path, and skips the test if it is not installed.
func Require(t T, program string) string {
	t.Helper()
	for _, candidate := range []string{program, "/usr/sbin/" + program, "/sbin/" + program} {
		if path, err := exec.LookPath(candidate); err == nil {
			path, err = filepath.Abs(path)
			check(t, "find "+program, err)
			return path
		}
	}
	t.Skipf("%s is not installed; .ci/run lists the packages", program)
	return ""
}

// Eventually polls until done returns true, and fails after [Patience].
func Eventually(t T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for %s", Patience, what)
		}
	}
}

func check(t T, what string, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%s: %v", what, err)
	}
}
