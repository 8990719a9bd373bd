package interop_test

import (
	"encoding/json"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/internal/testkit/programs"
	"github.com/sixstack/sixstack/tun"
)

// hostEvent is a line of "sixstack host --json".
type hostEvent struct {
	Time                     time.Time
	Interface, Kind, Message string
	Detail                   struct {
		MAC, DUID, Change string
		IAID              uint32
		Addr              netip.Addr
		Addresses         []netip.Addr
		Servers           []netip.Addr
	}
}

// awaitHostEvent returns the first event of a kind whose line matches pattern.
func awaitHostEvent(t *testing.T, p *netlab.Process, kind, pattern string) (e hostEvent) {
	t.Helper()
	line := p.WaitFor(`^(\{.*"kind":"`+kind+`".*`+pattern+`.*\})\n`, netlab.Patience)[1]
	require.NoError(t, json.Unmarshal([]byte(line), &e))
	return e
}

func TestHostCommandEndToEnd(t *testing.T) {
	t.Parallel()
	lab, dir := newTapLab(t), t.TempDir()
	lab.advertise("AdvManagedFlag on;")
	dibbler := lab.StartDibbler(realDibbler.stateful)
	pcap := filepath.Join(dir, "host.pcapng")
	start := func(tap string, more ...string) *netlab.Process {
		return lab.Start("env", append([]string{"XDG_STATE_HOME=" + dir, programs.Sixstack(t), "host", "--tap", tap, "--json"}, more...)...)
	}

	host := start("tap0", "--pcap", pcap, "--serve", "echo")
	identity, lease := awaitHostEvent(t, host, "start", "").Detail, awaitHostEvent(t, host, "dhcp-lease", "bound").Detail
	addresses := awaitHostEvent(t, host, "ready", "").Detail.Addresses
	require.Len(t, addresses, 3, "link-local, SLAAC and leased")
	require.Equal(t, lease.Addr, addresses[2])
	require.Equal(t, tapLabDNS, awaitHostEvent(t, host, "dns", "").Detail.Servers)
	for _, addr := range addresses[1:] {
		lab.ping(addr, 3000)
		requireEcho(t, lab.Dial("udp6", netip.AddrPortFrom(addr, 7).String()), 3000)
	}
	realDibbler.saw(dibbler, "RENEW")
	require.Equal(t, lease.Addr, awaitHostEvent(t, host, "dhcp-lease", "renewed").Detail.Addr)

	lab.AddTAP("tap1")
	lab.IP("link set dev tap1 master br0")
	other := start("tap1", "--temporary", "--dhcp", "off")
	otherIdentity := awaitHostEvent(t, other, "start", "").Detail
	require.NotEqual(t, identity.MAC, otherIdentity.MAC)
	require.NotEqual(t, identity.DUID, otherIdentity.DUID)
	awaitHostEvent(t, other, "address", `"state":"preferred","temporary":true`)
	require.NoError(t, other.Stop())

	host.Signal(os.Interrupt)
	require.NoError(t, host.Wait(netlab.Patience))
	realDibbler.saw(dibbler, "RELEASE")
	awaitHostEvent(t, host, "dhcp-lease", "released")
	require.Len(t, host.Output(), len(host.Stdout()), "nothing goes to standard error")
	for line := range strings.Lines(host.Stdout()) {
		var e hostEvent
		require.NoError(t, json.Unmarshal([]byte(line), &e))
		require.True(t, e.Interface == "tap0" && e.Kind != "" && e.Message != "" && !e.Time.IsZero(), line)
	}

	again := start("tap0")
	require.Equal(t, identity, awaitHostEvent(t, again, "start", "").Detail)
	require.Equal(t, lease.IAID, awaitHostEvent(t, again, "dhcp-lease", "bound").Detail.IAID)
	require.Equal(t, addresses[:2], awaitHostEvent(t, again, "ready", "").Detail.Addresses[:2])
	require.NoError(t, again.Stop())

	mac, err := net.ParseMAC(identity.MAC)
	require.NoError(t, err)
	netlab.CheckCapture(t, pcap, mac)
	types := netlab.Tshark(t, pcap, "dhcpv6 && !icmpv6", "dhcpv6.msgtype")
	slices.Sort(types)
	require.Subset(t, slices.Compact(types), []string{"1", "2", "3", "5", "7", "8"})
}

func TestHostCommandSetsADamagedStateFileAside(t *testing.T) {
	t.Parallel()
	ns, dir := netlab.New(t), t.TempDir()
	file := filepath.Join(dir, "host-tap0.json")
	require.NoError(t, os.WriteFile(file, []byte(`{"version": 1, "du`), 0o600))
	host := ns.Start(programs.Sixstack(t), "host", "--tap", "tap0", "--state-dir", dir, "--addr", "2001:db8:1::2/64", "--no-offload")
	host.WaitFor(`^warning: .*host-tap0\.json\.damaged`, netlab.Patience)
	host.WaitFor(`^\d\d:\d\d:\d\d\.\d{3} tap0: ready with \[.*2001:db8:1::2`, netlab.Patience)
	require.NoError(t, host.Stop())
	require.Equal(t, `{"version": 1, "du`, ns.ReadFile(file+".damaged"))
	require.True(t, json.Valid([]byte(ns.ReadFile(file))))
}

func TestHostCommandFailures(t *testing.T) {
	t.Parallel()
	ns, dir := netlab.New(t), t.TempDir()
	binary, future := programs.Sixstack(t), filepath.Join(dir, "host-new0.json")
	ns.OpenTAP("busy0", tun.Options{})
	require.NoError(t, os.WriteFile(future, []byte(`{"version": 99}`), 0o600))
	host := func(args ...string) []string { return append([]string{binary, "host", "--state-dir", dir}, args...) }
	fails := func(p *netlab.Process, code int, says string) {
		t.Helper()
		var exit *exec.ExitError
		require.ErrorAs(t, p.Wait(netlab.Patience), &exit)
		require.Equal(t, code, exit.ExitCode(), p.Output())
		require.Contains(t, p.Output(), says)
		require.NotContains(t, p.Stdout(), says, "errors go to standard error")
	}
	start := func(args []string) *netlab.Process { return ns.Start(args[0], args[1:]...) }

	nobody := []string{"setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"}
	fails(start(append(nobody, host("--tap", "tap0")...)), 1, "sudo ip tuntap add dev tap0 mode tap user")
	fails(start(host("--tap", "busy0")), 1, "another program has it open")
	fails(start(host("--tap", "tap0", "--dhcp", "maybe")), 2, "use one of auto, off, stateful, stateless")
	fails(start(host("--tap", "tap0", "--pcap", filepath.Join(dir, "no", "such"))), 1, "give --pcap a file that you can write")
	fails(start(host("--tap", "new0")), 1, "upgrade the program")
	require.Equal(t, `{"version": 99}`, ns.ReadFile(future))

	running := start(host("--tap", "tap0"))
	running.WaitFor("host started", netlab.Patience)
	fails(netlab.New(t).Start(binary, host("--tap", "tap0")[1:]...), 1, "another sixstack host is running on tap0")
	ns.IP("link delete dev tap0")
	running.WaitFor(`tap0: waiting: .*the device was deleted`, netlab.Patience)
	running.WaitFor(`tap0: the device is open again`, netlab.Patience)
	require.NoError(t, running.Stop())
}
