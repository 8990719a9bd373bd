package labcmd

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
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
