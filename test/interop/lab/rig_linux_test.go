package lab

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // each lab mostly waits for the protocols' timers
	programs.Main(m)
}

// Scripts that arrange a computer, in a mount namespace of the test's own.
const (
	asNobody = `exec setpriv --reuid 65534 --regid 65534 --clear-groups "$@"`
	withTAP  = "mount -t tmpfs none /dev/net; mknod -m 666 /dev/net/tun c 10 200; "
	noTAP    = "mount -t tmpfs none /dev/net; "
	// ownEtc leaves /etc without a resolv.conf, and with what would keep nas from resolving.
	ownEtc = `mount -t tmpfs -o mode=755 none /run; mkdir /run/etc /run/nscd; touch /run/nscd/socket
		cp -a /etc/passwd /etc/group /etc/ld.so.cache /etc/alternatives /run/etc; mount --bind /run/etc /etc
		printf 'passwd: files\nhosts: files mdns4_minimal [NOTFOUND=return] resolve\n' >/etc/nsswitch.conf
		echo '::1 nas' >/etc/hosts
		export http_proxy=http://127.0.0.1:9 ALL_PROXY=http://127.0.0.1:9 LOCALDOMAIN=invalid; `
)

type text struct {
	mu sync.Mutex
	b  bytes.Buffer
}

func (x *text) Write(b []byte) (int, error) {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.b.Write(b)
}

func (x *text) String() string {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.b.String()
}

// run is one run of the command.
type run struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdout, stderr text
	keys           io.WriteCloser
	seen           int // of stdout
	ended          chan struct{}
}

// prepare returns a run in which script ends by executing "sixstack lab" with args.
func prepare(t *testing.T, script string, args ...string) *run {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("it takes root to become another user")
	}
	for _, program := range []string{"unshare", "setpriv", "ip", "ping", "curl", "bash", "ps"} {
		netlab.Require(t, program)
	}
	if out, err := exec.Command("unshare", "-m", "sh", "-c", asNobody, "sh", "unshare", "-Urnm", "true").CombinedOutput(); err != nil {
		t.Skipf("this system gives users no namespaces: %s", out)
	}
	r := &run{t: t, ended: make(chan struct{})}
	r.cmd = exec.Command("unshare", append([]string{"-m", "sh", "-ec", script, "sh", programs.Sixstack(t), "lab"}, args...)...)
	r.cmd.Dir, r.cmd.Env = "/", []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin", "SHELL=/bin/bash", "HOME=/nonexistent", "TERM=dumb", "LC_ALL=C"}
	r.cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	return r
}

func start(t *testing.T, script string, args ...string) *run {
	t.Helper()
	r := prepare(t, script, args...)
	r.cmd.Stdout, r.cmd.Stderr = &r.stdout, &r.stderr
	var err error
	r.keys, err = r.cmd.StdinPipe()
	require.NoError(t, err)
	r.launch()
	return r
}

func (r *run) launch() {
	require.NoError(r.t, r.cmd.Start())
	go func() {
		_ = r.cmd.Wait() // exitCode reads the result
		close(r.ended)
	}()
	r.t.Cleanup(func() {
		_ = r.cmd.Process.Kill() // it has ended, if all went well
		r.exitCode()
	})
}

func (r *run) await(what string, done func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(netlab.Patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("%s\n%s\nwaited in vain for %s", &r.stdout, &r.stderr, what)
		}
	}
}

// exitCode is -1 after a signal. It also waits until nobody holds the output open.
func (r *run) exitCode() int {
	r.t.Helper()
	r.await("the lab to end", func() bool {
		select {
		case <-r.ended:
			return true
		default:
			return false
		}
	})
	return r.cmd.ProcessState.ExitCode()
}

// expect waits for output that is new since the last call, and returns the pattern's groups.
func (r *run) expect(pattern string) (groups []string) {
	r.t.Helper()
	re := regexp.MustCompile(pattern)
	r.await(pattern, func() bool {
		fresh := r.stdout.String()[r.seen:]
		if groups = re.FindStringSubmatch(fresh); groups != nil {
			r.seen += re.FindStringIndex(fresh)[1]
		}
		return groups != nil
	})
	return groups
}

func (r *run) press(keys string) {
	r.t.Helper()
	_, err := io.WriteString(r.keys, keys)
	require.NoError(r.t, err)
}

// sh has the shell of the run carry out a command that must succeed, and returns its output.
func (r *run) sh(command string) string {
	r.t.Helper()
	r.press(fmt.Sprintf("{ %s; } 2>&1 </dev/null; echo \"[status $?]\"\n", command))
	groups := r.expect(`(?s)(.*?)\[status (\d+)\]\n`)
	require.Equal(r.t, "0", groups[2], "%s\n%s", command, groups[1])
	return strings.TrimSpace(groups[1])
}

// until repeats a command until it succeeds.
func (r *run) until(command string) {
	r.t.Helper()
	r.await(command, func() bool { return r.sh("if { "+command+"; } >/dev/null 2>&1; then echo yes; fi") == "yes" })
}

// page asks the page's server, with a POST if there is a body.
func (r *run) page(path, body string) []byte {
	r.t.Helper()
	var address []string
	r.await("the page's address", func() bool {
		address = regexp.MustCompile(`(http://127\.0\.0\.1:\d+)/(\?token=\w+)\s`).FindStringSubmatch(r.stderr.String() + r.stdout.String())
		return address != nil
	})
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(r.t.Context(), method, address[1]+path+address[2], strings.NewReader(body))
	require.NoError(r.t, err)
	response, err := (&http.Client{Timeout: netlab.Patience}).Do(request)
	require.NoError(r.t, err)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	require.NoError(r.t, err)
	require.Less(r.t, response.StatusCode, 300, "%s", answer)
	return answer
}

// awaitFact waits until what the page says of a node, as JSON, matches a pattern.
func (r *run) awaitFact(node, pattern string) {
	r.t.Helper()
	r.await(node+" to show "+pattern, func() bool {
		var state struct{ Nodes []json.RawMessage }
		require.NoError(r.t, json.Unmarshal(r.page("/state", ""), &state))
		for _, n := range state.Nodes {
			if bytes.HasPrefix(n, []byte(`{"name":"`+node+`"`)) && regexp.MustCompile(pattern).Match(n) {
				return true
			}
		}
		return false
	})
}

// processesIn lists those of a PID namespace that have not ended.
func processesIn(namespace string) (pids []string) {
	links, _ := filepath.Glob("/proc/[0-9]*/ns/pid")
	for _, link := range links {
		dir := filepath.Dir(filepath.Dir(link))
		target, _ := os.Readlink(link)
		if _, err := os.Readlink(dir + "/exe"); target == namespace && err == nil { // a zombie has none
			pids = append(pids, filepath.Base(dir))
		}
	}
	return pids
}
