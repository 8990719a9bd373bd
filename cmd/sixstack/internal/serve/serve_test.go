//go:build linux

package serve_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime/pprof"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/serve"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

// openHost starts a host at 2001:db8::2 on a TAP, where Linux is 2001:db8::1.
func openHost(t *testing.T, ns *netlab.Namespace, noOffload bool) (host *sixstack.Host) {
	var err error
	ns.Do(func() {
		host, err = sixstack.OpenTAP("t0", sixstack.Config{
			NoOffload: noOffload, Addresses: []netip.Prefix{netip.MustParsePrefix("2001:db8::2/64")}, DADProbes: -1,
		})
	})
	require.NoError(t, err)
	ns.AddAddress("t0", "2001:db8::1/64")
	ctx, cancel := context.WithTimeout(t.Context(), netlab.Patience)
	defer cancel()
	require.NoError(t, host.WaitReady(ctx))
	return host
}

func TestServices(t *testing.T) {
	t.Parallel()
	for name, noOffload := range map[string]bool{"offloads": false, "no offloads": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ns := netlab.New(t)
			host := openHost(t, ns, noOffload)
			defer host.Close()
			require.NoError(t, serve.Start(host, serve.Names()))
			stop := ns.Capture("t0")

			page := ns.Run("curl", "-fsSg", "--noproxy", "*", "http://[2001:db8::2]/")
			require.Contains(t, page, "<td>2001:db8::2<td>static<td>preferred")
			require.Regexp(t, `<td>ESTABLISHED<td>[^<]+<td>\d+<td>[\d.]+ Mbit/s<td>`, page)
			var status struct{ Connections []struct{ State string } }
			require.NoError(t, json.Unmarshal([]byte(ns.Run("curl", "-fsSg", "--noproxy", "*", "http://[2001:db8::2]/status.json")), &status))
			require.Contains(t, status.Connections, struct{ State string }{"ESTABLISHED"})

			talk := func(port int, say string, limit int64) string {
				c := ns.Dial("tcp", fmt.Sprint("[2001:db8::2]:", port))
				defer c.Close()
				_, err := io.WriteString(c, say)
				require.NoError(t, err)
				require.NoError(t, c.(*net.TCPConn).CloseWrite())
				heard, err := io.ReadAll(io.LimitReader(c, limit))
				require.NoError(t, err)
				return string(heard)
			}
			require.Equal(t, "hello", talk(7, "hello", 100))
			require.Empty(t, talk(9, "hello", 100))
			lines := strings.Split(talk(19, "", 1<<20), "\r\n")
			require.Len(t, lines[1], 72)
			require.Equal(t, lines[0][1:], lines[1][:71])
			require.Equal(t, lines[0], lines[95*100])

			_, err := host.Dial("tcp", "[2001:db8::1]:81")
			require.ErrorIs(t, err, syscall.ECONNREFUSED)
			if path := stop(); noOffload {
				netlab.CheckCapture(t, path, host.Interface("t0").HardwareAddr())
			}
		})
	}
}

// Not parallel: it counts what the whole process holds.
func TestCloseLeavesNothing(t *testing.T) {
	descriptors := func() (targets []string) {
		paths, err := filepath.Glob("/proc/self/fd/*")
		require.NoError(t, err)
		for _, path := range paths {
			if target, _ := os.Readlink(path); target == "/dev/net/tun" || strings.HasPrefix(target, "socket:") {
				targets = append(targets, target)
			}
		}
		return targets
	}
	running := func() bool {
		var stacks strings.Builder
		require.NoError(t, pprof.Lookup("goroutine").WriteTo(&stacks, 1))
		for _, pkg := range []string{"stack.", "tcp", "udp.", "tun", "dhcpv6", "internal/services", "cmd/sixstack/internal/serve.", "internal/serial"} {
			if strings.Contains(stacks.String(), "\tgithub.com/sixstack/sixstack/"+pkg) {
				return true
			}
		}
		return false
	}
	for _, noOffload := range []bool{false, true} {
		ns := netlab.New(t)
		before := descriptors()
		host := openHost(t, ns, noOffload)
		require.NoError(t, serve.Start(host, serve.Names()))
		c := ns.Dial("tcp", "[2001:db8::2]:7")
		require.True(t, running())

		require.NoError(t, host.Close())
		_, err := io.ReadAll(c)
		require.NoError(t, err, "the peer sees an orderly end")
		c.Close()
		require.ElementsMatch(t, before, descriptors())
		netlab.Eventually(t, "every goroutine has ended", func() bool { return !running() })
	}
}
