//go:build linux

package service

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

func TestClientUnitTakesANameWithADash(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "sixstack-client@br-wan.service")
	require.NoError(t, os.WriteFile(path, []byte(readUnit(t, "sixstack-client@.service")), 0o644))
	verify := exec.Command(netlab.Require(t, "systemd-analyze"), "verify", "--recursive-errors=no", path)
	verify.Env = append(os.Environ(), "SYSTEMD_LOG_LEVEL=debug") // It then prints the unit as it understood it.
	dump, err := verify.Output()
	require.NoError(t, err)
	require.Contains(t, string(dump), "--iface br-wan ")
	require.Contains(t, string(dump), "/etc/sixstack/client-br-wan.env")
}

func TestUnitsRestartAfterACrash(t *testing.T) {
	t.Parallel()
	upstream, _ := newPair(t)
	server := upstream.sixstack(serverFlags)
	server.Signal(syscall.SIGABRT) // Go ends as it does after a panic, or without memory.
	var crash *exec.ExitError
	require.ErrorAs(t, server.Wait(patience), &crash)
	files, err := os.ReadDir(unitDir)
	require.NoError(t, err)
	for _, file := range files {
		final := slices.Concat(readUnit(t, file.Name()).values("RestartPreventExitStatus")...)
		require.NotContains(t, final, strconv.Itoa(crash.ExitCode()), file.Name())
	}
}

// Only the frame shows the MAC of a client whose address and DUID are not made from it.
func TestUnitsSeeTheMACOfAClient(t *testing.T) {
	t.Parallel()
	for _, role := range []string{"server", "relay"} {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			upstream, middle, host := newChain(t)
			host.IP("-6 address flush dev eth0")
			host.IP("address add fe80::77/64 dev eth0 nodad")
			file := serverFile + fmt.Sprintf("[[network.host]]\nmac = '%v'\naddress = '2001:db8:1::77'\n", host.Interface("eth0").HardwareAddr)
			middle.WriteFile("/etc/sixstack/server.toml", file)
			middle.WriteFile("/etc/sixstack/relay.toml", relayFile)
			if role == "relay" {
				upstream.WriteFile("/etc/server.toml", "listen = 'down0'\n"+strings.Replace(file, `iface = "down0"`, "", 1))
				upstream.sixstack("server --config /etc/server.toml")
			}
			s := middle.startUnit("sixstack-"+role+".service", "")
			s.expect("READY=1")
			require.Contains(t, host.lease("--duid", "00:02:00:00:7e:d9:01"), "2001:db8:1::77")
			s.expectFamiliesAllowed()

			require.NoError(t, terminate(t, s.Process))
			require.NoError(t, s.notices.Close())
			middle.startUnit("sixstack-"+role+".service", "CAP_NET_RAW").expect("READY=1")
			require.Contains(t, host.lease("--duid", "00:02:00:00:7e:d9:02"), "2001:db8:1::100", "the capability is needed")
		})
	}
}

func TestRouterUnitOnAnInterface(t *testing.T) {
	t.Parallel()
	m, host := newPair(t)
	m.WriteFile("/etc/sixstack/router.toml", routerOnInterface)
	router := m.startUnit("sixstack-router.service", "")
	router.expect("READY=1")
	router.expectFamiliesAllowed()
	require.Contains(t, host.lease(), "addresses [2001:db8:7:")
}

const routerOnInterface = "prefixes = \"2001:db8:7::/64\"\n[[lan]]\niface = \"down0\"\n"

// expectFamiliesAllowed compares the sockets that a command has with RestrictAddressFamilies.
func (s service) expectFamiliesAllowed() {
	s.t.Helper()
	for family, option := range map[string]string{"AF_INET": "-4", "AF_INET6": "-6", "AF_UNIX": "-x", "AF_PACKET": "-0", "AF_NETLINK": "-fnetlink"} {
		if strings.Contains(s.Run("ss", "-anp", option), fmt.Sprintf("pid=%d,", s.PID())) {
			require.Contains(s.t, s.unit.values("RestrictAddressFamilies")[0], family)
		}
	}
}
