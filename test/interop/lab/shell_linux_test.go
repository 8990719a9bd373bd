package lab

import (
	"fmt"
	"io"
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// startOnTerminal returns a run whose stdout is all that the terminal shows.
func startOnTerminal(t *testing.T, script string, args ...string) *run {
	t.Helper()
	r := prepare(t, script, args...)
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	require.NoError(t, err)
	require.NoError(t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	require.NoError(t, err)
	terminal, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	require.NoError(t, err)
	defer terminal.Close()
	keyboard := os.NewFile(uintptr(fd), "ptmx")
	t.Cleanup(func() { keyboard.Close() })
	r.cmd.Stdin, r.cmd.Stdout, r.cmd.Stderr, r.keys = terminal, terminal, terminal, keyboard
	r.cmd.SysProcAttr.Setctty = true
	r.launch()
	go func() { _, _ = io.Copy(&r.stdout, keyboard) }() // until the terminal closes
	return r
}

// thenRead runs the lab from a script, which has no job control to repair the terminal with.
const thenRead = `before=$(stty -g); (` + asNobody + `) || echo "code $?"
	[ "$(stty -g)" = "$before" ] && echo "same modes"; read line; echo "read $line"`

func (r *run) expectSaneTerminal() {
	r.t.Helper()
	r.expect("same modes")
	r.press("this\n")
	r.expect("read this")
	require.Zero(r.t, r.exitCode())
}

func TestShellHasJobControl(t *testing.T) {
	t.Parallel()
	for shell, args := range map[string][]string{"the user's": nil, "named": {"--", "sh"}} {
		t.Run(shell, func(t *testing.T) {
			t.Parallel()
			r := startOnTerminal(t, thenRead, args...)
			const prompt = `\$ $`
			r.expect(`(?s)page is at http.*Try:.*` + prompt)
			r.press("\x03")
			r.expect(prompt)
			r.press("ping nas\n")
			r.expect("bytes from nas")
			r.press("\x1a")
			r.expect("(?s)Stopped.*" + prompt)
			r.press("fg\n")
			r.expect("bytes from nas")
			r.press("\x03")
			r.expect("(?s)packets transmitted.*" + prompt)
			r.press("echo $SIXSTACK_LAB\n")
			r.expect(`(?s)\?token=.*` + prompt)
			r.press("sleep 600 & stty raw -echo; exit 5\n")
			r.expect("code 5")
			r.expectSaneTerminal()
			require.NotRegexp(t, `(?i)cannot|can't|no job control`, r.stdout.String())
		})
	}
}

func TestKilledShellLeavesTheTerminalSane(t *testing.T) {
	t.Parallel()
	r := startOnTerminal(t, thenRead)
	r.expect(`\$ $`)
	r.press("stty raw -echo; kill -KILL $$\n")
	r.expect("code 137")
	r.expectSaneTerminal()
}

func TestTerminationEndsTheShell(t *testing.T) {
	t.Parallel()
	r := startOnTerminal(t, asNobody)
	r.expect(`\$ $`)
	require.NoError(t, r.cmd.Process.Signal(syscall.SIGTERM))
	require.Equal(t, 143, r.exitCode())
}

func TestCtrlCReachesACommandOnce(t *testing.T) {
	t.Parallel()
	r := startOnTerminal(t, asNobody, "--", "sh", "-c", `trap 'n=$((n+1))' INT; echo ready; until [ "$n" ]; do sleep 1; done; sleep 1; exit $((40+n))`)
	r.expect("ready")
	r.press("\x03")
	require.Equal(t, 41, r.exitCode())
}

func TestRefusedNamespacesLeaveThePage(t *testing.T) {
	t.Parallel()
	r := startOnTerminal(t, refused)
	r.expect("running without a shell: .*user.max_user_namespaces is 0")
	r.awaitFact("nas", "link-local")
	r.press("\x03")
	require.Zero(t, r.exitCode())
}

// A user's shell outside treats a command in the lab as any other job.
func TestCommandIsAJob(t *testing.T) {
	t.Parallel()
	r := startOnTerminal(t, `export LAB="$1"; set -- bash --norc; `+asNobody)
	r.expect(`\$ $`)
	r.press("$LAB lab -- ping nas | cat\n")
	r.expect("bytes from nas")
	r.press("\x1a")
	r.expect(`(?s)Stopped.*\$ $`)
	r.press("fg\n")
	r.expect("bytes from nas")
	r.press("\x03")
	r.expect(`\$ $`)
	r.press("$LAB lab -- bash --norc\n")
	r.expect(`(?s)page is at.*\$ $`)
	r.press("uname -n; exit 6\n")
	r.expect(`(?s)linux.*\$ $`)
	r.press("exit $?\n")
	require.Equal(t, 6, r.exitCode())
	require.NotRegexp(t, `(?i)cannot|no job control`, r.stdout.String())
}

func TestClosedTerminalEndsTheLab(t *testing.T) {
	t.Parallel()
	r := startOnTerminal(t, asNobody)
	r.expect(`\$ $`)
	require.NoError(t, r.keys.Close())
	require.NotEqual(t, -1, r.exitCode())
}
