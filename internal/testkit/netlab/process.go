package netlab

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"time"
)

// Process is a program that runs in a [Namespace].
type Process struct {
	t      T
	cmd    *exec.Cmd
	exited chan struct{}
	err    error // set before exited closes

	output, stdout transcript
	skipped        int // bytes of output that WaitFor ignores
}

// Start runs a program, which must stay in the foreground, in the namespace's
// root directory. The test is skipped if it is not installed. When the test
// ends the program is killed, and on failure its output is logged. To give it
// variables, start "env".
func (ns *Namespace) Start(program string, args ...string) *Process {
	ns.t.Helper()
	p := ns.start(program, args)
	ns.t.Cleanup(func() {
		p.Kill()
		if ns.t.Failed() {
			ns.t.Logf("output of %s:\n%s", p.cmd, p.output.tail())
		}
	})
	return p
}

// Try runs a program to its end, for at most [Patience], and returns its
// standard output. An error includes all that it printed.
func (ns *Namespace) Try(program string, args ...string) (string, error) {
	ns.t.Helper()
	p := ns.start(program, args)
	if err := p.Wait(Patience); err != nil {
		return p.Stdout(), fmt.Errorf("%s: %w\n%s", p.cmd, err, p.output.tail())
	}
	return p.Stdout(), nil
}

// Run is like [Namespace.Try], and fails the test unless the program succeeds.
func (ns *Namespace) Run(program string, args ...string) string {
	ns.t.Helper()
	stdout, err := ns.Try(program, args...)
	check(ns.t, "run", err)
	return stdout
}

func (ns *Namespace) start(program string, args []string) *Process {
	ns.t.Helper()
	p := &Process{t: ns.t, cmd: exec.Command(Require(ns.t, program), args...), exited: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = io.MultiWriter(&p.stdout, &p.output), &p.output
	p.cmd.SysProcAttr = childAttributes()
	p.cmd.WaitDelay = 20 * time.Second // in case a daemon has escaped with the pipes
	started := make(chan struct{})
	go func() {
		defer close(p.exited)
		// The thread stays until the program ends, since its death is the signal.
		p.err = ns.DoPrivate(func() error {
			if err := p.cmd.Start(); err != nil {
				return err
			}
			close(started)
			reapGroup(p.cmd.Process.Pid)
			return p.cmd.Wait()
		})
	}()
	select {
	case <-started:
	case <-p.exited:
		if p.cmd.Process == nil {
			ns.t.Fatalf("start %s: %v", program, p.err)
		}
	}
	return p
}

// PID returns the program's process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Output returns what the program has printed, on both streams.
func (p *Process) Output() string { return p.output.String() }

// Stdout returns what the program has printed on standard output alone.
func (p *Process) Stdout() string { return p.stdout.String() }

// SkipOutput makes WaitFor ignore all that has been printed so far.
func (p *Process) SkipOutput() { p.skipped = len(p.Output()) }

// WaitFor waits until the output matches a regular expression, in which ^ and $
// match at each line, and returns the match and its groups. It fails the test
// if the time runs out or the program ends first.
func (p *Process) WaitFor(pattern string, timeout time.Duration) []string {
	p.t.Helper()
	re := regexp.MustCompile("(?m)" + pattern)
	deadline := time.After(timeout)
	for ended := false; ; {
		grown := p.output.nextWrite()
		if match := re.FindStringSubmatch(p.Output()[p.skipped:]); match != nil {
			return match
		}
		if ended {
			p.t.Fatalf("%s ended (%v) without printing %q", p.cmd.Path, p.cmd.ProcessState, pattern)
		}
		select {
		case <-grown:
		case <-p.exited:
			ended = true
		case <-deadline:
			p.t.Fatalf("%s did not print %q within %v", p.cmd.Path, pattern, timeout)
		}
	}
}

// Signal sends a signal to the program, if it is still running.
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(signal); !errors.Is(err, os.ErrProcessDone) {
		check(p.t, "signal "+p.cmd.Path, err)
	}
}

// Wait waits for the program to end, and returns an [exec.ExitError] unless it
// succeeded. If the time runs out it kills the program, and says so.
func (p *Process) Wait(timeout time.Duration) error {
	select {
	case <-p.exited:
		return p.err
	case <-time.After(timeout):
		p.Kill()
		return fmt.Errorf("killed after %v: %w", timeout, os.ErrDeadlineExceeded)
	}
}

// Stop asks the program to end, with SIGTERM, and waits.
func (p *Process) Stop() error {
	p.t.Helper()
	p.awaitRest()
	p.Signal(syscall.SIGTERM)
	// Dibbler misses a signal that comes just before it goes to sleep.
	select {
	case <-p.exited:
	case <-time.After(Patience / 4):
		p.Signal(syscall.SIGTERM)
	}
	return p.Wait(Patience)
}

// awaitRest waits a little for the program to sleep and fall silent. Dibbler logs
// from its signal handler, which can hang if it interrupts the logging.
func (p *Process) awaitRest() {
	for range 50 {
		before := len(p.Output())
		time.Sleep(20 * time.Millisecond)
		stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.PID()))
		if err != nil || strings.Contains(string(stat), ") S ") && len(p.Output()) == before {
			return
		}
	}
}

// Kill ends the program as a crash would, and waits.
func (p *Process) Kill() {
	p.Signal(os.Kill)
	<-p.exited
}

// maxTranscript caps what is kept of a program's output. The rest is dropped.
const maxTranscript = 64 << 20

// transcript collects output while others read it.
type transcript struct {
	mu    sync.Mutex
	text  strings.Builder
	grown chan struct{}
}

func (s *transcript) Write(b []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.text.Write(b[:min(len(b), maxTranscript-s.text.Len())])
	if s.grown != nil {
		close(s.grown)
		s.grown = nil
	}
	return len(b), nil
}

// nextWrite returns a channel that the next Write closes.
func (s *transcript) nextWrite() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.grown == nil {
		s.grown = make(chan struct{})
	}
	return s.grown
}

func (s *transcript) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

// tail returns as much of the end as is worth logging.
func (s *transcript) tail() string {
	text := s.String()
	return text[max(0, len(text)-16<<10):]
}
