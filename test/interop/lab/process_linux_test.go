package lab

import (
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestNothingSurvives(t *testing.T) {
	t.Parallel()
	for how, end := range map[string]func(*run){
		"the outer process is killed": func(r *run) {
			require.NoError(r.t, r.cmd.Process.Kill())
			r.exitCode()
		},
		"process 1 is killed": func(r *run) {
			child, err := exec.Command("ps", "-o", "pid=", "--ppid", fmt.Sprint(r.cmd.Process.Pid)).Output()
			require.NoError(r.t, err)
			pid, err := strconv.Atoi(strings.TrimSpace(string(child)))
			require.NoError(r.t, err)
			require.NoError(r.t, syscall.Kill(pid, syscall.SIGKILL))
			require.Equal(r.t, 137, r.exitCode())
			require.Contains(r.t, r.stderr.String(), "ended by a signal")
		},
		"the command is terminated": func(r *run) {
			require.NoError(r.t, r.cmd.Process.Signal(syscall.SIGTERM))
			require.Equal(r.t, 143, r.exitCode())
		},
	} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			r := start(t, asNobody, "--", "sh")
			namespace := r.sh("(setsid nohup sleep 600 >/dev/null &); readlink /proc/self/ns/pid")
			held, err := os.Open("/proc/" + processesIn(namespace)[0] + "/ns/pid") // or another test's lab may get its number
			require.NoError(t, err)
			defer held.Close()
			require.GreaterOrEqual(t, len(processesIn(namespace)), 3)
			end(r)
			r.await("every process to end", func() bool { return len(processesIn(namespace)) == 0 })
		})
	}
}

func TestCommandHasItsOwnOutputDescriptorsAndSignals(t *testing.T) {
	t.Parallel()
	r := start(t, "exec 3</etc/passwd; "+asNobody, "sh", "-c",
		`trap 'echo interrupted' INT; trap 'echo done; exit 3' USR1; head -c5 <&3; echo; while :; do sleep 1 & wait; done`)
	r.expect("root:\n")
	require.NoError(t, r.cmd.Process.Signal(syscall.SIGINT))
	r.expect("interrupted\n")
	require.NoError(t, r.cmd.Process.Signal(syscall.SIGINT), "main's second signal would end the lab")
	r.expect("interrupted\n")
	require.NoError(t, r.cmd.Process.Signal(syscall.SIGUSR1))
	require.Equal(t, 3, r.exitCode())
	require.Equal(t, "root:\ninterrupted\ninterrupted\ndone\n", r.stdout.String())
}

func TestSignalWhileTheNetworkStarts(t *testing.T) {
	t.Parallel()
	r := start(t, asNobody, "--", "sleep", "600")
	r.page("/state", "")
	require.NoError(t, r.cmd.Process.Signal(syscall.SIGTERM))
	require.Equal(t, 143, r.exitCode())
}

func TestWrongCommandLines(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		args []string
		code int
		says string
	}{
		{[]string{"--", "no-such-program"}, 127, "install it"},
		{[]string{"--", "/etc/passwd"}, 126, "executable file"},
		{[]string{"--listen", "0.0.0.0:0"}, 2, "loopback"},
		{[]string{"--lifetime", "1s"}, 2, "from 60 s"},
		{[]string{"--no-shell", "--", "true"}, 2, "leave out one"},
	} {
		r := start(t, asNobody, c.args...)
		require.Equal(t, c.code, r.exitCode(), c.args)
		require.Contains(t, r.stderr.String(), c.says)
		require.Empty(t, r.stdout.String())
	}
}

// refused lowers the limit in a user namespace of the test's own.
const refused = `set -- unshare -Ur sh -c 'echo 0 >/proc/sys/user/max_user_namespaces; exec "$@"' sh "$@"; ` + asNobody

func TestCommandIsNotRunOutside(t *testing.T) {
	t.Parallel()
	r := start(t, refused, "--", "echo", "ran")
	require.Equal(t, 1, r.exitCode())
	require.Empty(t, r.stdout.String())
	require.Regexp(t, `"echo" was not run: .*sudo sysctl -w user.max_user_namespaces=`, r.stderr.String())
}

func TestWithoutATerminalThePageRuns(t *testing.T) {
	t.Parallel()
	r := start(t, asNobody)
	r.awaitFact("nas", "link-local")
	r.await("the reason", func() bool {
		return strings.Contains(r.stderr.String(), "running without a shell: this is not the foreground job")
	})
	require.NoError(t, r.cmd.Process.Signal(syscall.SIGINT))
	require.Zero(t, r.exitCode())
}
