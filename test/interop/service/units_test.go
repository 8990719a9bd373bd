//go:build linux

package service

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
)

const (
	unitDir   = "../../../cmd/sixstack/systemd"
	installed = "/usr/local/bin/sixstack"
	nobody    = "65534"
)

// unit is the text of a unit file, with the command where the test built it.
type unit string

func readUnit(t *testing.T, name string) unit {
	text, err := os.ReadFile(filepath.Join(unitDir, name))
	require.NoError(t, err)
	return unit(strings.ReplaceAll(string(text), installed, programs.Sixstack(t)))
}

// values returns the words of each line that sets a key. A template is for eth0.
func (u unit) values(key string) (lines [][]string) {
	for _, match := range regexp.MustCompile(`(?m)^`+key+`=(.*)$`).FindAllStringSubmatch(string(u), -1) {
		lines = append(lines, strings.Fields(strings.ReplaceAll(match[1], "%i", "eth0")))
	}
	return lines
}

func TestSystemdAcceptsTheUnits(t *testing.T) {
	t.Parallel()
	analyze := netlab.Require(t, "systemd-analyze")
	verify := func(name string, u unit) string {
		path := filepath.Join(t.TempDir(), name)
		require.NoError(t, os.WriteFile(path, []byte(u), 0o644))
		out, err := exec.Command(analyze, "verify", "--recursive-errors=no", path).CombinedOutput()
		if err != nil {
			return err.Error() + "\n" + string(out)
		}
		return string(out)
	}
	files, err := os.ReadDir(unitDir)
	require.NoError(t, err)
	require.Len(t, files, 4)
	for _, file := range files {
		require.Empty(t, verify(file.Name(), readUnit(t, file.Name())), file.Name())
	}
	require.Contains(t, verify("bad.service", readUnit(t, files[0].Name())+"[Service]\nProtectSystem=very\n"), "very")
}

// service is a command that runs as systemd would run it, but for the sandbox.
type service struct {
	*netlab.Process
	machine
	unit    unit
	notices net.PacketConn
}

// startUnit runs a unit as an unprivileged user, with its capabilities but for
// one that may be withheld.
func (m machine) startUnit(name, withheld string) service {
	u := readUnit(m.t, name)
	require.Equal(m.t, u.values("AmbientCapabilities"), u.values("CapabilityBoundingSet"))
	caps := "-all"
	for _, c := range u.values("AmbientCapabilities")[0] {
		if c != withheld {
			caps += ",+" + strings.ToLower(strings.TrimPrefix(c, "CAP_"))
		}
	}
	m.Run("install", "-d", "-m", "700", "-o", nobody, "/var/lib/"+u.values("StateDirectory")[0][0])
	if u.values("DeviceAllow") != nil { // The namespace gets a device of its own, with the mode that udev gives.
		m.Run("sh", "-c", "mount -t tmpfs tmpfs /dev/net && mknod -m 666 /dev/net/tun c 10 200")
	}
	const socket = "@notify" // An abstract name belongs to the network namespace.
	notices := m.ListenPacket("unixgram", socket)
	args := []string{
		"-i", "NOTIFY_SOCKET=" + socket, netlab.Require(m.t, "setpriv"), "--reuid", nobody, "--regid", nobody, "--clear-groups",
		"--no-new-privs", "--inh-caps=" + caps, "--ambient-caps=" + caps, "--bounding-set=" + caps,
	}
	for _, word := range u.values("ExecStart")[0] {
		if word == "$SIXSTACK_FLAGS" {
			args = append(args, "--dhcp", "stateful", "--rapid-commit")
		} else {
			args = append(args, word)
		}
	}
	return service{m.Start("env", args...), m, u, notices}
}

func (s service) expect(pattern string) {
	s.t.Helper()
	notice := make([]byte, 512)
	require.NoError(s.t, s.notices.SetReadDeadline(time.Now().Add(patience)))
	n, _, err := s.notices.ReadFrom(notice)
	require.NoError(s.t, err, "waiting for %s", pattern)
	require.Regexp(s.t, "^"+pattern+"$", string(notice[:n]))
}

