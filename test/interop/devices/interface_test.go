package devices

import (
	"net"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
	"github.com/sixstack/sixstack/tun"
)

// newContainer joins a namespace's eth0, on which the kernel runs IPv6 too, to a
// router's r0.
func newContainer(t *testing.T, kind string) (container, router *netlab.Namespace) {
	container, router = netlab.New(t), netlab.New(t)
	if kind == "veth" {
		container.AddVeth("eth0", router, "r0")
	} else {
		machine := netlab.New(t)
		machine.AddVeth("lower", router, "r0")
		machine.IP("link add link lower name eth0 netns %s type macvlan mode bridge", container.Path())
		container.IP("link set dev eth0 up")
		container.LinkLocal("eth0")
	}
	advertise(router, "r0")
	return container, router
}

func statistic(t *testing.T, router *netlab.Namespace, column int) int {
	_, line, _ := strings.Cut(router.Run("cat", "/proc/net/dev"), "r0:")
	n, err := strconv.Atoi(strings.Fields(line)[column])
	require.NoError(t, err)
	return n
}

func TestHostOnAnInterface(t *testing.T) {
	t.Parallel()
	for name, options := range map[string]tun.Options{"veth": {}, "macvlan": {}, "veth plain": {NoOffload: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			container, router := newContainer(t, strings.Fields(name)[0])
			var device tun.Device
			var err error
			container.Do(func() { device, err = tun.OpenInterface("eth0", options) })
			require.NoError(t, err)
			var cfg sixstack.Config
			if fixed := device.Info().MAC; fixed != [6]byte{} {
				cfg.MAC = fixed[:]
			}
			host, addr := start(t, device, cfg)
			serveEcho(t, host)
			exchangeBulk(t, router, addr)

			const bytesIn, framesIn, bytesOut, framesOut = 0, 1, 8, 9
			toLinux := statistic(t, router, bytesIn) / statistic(t, router, framesIn)
			fromLinux := statistic(t, router, bytesOut) / statistic(t, router, framesOut)
			require.Equal(t, !options.NoOffload, toLinux > 1514, "the mean frame has %d bytes", toLinux)
			require.True(t, options.NoOffload || fromLinux > 1514, "the mean frame has %d bytes", fromLinux)

			hearsGroup(t, host, router)
			container.Run("ping", "-c1", "-w30", "2001:db8::1") // the kernel is not disturbed
			container.IP("link set dev eth0 down")
			container.IP("link set dev eth0 up")
			netlab.Eventually(t, "the host to return", func() bool {
				_, err := router.Try("ping", "-c1", "-W1", addr.String())
				return err == nil
			})
		})
	}
}

func hearsGroup(t *testing.T, host *sixstack.Host, router *netlab.Namespace) {
	conn, err := host.ListenPacket("udp", "[ff02::1234%eth0]:5000")
	require.NoError(t, err)
	defer conn.Close()
	group := &net.UDPAddr{IP: net.ParseIP("ff02::1234"), Port: 5000, Zone: strconv.Itoa(router.Interface("r0").Index)}
	sender, b := router.ListenPacket("udp6", "[::]:0"), make([]byte, 100)
	netlab.Eventually(t, "a datagram for the group", func() bool {
		_, err := sender.WriteTo([]byte("to the group"), group)
		require.NoError(t, err)
		require.NoError(t, conn.SetDeadline(time.Now().Add(time.Second)))
		n, _, _ := conn.ReadFrom(b)
		return string(b[:n]) == "to the group"
	})
}

func TestHostCommandOnAnInterface(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"veth", "macvlan"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			container, router := newContainer(t, kind)
			// As in a container, it has CAP_NET_RAW and not CAP_NET_ADMIN.
			host := container.Start("setpriv", "--bounding-set=-all,+net_raw", programs.Sixstack(t),
				"host", "--iface", "eth0", "--state-dir", t.TempDir(), "--serve", "echo", "--json")
			addr := host.WaitFor(`"kind":"ready".*"(2001:db8::?[0-9a-f:]+)"`, netlab.Patience)[1]
			exchangeBulk(t, router, netip.MustParseAddr(addr))
			container.IP("link delete dev eth0")
			host.WaitFor(`"kind":"link-missing".*the interface was deleted`, netlab.Patience)
			require.NoError(t, host.Stop())
		})
	}
}

func TestHostCommandRefusesWhatCannotWorkBesideTheKernel(t *testing.T) {
	t.Parallel()
	container, _ := newContainer(t, "macvlan")
	container.AddAddress("eth0", "2001:db8::2/64")
	for args, cure := range map[string]string{
		"--mac 02:00:00:00:00:01": "leave out --mac",
		"--anonymous":             "leave out --anonymous",
		"--iid eui64":             "use --iid stable",
		"--addr 2001:db8::2/64":   "ip address delete 2001:db8::2/64 dev eth0",
	} {
		_, err := container.Try(programs.Sixstack(t), append([]string{"host", "--iface", "eth0", "--state-dir", t.TempDir()}, strings.Fields(args)...)...)
		require.ErrorContains(t, err, cure)
	}
}
