package tun_test

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"os"
	"runtime"
	"slices"
	"testing"

	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/internal/ingress"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/tun"
)

// renamed makes newPeer configure the far end of a veth.
type renamed struct {
	tun.Device
	name string
}

func (r renamed) Info() tun.Info {
	info := r.Device.Info()
	info.Name = r.name
	return info
}

// vethPeer opens v0, and has Linux at the other end, v1.
func vethPeer(t *testing.T, ns *netlab.Namespace, options tun.Options) (tun.Device, *peer) {
	ns.AddVeth("v0", ns, "v1")
	d := openInterface(t, ns, "v0", options)
	return d, newPeer(t, ns, renamed{d, "v1"})
}

// labelled returns a frame that nextLabel knows. The tag may be nil.
func labelled(to net.HardwareAddr, tag []byte, label string) []byte {
	return slices.Concat(to, []byte{2, 0, 0, 0, 0, 9}, tag, []byte{0x86, 0xdd, 0x60}, make([]byte, 39), []byte("label:"+label))
}

func nextLabel(d tun.Device) string {
	for {
		if _, label, found := bytes.Cut(must(d.Read()).Bytes(), []byte("label:")); found {
			return string(label)
		}
	}
}

func TestInterfaceHearsOnlyWhatIsForIt(t *testing.T) {
	ns := netlab.New(t)
	d, _ := vethPeer(t, ns, tun.Options{})
	require.NoError(t, d.(tun.AddressFilter).SetAddresses([]net.HardwareAddr{ourMAC}))
	far, group := wire(t, ns, "v1"), net.HardwareAddr{0x33, 0x33, 0, 0, 0, 1}

	require.NoError(t, d.Write(tun.FrameOf(labelled(group, nil, "our own"))))
	must(wire(t, ns, "v0").Write(labelled(group, nil, "the kernel's own")))
	must(far.Write(labelled(ourMAC, []byte{0x81, 0, 0, 7}, "VLAN 7")))
	must(far.Write(labelled(group, []byte{0x88, 0xa8, 0, 7}, "service VLAN 7")))
	must(far.Write(labelled(ourMAC, []byte{0x81, 0, 0, 0, 0x81, 0, 0, 7}, "VLAN 7 behind a priority")))
	must(far.Write(labelled(ourMAC, []byte{0x08, 0}, "IPv4")))
	must(far.Write(labelled(net.HardwareAddr{2, 0, 0, 0, 0, 3}, nil, "for a neighbor")))
	must(far.Write(labelled(net.HardwareAddr{6, 0, 0, 0, 0, 2}, nil, "for another")))
	must(far.Write(labelled(ourMAC, []byte{0x81, 0, 0xa0, 0}, "priority")))
	must(far.Write(labelled(ourMAC, nil, "unicast")))
	must(far.Write(labelled(group, nil, "multicast")))
	require.ElementsMatch(t, []string{"priority", "unicast", "multicast"}, []string{nextLabel(d), nextLabel(d), nextLabel(d)})
}

func TestInterfaceIsLeftAsItWas(t *testing.T) {
	ns := netlab.New(t)
	ns.AddVeth("v0", ns, "v1")
	lists := func() string {
		return ns.IP("-0 maddress show dev v0") + ns.Run("bridge", "fdb", "show", "dev", "v0") + ns.IP("-details link show dev v0")
	}
	before, files, goroutines := lists(), len(must(os.ReadDir("/proc/self/fd"))), runtime.NumGoroutine()
	d := openInterface(t, ns, "v0", tun.Options{})
	filter := d.(tun.AddressFilter)
	one, two := net.HardwareAddr{0x33, 0x33, 0, 0, 1, 1}, net.HardwareAddr{0x33, 0x33, 0, 0, 1, 2}
	require.NoError(t, filter.SetAddresses([]net.HardwareAddr{ourMAC, one, two}))
	require.NoError(t, filter.SetAddresses([]net.HardwareAddr{ourMAC, two, two}))
	now := lists()
	require.Contains(t, now, ourMAC.String())
	require.Contains(t, now, two.String())
	require.NotContains(t, now, one.String())
	require.ErrorContains(t, filter.SetAddresses([]net.HardwareAddr{{1}}), "no Ethernet address")

	require.NoError(t, d.Close())
	require.ErrorIs(t, filter.SetAddresses(nil), net.ErrClosed)
	netlab.Eventually(t, "memberships, descriptors and goroutines to go", func() bool {
		return lists() == before && len(must(os.ReadDir("/proc/self/fd"))) <= files && runtime.NumGoroutine() <= goroutines
	})
}

func TestInterfaceSurvivesGoingDown(t *testing.T) {
	ns := netlab.New(t)
	d, _ := vethPeer(t, ns, tun.Options{})
	states, label := carrierOf(d), make(chan string)
	require.True(t, within(t, states))
	for _, end := range []string{"v0", "v1"} {
		go func() { label <- nextLabel(d) }()
		ns.IP("link set dev %s down", end)
		require.False(t, within(t, states))
		ns.IP("link set dev %s up", end)
		require.True(t, within(t, states))
		ns.LinkLocal("v1")
		must(wire(t, ns, "v1").Write(labelled(ourMAC, nil, end)))
		require.Equal(t, end, within(t, label))
	}
}