func (s service) reloadAndStop() {
	s.t.Helper()
	for _, words := range s.unit.values("ExecReload") {
		if slices.Contains(words, "$MAINPID") {
			s.Signal(syscall.SIGHUP)
		} else {
			s.Run(words[0], words[1:]...)
		}
	}
	s.expect(`RELOADING=1\nMONOTONIC_USEC=[1-9]\d*`)
	s.expect("READY=1")
	require.NoError(s.t, terminate(s.t, s.Process))
	s.expect("STOPPING=1")
}

const serverFile = `rapid-commit = true
names.serve = "::1"
[[network]]
iface = "down0"
domain = "example.org"
subnet = { prefix = "2001:db8:1::/64", pools = "2001:db8:1::100-2001:db8:1::100" }
`

const relayFile = "down = \"down0\"\nup = \"up0\"\nserver = \"2001:db8:2::1\"\n"

const routerFile = "prefixes = \"2001:db8:1::/64\"\n[[lan]]\ntap = \"eth0\"\n"

func TestServerUnit(t *testing.T) {
	t.Parallel()
	upstream, host := newPair(t)
	upstream.WriteFile("/etc/sixstack/server.toml", serverFile)
	server := upstream.startUnit("sixstack-server.service", "")
	server.expect("READY=1")
	require.Contains(t, host.lease(), "2001:db8:1::100")
	server.reloadAndStop()
}

func TestClientUnit(t *testing.T) {
	t.Parallel()
	upstream, host := newPair(t)
	upstream.sixstack(serverFlags)
	client := host.startUnit("sixstack-client@.service", "")
	client.expect("READY=1")
	host.awaitAddress("2001:db8:1::100")
	client.reloadAndStop()
}

func TestRelayUnit(t *testing.T) {
	t.Parallel()
	upstream, middle, host := newChain(t)
	upstream.sixstack(serverFlags + " --relayed")
	middle.WriteFile("/etc/sixstack/relay.toml", relayFile)
	relay := middle.startUnit("sixstack-relay.service", "")
	relay.expect("READY=1")
	require.Contains(t, host.lease(), "2001:db8:1::100")
	relay.reloadAndStop()
}

func TestRouterUnit(t *testing.T) {
	t.Parallel()
	m := newMachine(t)
	m.WriteFile("/etc/sixstack/router.toml", routerFile)
	router := m.startUnit("sixstack-router.service", "")
	router.expect("READY=1")
	require.Contains(t, m.lease(), "addresses [2001:db8:1:")
	router.reloadAndStop()
}

func TestEveryCapabilityIsNeeded(t *testing.T) {
	t.Parallel()
	netlab.New(t) // to skip before anything is built
	files, err := os.ReadDir(unitDir)
	require.NoError(t, err)
	for _, file := range files {
		for _, withheld := range readUnit(t, file.Name()).values("AmbientCapabilities")[0] {
			if withheld == "CAP_NET_RAW" && !strings.Contains(file.Name(), "router") {
				continue // They start without it: see TestUnitsSeeTheMACOfAClient.
			}
			t.Run(file.Name()+"/"+withheld, func(t *testing.T) {
				t.Parallel()
				_, upstream, host := newChain(t)
				upstream.WriteFile("/etc/sixstack/server.toml", serverFile)
				upstream.WriteFile("/etc/sixstack/relay.toml", relayFile)
				upstream.WriteFile("/etc/sixstack/router.toml", routerFile)
				if withheld == "CAP_NET_RAW" {
					upstream.WriteFile("/etc/sixstack/router.toml", routerOnInterface)
				}
				where := upstream
				if strings.Contains(file.Name(), "client") {
					upstream.sixstack(serverFlags)
					where = host
				}
				where.startUnit(file.Name(), withheld).WaitFor(`(?i)permission denied|not permitted|`+withheld, patience)
			})
		}
	}
}
