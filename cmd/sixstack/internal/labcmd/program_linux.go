package labcmd

import (
	"errors"
	"os"
	"runtime"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// hangupPatience is how long a shell has to save its history.
	hangupPatience = 2 * time.Second
	// sameKey is how long a forwarded signal waits for the copy that the keyboard would send.
	sameKey = 200 * time.Millisecond
)

// program is the process ID of the user's shell or command.
type program int

// startProgram passes on the capabilities that concern the lab's network, so that
// ip, tcpdump and a server on port 80 work, but not the one that mounts.
func startProgram(args, env []string) (program, error) {
	path, err := findProgram(args[0])
	if err != nil {
		return 0, err
	}
	runtime.LockOSThread() // capabilities belong to a thread
	defer runtime.UnlockOSThread()
	if err := unix.Prctl(unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_LOWER, unix.CAP_SYS_ADMIN, 0, 0); err != nil {
		return 0, os.NewSyscallError("drop a capability", err)
	}
	pid, err := syscall.ForkExec(path, args, &syscall.ProcAttr{Env: env, Files: []uintptr{0, 1, 2}})
	if err != nil {
		return 0, cannotRun(args[0], err)
	}
	return program(pid), nil
}

// signal may come too late, and then wait is about to return.
func (p program) signal(s os.Signal) { _ = syscall.Kill(int(p), s.(syscall.Signal)) }

// supervise waits for the program to end, and returns its [Exit].
func (p program) supervise(signals signalSources, shell bool) error {
	ended := make(chan error, 1)
	go func() { ended <- p.wait(shell) }()
	if shell {
		return p.superviseShell(signals, ended)
	}
	// The keyboard signals the whole job, so the command has had what both of our
	// processes get. It should not get that twice.
	copies, waiting := map[os.Signal]int{}, make(chan os.Signal)
	for {
		select {
		case err := <-ended:
			return err
		case s := <-signals.direct:
			copies[s]++
		case s := <-signals.forwarded:
			if s == syscall.SIGINT || s == syscall.SIGQUIT {
				time.AfterFunc(sameKey, func() { waiting <- s })
			} else {
				p.signal(s)
			}
		case s := <-waiting:
			if copies[s] > 0 {
				copies[s]--
			} else {
				p.signal(s)
			}
		}
	}
}

// superviseShell ends the lab at any signal to the outer process, which the keyboard
// does not reach. An interactive shell ignores most signals, but not a hangup.
func (p program) superviseShell(signals signalSources, ended <-chan error) error {
	select {
	case err := <-ended:
		return err
	case s := <-signals.forwarded:
		p.signal(syscall.SIGHUP)
		select {
		case <-ended: //nolint:errcheck // The signal decides the exit code.
		case <-time.After(hangupPatience):
		}
		return Exit{Code: exitSignalled + int(s.(syscall.Signal))}
	}
}

// wait also reaps the orphans, as process 1 must.
func (p program) wait(shell bool) error {
	for {
		var status syscall.WaitStatus
		pid, err := syscall.Wait4(-1, &status, syscall.WUNTRACED, nil)
		switch {
		case errors.Is(err, syscall.EINTR):
		case err != nil:
			return os.NewSyscallError("wait", err)
		case pid != int(p):
		case status.Exited():
			return Exit{Code: status.ExitStatus()}
		case status.Signaled():
			return Exit{Code: exitSignalled + int(status.Signal())}
		case shell: // it has suspended itself, and nobody else could wake it
			p.signal(syscall.SIGCONT)
		}
	}
}
