package labcmd

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/lab"
)

// readyPatience is how long the network may take to configure itself. It needs seven seconds.
const readyPatience = 40 * time.Second

// Init runs a lab if this is its process 1, and returns the code to exit with. It is
// for main to call first.
func Init() (code int, wasInit bool) {
	var given orders
	if os.Getpid() != 1 || json.Unmarshal([]byte(os.Getenv(ordersVariable)), &given) != nil {
		return 0, false
	}
	log.SetOutput(io.Discard) // no library may write over the prompt
	err := given.follow(os.Args[1:])
	if err == nil {
		return 0, true
	}
	exit, ok := errors.AsType[Exit](err)
	if !ok {
		exit = Exit{1, err}
	}
	if exit.Cause != nil {
		fmt.Fprintln(os.Stderr, "sixstack lab:", exit.Cause)
	}
	return exit.Code, true
}

// follow closes nothing, since all of it ends with this process.
func (o orders) follow(args []string) error {
	unix.CloseOnExec(o.Listener)
	unix.CloseOnExec(o.Lifeline)
	lifeline := os.NewFile(uintptr(o.Lifeline), "lifeline")
	signals := watchSignals(lifeline)
	m, err := buildMachine()
	if err != nil {
		fmt.Fprint(lifeline, err)
		return Exit{Code: 1}
	}
	if err := unix.Shutdown(o.Lifeline, unix.SHUT_WR); err != nil {
		return os.NewSyscallError("shutdown", err)
	}
	listener, err := net.FileListener(os.NewFile(uintptr(o.Listener), "page"))
	if err != nil {
		return err
	}
	s, err := open(listener, lab.Config{Lifetime: o.Lifetime, Machine: m})
	if err != nil {
		return err
	}
	if err := o.greetAndWait(s, signals); err != nil {
		return err
	}
	p, err := startProgram(args, environment(os.Environ(), s.page.URL))
	if err != nil {
		return err
	}
	return p.supervise(signals, o.Shell)
}

func (o orders) greetAndWait(s session, signals signalSources) error {
	if !o.Shell {
		fmt.Fprintln(os.Stderr, s.greeting()) // standard output is the command's
		return waitReady(s.network, signals)
	}
	fmt.Printf("%s\nThe network is starting, which takes about seven seconds.\n", s.greeting())
	if err := waitReady(s.network, signals); errors.Is(err, context.DeadlineExceeded) {
		fmt.Fprintln(os.Stderr, "sixstack lab:", err) // the shell is the place to find out why
	} else if err != nil {
		return err
	}
	fmt.Printf("This shell is the machine %q on the LAN. Leave it to end the lab. Try:\n"+
		"  ping nas\n  curl http://www.example.net/\n  ip -6 neigh\n", lab.MachineName)
	return nil
}

func waitReady(network *lab.Lab, signals signalSources) error {
	ctx, cancel := context.WithTimeout(context.Background(), readyPatience)
	defer cancel()
	ready := make(chan error, 1)
	go func() { ready <- network.WaitReady(ctx) }()
	var s os.Signal
	select {
	case err := <-ready:
		return err
	case s = <-signals.forwarded:
	case s = <-signals.direct:
	}
	return Exit{Code: exitSignalled + int(s.(syscall.Signal))}
}

// environment leaves out what would send the lab's names or requests elsewhere, and
// adds the page's address.
func environment(outer []string, page string) []string {
	const pageVariable = "SIXSTACK_LAB"
	dropped := []string{ordersVariable, pageVariable, "LOCALDOMAIN", "RES_OPTIONS", "HOSTALIASES", "HOSTNAME"}
	inner := slices.DeleteFunc(slices.Clone(outer), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return slices.Contains(dropped, name) || strings.HasSuffix(strings.ToLower(name), "_proxy")
	})
	return append(inner, pageVariable+"="+page)
}
