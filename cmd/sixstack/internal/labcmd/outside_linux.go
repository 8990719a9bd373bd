package labcmd

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// orders are what process 1 is told, in the variable ordersVariable. Its arguments
// are the program to run.
type orders struct {
	Lifetime time.Duration
	// Shell is set if the program is an interactive shell.
	Shell bool
	// Listener is the descriptor of the page's socket. Lifeline is that of a socket
	// pair, with which process 1 first answers: it writes what the system refused,
	// if anything, and shuts down its side. Then it gets a byte for each signal,
	// and the end of the file if the outer process dies.
	Listener, Lifeline int
}

const ordersVariable = "SIXSTACK_LAB_INIT"

// Exit codes, as a shell gives them.
const (
	exitCannotRun = 126
	exitNotFound  = 127
	exitSignalled = 128 // plus the signal's number
)

func (o options) runInNamespaces(ctx context.Context, listener net.Listener) error {
	term, program := foregroundTerminal(), o.command
	if len(program) == 0 {
		if term == nil {
			return noShellError{errors.New("this is not the foreground job of a terminal; start it in one, or name a program: sixstack lab -- COMMAND")}
		}
		program = []string{usersShell()}
	}
	path, err := findProgram(program[0])
	if err != nil {
		return err
	}
	namesAShell := term != nil && len(program) == 1 && isListedShell(path)
	given := orders{Lifetime: o.lifetime, Shell: len(o.command) == 0 || namesAShell}

	signals := takeSignals()
	defer signal.Stop(signals)
	if err := ctx.Err(); err != nil { // one came before that
		return err
	}
	// The kernel sends Pdeathsig when the thread that started the child ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	defer term.restore()
	first, lifeline, err := startInit(given, listener, program)
	if err != nil {
		return err
	}
	defer lifeline.Close()
	return superviseInit(first, lifeline, signals)
}

func superviseInit(first *exec.Cmd, lifeline *os.File, signals <-chan os.Signal) error {
	refusal, _ := io.ReadAll(lifeline) // if it has died, Wait tells
	if len(refusal) > 0 {
		_ = first.Wait() // it has said why it ends
		return explainRefusal(errors.New(string(refusal)), os.DirFS("/"))
	}
	ended := make(chan error, 1)
	go func() { ended <- first.Wait() }()
	for {
		select {
		case err := <-ended:
			return exitOf(err)
		case s := <-signals:
			_, _ = lifeline.Write([]byte{byte(s.(syscall.Signal))}) // process 1 may just have ended
		}
	}
}

// isListedShell reports whether /etc/shells has a program, by any path.
func isListedShell(path string) bool {
	program, _ := os.Stat(path)
	shells, _ := os.ReadFile("/etc/shells")
	return slices.ContainsFunc(strings.Split(string(shells), "\n"), func(line string) bool {
		shell, err := os.Stat(line)
		return err == nil && filepath.Base(line) == filepath.Base(path) && os.SameFile(program, shell) // BusyBox is many programs
	})
}

func usersShell() string {
	if shell, err := exec.LookPath(os.Getenv("SHELL")); err == nil {
		return shell
	}
	return "/bin/sh"
}

// findProgram returns a program's path, or an [Exit].
func findProgram(name string) (string, error) {
	path, err := exec.LookPath(name)
	switch {
	case err == nil, errors.Is(err, exec.ErrDot):
		return path, nil
	case errors.Is(err, exec.ErrNotFound), errors.Is(err, fs.ErrNotExist):
		return "", Exit{exitNotFound, fmt.Errorf("there is no program %q; the lab has those of this computer, so install it or give its path", name)}
	}
	return "", cannotRun(name, errors.Unwrap(err))
}

func cannotRun(name string, err error) error {
	return Exit{exitCannotRun, fmt.Errorf("cannot run %q: %w; name an executable file, or a script that begins with #!", name, err)}
}

func exitOf(err error) error {
	ended, ok := errors.AsType[*exec.ExitError](err)
	if !ok {
		return err
	}
	if status := ended.Sys().(syscall.WaitStatus); status.Signaled() {
		return Exit{exitSignalled + int(status.Signal()), fmt.Errorf("the lab was ended by a signal: %v", status.Signal())}
	}
	return Exit{Code: ended.ExitCode()}
}