func TestInterfaceThatLeavesFails(t *testing.T) {
	for name, remove := range map[string]func(*testing.T, *netlab.Namespace){
		"deleted":    func(_ *testing.T, ns *netlab.Namespace) { ns.IP("link delete dev v1") },
		"down first": func(_ *testing.T, ns *netlab.Namespace) { ns.IP("link set dev v0 down"); ns.IP("link delete dev v0") },
		"moved":      func(t *testing.T, ns *netlab.Namespace) { ns.IP("link set dev v0 netns %s", netlab.New(t).Path()) },
	} {
		t.Run(name, func(t *testing.T) {
			ns := netlab.New(t)
			d, _ := vethPeer(t, ns, tun.Options{})
			states, ended := carrierOf(d), readUntilError(d)
			remove(t, ns)
			require.ErrorContains(t, within(t, ended), "deleted")
			require.ErrorContains(t, within(t, readUntilError(d)), "deleted")
			require.ErrorContains(t, d.Write(tun.FrameOf(make([]byte, 60))), "deleted")
			require.Equal(t, []bool{true, false}, []bool{within(t, states), within(t, states)})
		})
	}
}

func TestInterfaceErrorsNameTheCure(t *testing.T) {
	ns := netlab.New(t)
	ns.AddVeth("v0", ns, "small")
	ns.IP("link set dev small mtu 1000")
	for name, cure := range map[string]string{"v0": "CAP_NET_RAW", "small": "mtu 1500", "lo": "not an Ethernet", "none": "ip link", "a/b": "bad name"} {
		require.ErrorContains(t, ns.DoPrivate(func() error {
			if err := dropCapabilities(); err != nil {
				return err
			}
			_, err := tun.OpenInterface(name, tun.Options{})
			return err
		}), cure)
	}

	ns.IP("link add link v0 name m0 type macvlan mode bridge")
	d, own := openInterface(t, ns, "m0", tun.Options{}), ns.Interface("m0").HardwareAddr
	require.Equal(t, [6]byte(own), d.Info().MAC)
	require.ErrorContains(t, d.(tun.AddressFilter).SetAddresses([]net.HardwareAddr{ourMAC}), "use its own MAC address, "+own.String())
	require.NoError(t, d.(tun.AddressFilter).SetAddresses([]net.HardwareAddr{own}))
}

// Senders such as QUIC servers hand the kernel many datagrams as one.
func TestInterfaceSplitsARunOfDatagrams(t *testing.T) {
	inBothModes(t, func(t *testing.T, ns *netlab.Namespace, options tun.Options) {
		ns.Sysctl("net/ipv6/conf/default/router_solicitations", "0")
		d, p := vethPeer(t, ns, options)
		p.exchangeUDP(1452)
		conn, data := p.listenUDP(), noise(3500)
		require.NoError(t, must(conn.SyscallConn()).Control(func(fd uintptr) {
			require.NoError(t, unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT, 1000))
		}))
		must(conn.WriteTo(data, &net.UDPAddr{IP: ourIP, Port: ourPort}))
		for piece := range slices.Chunk(data, 1000) {
			f := p.next(layers.IPProtocolUDP)
			b := f.Bytes()
			require.Equal(t, piece, b[62:])
			require.Zero(t, f.Offload)
			require.EqualValues(t, 8+len(piece), binary.BigEndian.Uint16(b[18:]))
			require.EqualValues(t, 8+len(piece), binary.BigEndian.Uint16(b[58:]))
			require.Equal(t, 0xffff, sum(p.pseudoHeaderSum(f), b[54:]))
			if len(piece) == 1000 { // a caller that leaves now must not strand the rest
				d.(ingress.Device).SetAlert(true)
				require.True(t, d.(ingress.Device).Standby())
			}
		}
	})
}

func TestInterfaceKeepsOrSplitsLargeSegments(t *testing.T) {
	inBothModes(t, func(t *testing.T, ns *netlab.Namespace, options tun.Options) {
		_, p := vethPeer(t, ns, options)
		conn, first := p.connect()
		data, largest := noise(10000), 0
		must(conn.Write(data))
		var got []byte
		for len(got) < len(data) {
			f := p.next(layers.IPProtocolTCP)
			require.Equal(t, first+uint32(len(got)), binary.BigEndian.Uint32(f.Bytes()[58:]))
			got, largest = append(got, f.Bytes()[74:]...), max(largest, f.Len())
			if options.NoOffload {
				require.Zero(t, f.Offload)
				require.Equal(t, 0xffff, sum(p.pseudoHeaderSum(f), f.Bytes()[54:]))
			}
		}
		require.Equal(t, data, got)
		require.Equal(t, options.NoOffload, largest <= 1514, largest)
		if !options.NoOffload {
			require.NoError(t, p.device.Write(p.largeSegment(first, data)))
			must(io.ReadFull(conn, got))
			require.Equal(t, data, got)
		}
	})
}
