//go:build linux

package soak

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

// process is the command, with both its streams in a pipe that can be blocked.
type process struct {
	*netlab.Process
	rig  *rig
	pipe int

	mu      sync.Mutex
	blocked bool
	output  []byte
}

func (r *rig) start(args string) *process {
	program := *binary
	if program == "" {
		program = programs.Sixstack(r.t)
	}
	path := filepath.Join(r.t.TempDir(), "output")
	require.NoError(r.t, unix.Mkfifo(path, 0o600))
	pipe, err := unix.Open(path, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	require.NoError(r.t, err)
	p := &process{rig: r, pipe: pipe}
	r.t.Cleanup(func() {
		if output := p.unblock(); r.t.Failed() {
			output = routine.ReplaceAllString(output, "")
			r.t.Logf("output of %s:\n%s", args, output[max(0, len(output)-16<<10):])
		}
		unix.Close(pipe)
	})
	r.everyTick(p.drain)
	p.Process = r.machine.Start("sh", append([]string{"-c", `exec "$@" >"$0" 2>&1`, path, program}, strings.Fields(args+" --state-dir /var/lib/sixstack")...)...)
	r.t.Cleanup(func() {
		if p.unblock(); r.t.Failed() {
			time.Sleep(time.Second) // for what the command has queued, before it is killed
			p.drain()
		}
	})
	return p
}

// routine matches what the traffic makes a command print.
var routine = regexp.MustCompile(`(?m)^.*(: renewed|relay: ).*\n`)

const filler = "\x00"

func (p *process) drain() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for buffer := make([]byte, 4096); !p.blocked; {
		n, err := unix.Read(p.pipe, buffer)
		if err != nil {
			return
		}
		p.output = append(p.output, bytes.ReplaceAll(buffer[:n], []byte(filler), nil)...)
	}
}

// block fills the pipe, so that the command's next write waits.
func (p *process) block() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.blocked = true
	for _, size := range []int{4096, 1} {
		for err := error(nil); err == nil; {
			_, err = unix.Write(p.pipe, bytes.Repeat([]byte(filler), size))
		}
	}
}

// unblock returns all output so far.
func (p *process) unblock() string {
	p.mu.Lock()
	p.blocked = false
	p.mu.Unlock()
	p.drain()
	p.mu.Lock()
	defer p.mu.Unlock()
	return string(p.output)
}

func (p *process) running() bool {
	_, err := os.Readlink(fmt.Sprintf("/proc/%d/exe", p.PID()))
	return err == nil
}

// usage is what a process holds.
type usage struct{ descriptors, goroutines int }

func (u usage) String() string {
	return fmt.Sprintf("%d descriptors and %d goroutines", u.descriptors, u.goroutines)
}

func (p *process) descriptors() int {
	open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", p.PID()))
	require.NoError(p.rig.t, err)
	return len(open)
}

const metricsAddr = "[::1]:9547"

// goroutinesInMetrics asks without net/http, whose connections are made outside the namespace.
func (p *process) goroutinesInMetrics() int {
	conn := p.rig.machine.Dial("tcp", metricsAddr)
	defer conn.Close()
	_, err := io.WriteString(conn, "GET /metrics HTTP/1.0\r\n\r\n")
	page, failure := io.ReadAll(conn)
	require.NoError(p.rig.t, cmp.Or(err, failure))
	match := regexp.MustCompile(`(?m)^go_goroutines (\d+)$`).FindSubmatch(page)
	require.NotNil(p.rig.t, match, "%s", page)
	n, err := strconv.Atoi(string(match[1]))
	require.NoError(p.rig.t, err)
	return n
}

// goroutinesInDump ends the process. It leaves out the runtime's own goroutines. Those
// that are not waiting may be about to end.
func (p *process) goroutinesInDump() (all, waiting int) {
	p.Signal(syscall.SIGQUIT)
	require.EqualError(p.rig.t, p.Wait(netlab.Patience), "exit status 2")
	_, dump, _ := strings.Cut(p.unblock(), "SIGQUIT")
	runtimes, busy := regexp.MustCompile(`^goroutine 0 |created by runtime\.`), regexp.MustCompile(`^goroutine .*\[runn`)
	for stack := range strings.SplitSeq(dump, "\n\n") {
		if strings.HasPrefix(stack, "goroutine ") && !runtimes.MatchString(stack) {
			if all++; !busy.MatchString(stack) {
				waiting++
			}
		}
	}
	require.NotZero(p.rig.t, waiting, dump)
	return all, waiting
}