// startInit starts this program again, as process 1 of new namespaces. Its two
// descriptors keep their numbers, so that they displace none that the user passes on.
func startInit(given orders, listener net.Listener, program []string) (first *exec.Cmd, lifeline *os.File, err error) {
	socket, err := listener.(*net.TCPListener).SyscallConn()
	if err != nil {
		return nil, nil, err
	}
	if closed := socket.Control(func(fd uintptr) { given.Listener, err = unix.Dup(int(fd)) }); closed != nil || err != nil {
		return nil, nil, errors.Join(closed, err)
	}
	defer unix.Close(given.Listener)
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	unix.CloseOnExec(pair[0])
	lifeline, given.Lifeline = os.NewFile(uintptr(pair[0]), "lifeline"), pair[1]
	defer unix.Close(given.Lifeline)
	text, _ := json.Marshal(given) // numbers and a flag

	for _, who := range identities() {
		first = &exec.Cmd{
			Path: "/proc/self/exe", Args: append([]string{"sixstack-lab"}, program...), Env: append(os.Environ(), ordersVariable+"="+string(text)),
			Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr, SysProcAttr: who.attributes(given.Shell),
		}
		if err = first.Start(); err == nil {
			return first, lifeline, nil
		}
	}
	lifeline.Close()
	return nil, nil, explainRefusal(fmt.Errorf("cannot make namespaces: %w", errors.Unwrap(err)), os.DirFS("/"))
}

// identity maps users and groups to themselves, so that the user and their files
// are the same inside.
type identity struct {
	users, groups []syscall.SysProcIDMap
	everyone      bool
}

// identities returns those to try. Only root may map other users, and needs them
// to reach their files.
func identities() []identity {
	only := func(id int) []syscall.SysProcIDMap {
		return []syscall.SysProcIDMap{{ContainerID: id, HostID: id, Size: 1}}
	}
	own := identity{users: only(os.Geteuid()), groups: only(os.Getegid())}
	if os.Geteuid() != 0 {
		return []identity{own}
	}
	return []identity{{existingIDs("/proc/self/uid_map"), existingIDs("/proc/self/gid_map"), true}, own}
}

func existingIDs(path string) (ranges []syscall.SysProcIDMap) {
	text, _ := os.ReadFile(path) // without it there are no user namespaces, as clone will say
	for line := range strings.Lines(string(text)) {
		var first, outside, size uint32
		if _, err := fmt.Sscan(line, &first, &outside, &size); err == nil {
			ranges = append(ranges, syscall.SysProcIDMap{ContainerID: int(first), HostID: int(first), Size: int(min(size, math.MaxInt32))})
		}
	}
	return ranges
}

func (who identity) attributes(shell bool) *syscall.SysProcAttr {
	return &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWUSER | unix.CLONE_NEWNS | unix.CLONE_NEWNET | unix.CLONE_NEWPID | unix.CLONE_NEWUTS,
		UidMappings: who.users, GidMappings: who.groups, GidMappingsEnableSetgroups: who.everyone,
		// These count only in the new namespaces. Unless ambient, they would end at exec.
		AmbientCaps: []uintptr{unix.CAP_SYS_ADMIN, unix.CAP_NET_ADMIN, unix.CAP_NET_RAW, unix.CAP_NET_BIND_SERVICE},
		Pdeathsig:   syscall.SIGKILL,
		// A shell's job control must be able to name the group that had the terminal
		// before it. A command stays in ours, with the rest of its pipeline.
		Foreground: shell,
	}
}

// relayedSignals are those that are meant for the user's program. One that is
// ignored, as under nohup, stays so.
func relayedSignals() []os.Signal {
	all := []os.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2}
	return slices.DeleteFunc(all, signal.Ignored)
}

// takeSignals takes them away from main, which would end a lab whose command lives
// on after Ctrl-C.
func takeSignals() chan os.Signal {
	relayed := relayedSignals()
	signals := make(chan os.Signal, len(relayed))
	signal.Reset(relayed...)
	signal.Notify(signals, relayed...)
	return signals
}
