package tun_test

import (
	"fmt"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/tun"
)

var bothModes = map[string]tun.Options{"offload": {}, "plain": {NoOffload: true}}

func inBothModes(t *testing.T, test func(*testing.T, *netlab.Namespace, tun.Options)) {
	for name, options := range bothModes {
		t.Run(name, func(t *testing.T) { test(t, netlab.New(t), options) })
	}
}

func within[V any](t *testing.T, c <-chan V) V {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(netlab.Patience):
		t.Fatal("timed out")
		panic("unreachable")
	}
}

// readUntilError discards frames, and delivers the error that ends them.
func readUntilError(d tun.Device) <-chan error {
	result := make(chan error, 1)
	go func() {
		for {
			f, err := d.Read()
			if err != nil {
				result <- err
				return
			}
			f.Release()
		}
	}()
	return result
}

func TestCreatedDeviceLastsUntilClose(t *testing.T) {
	inBothModes(t, func(t *testing.T, ns *netlab.Namespace, options tun.Options) {
		d := ns.OpenTAP("t0", options)
		on := !options.NoOffload
		require.Equal(t, tun.Info{Name: "t0", MTU: 1500, Offloads: tun.Offloads{Checksum: on, Segmentation: on, Gather: on}}, d.Info())
		require.NotZero(t, ns.Interface("t0").Flags&net.FlagUp)
		ns.Start("sleep", "600") // A child must not inherit the device.

		ended := readUntilError(d)
		require.NoError(t, d.Close())
		require.Equal(t, net.ErrClosed, within(t, ended))
		require.Equal(t, net.ErrClosed, d.Write(tun.FrameOf(make([]byte, 60))))
		require.NoError(t, d.Close())
		netlab.Eventually(t, "the device to go", func() bool { return !strings.Contains(ns.IP("link"), "t0") })
	})
}

func TestCloseLeavesNothing(t *testing.T) {
	inBothModes(t, func(t *testing.T, ns *netlab.Namespace, options tun.Options) {
		descriptors := func() int {
			entries, err := os.ReadDir("/proc/self/fd")
			require.NoError(t, err)
			return len(entries)
		}
		files, goroutines := descriptors(), runtime.NumGoroutine()
		d := ns.OpenTAP("t0", options)
		ns.Do(func() {
			_, err := tun.OpenTAP("t0", options)
			require.Error(t, err)
		})
		d.Close()
		netlab.Eventually(t, "descriptors and goroutines to go", func() bool {
			return descriptors() <= files && runtime.NumGoroutine() <= goroutines
		})
	})
}

func TestPersistentDeviceChangesMode(t *testing.T) {
	ns := netlab.New(t)
	ns.AddTAP("t0")
	ns.IP("link set dev t0 mtu 9000")
	for _, options := range []tun.Options{{NoOffload: true}, {}, {NoOffload: true}} {
		leaveOffloadsOn(t, ns, "t0")
		d := ns.OpenTAP("t0", options)
		require.Equal(t, 9000, d.Info().MTU)
		newPeer(t, ns, d).exchangeUDP(8000)
		d.Close()
		require.Contains(t, ns.Run("ethtool", "-k", "t0"), "tx-tcp6-segmentation: off")
	}
}

// leaveOffloadsOn does what a crashed virtual machine does.
func leaveOffloadsOn(t *testing.T, ns *netlab.Namespace, name string) {
	ns.Do(func() {
		fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0)
		require.NoError(t, err)
		defer unix.Close(fd)
		request, err := unix.NewIfreq(name)
		require.NoError(t, err)
		request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
		require.NoError(t, unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
		require.NoError(t, unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, unix.TUN_F_CSUM|unix.TUN_F_TSO6))
		require.NoError(t, unix.IoctlSetPointerInt(fd, unix.TUNSETVNETHDRSZ, 12))
	})
	require.Contains(t, ns.Run("ethtool", "-k", name), "tx-tcp6-segmentation: on")
}

func TestCarrierFollowsTheLink(t *testing.T) {
	inBothModes(t, func(t *testing.T, ns *netlab.Namespace, options tun.Options) {
		ns.IP("tuntap add dev t0 mode tap")
		d := ns.OpenTAP("t0", options)
		states := carrierOf(d)
		require.Len(t, states, 1)
		require.False(t, <-states, "an existing device stays down")
		require.ErrorContains(t, d.Write(tun.FrameOf(make([]byte, 60))), "is down")

		ns.IP("link set dev t0 up")
		require.True(t, within(t, states))
		// Neither other devices nor leaving a bridge are a change.
		ns.IP("link add name br0 type bridge")
		ns.IP("link set dev t0 master br0")
		ns.IP("link delete dev br0")
		ns.IP("link set dev t0 down")
		ns.IP("link set dev t0 up")
		require.False(t, within(t, states))
		require.True(t, within(t, states))
		newPeer(t, ns, d).exchangeUDP(100)
		require.Empty(t, states)
	})
}

func TestCarrierSurvivesLostNews(t *testing.T) {
	ns := netlab.New(t)
	d := ns.OpenTAP("t0", tun.Options{})
	states := make(chan bool, 1)
	d.(tun.CarrierWatcher).WatchCarrier(func(up bool) { states <- up })
	// The watcher blocks on the first change, while the rest overflow its socket.
	batch := "link set dev t0 down\n"
	for i := range 2000 {
		batch += fmt.Sprintf("link set dev lo mtu %d\n", 2000+i)
	}
	ns.WriteFile("/run/batch", batch+"link set dev t0 up\n")
	ns.IP("-batch /run/batch")
	require.True(t, within(t, states))
	if !within(t, states) {
		require.True(t, within(t, states))
	}
}

func TestMovedDeviceCountsAsUp(t *testing.T) {
	ns, other := netlab.New(t), netlab.New(t)
	d := ns.OpenTAP("t0", tun.Options{})
	states := carrierOf(d)
	ns.IP("link set dev t0 netns %s", other.Path())
	other.IP("link set dev t0 up")
	require.Equal(t, []bool{true, false, true}, []bool{within(t, states), within(t, states), within(t, states)})
	newPeer(t, other, d).exchangeUDP(100)
}

func TestDeletedDeviceFails(t *testing.T) {
	inBothModes(t, func(t *testing.T, ns *netlab.Namespace, options tun.Options) {
		d := ns.OpenTAP("t0", options)
		states, ended := carrierOf(d), readUntilError(d)
		ns.IP("link delete dev t0")
		require.ErrorContains(t, within(t, ended), "deleted")
		require.ErrorContains(t, within(t, readUntilError(d)), "deleted")
		require.ErrorContains(t, d.Write(tun.FrameOf(make([]byte, 60))), "deleted")
		require.Equal(t, []bool{true, false}, []bool{within(t, states), within(t, states)})
	})
}

func TestBadNames(t *testing.T) {
	for _, name := range []string{"", "..", "a b", "a/b", "tap%d", "sixteen-letters-"} {
		_, err := tun.OpenTAP(name, tun.Options{})
		require.ErrorContains(t, err, "bad name", name)
	}
}

// The preparations below affect one thread, which DoPrivate then throws away.

func asIs() error { return nil }

func dropCapabilities() error {
	var none [2]unix.CapUserData
	return unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0])
}

func hideDriver() error {
	if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
		return err
	}
	return unix.Mount("tmpfs", "/dev/net", "tmpfs", 0, "")
}

func lockDriver() error {
	if err := hideDriver(); err != nil {
		return err
	}
	if err := os.WriteFile("/dev/net/tun", nil, 0); err != nil {
		return err
	}
	return dropCapabilities()
}

func openAfter(ns *netlab.Namespace, prepare func() error, name string, options tun.Options) (d tun.Device, err error) {
	err = ns.DoPrivate(func() (err error) {
		if err = prepare(); err == nil {
			d, err = tun.OpenTAP(name, options)
		}
		return err
	})
	return d, err
}

func TestErrorsNameTheCure(t *testing.T) {
	t.Setenv("USER", "ada")
	inBothModes(t, func(t *testing.T, ns *netlab.Namespace, options tun.Options) {
		ns.OpenTAP("busy", options)
		ns.IP("tuntap add dev bare mode tun")
		ns.IP("tuntap add dev theirs mode tap user 12345")
		ns.AddTAP("small")
		ns.IP("link set dev small mtu 1000")
		for _, c := range []struct {
			name    string
			prepare func() error
			cause   error
			cure    string
		}{
			{"busy", asIs, unix.EBUSY, "stop that program"},
			{"bare", asIs, unix.EINVAL, "not a single-queue tap device"},
			{"lo", asIs, unix.EINVAL, "choose another name"},
			{"small", asIs, nil, "sudo ip link set dev small mtu 1500"},
			{"t0", dropCapabilities, os.ErrPermission, "sudo ip tuntap add dev t0 mode tap user ada\n\tsudo ip link set dev t0 up"},
			{"theirs", dropCapabilities, os.ErrPermission, "belongs to another user"},
			{"t0", hideDriver, os.ErrNotExist, "modprobe tun"},
			{"t0", lockDriver, os.ErrPermission, "chmod 0666 /dev/net/tun"},
		} {
			_, err := openAfter(ns, c.prepare, c.name, options)
			require.ErrorContains(t, err, c.cure)
			if c.cause != nil {
				require.ErrorIs(t, err, c.cause)
			}
		}
	})
}

func TestOwnerNeedsNoPrivilege(t *testing.T) {
	inBothModes(t, func(t *testing.T, ns *netlab.Namespace, options tun.Options) {
		ns.IP("tuntap add dev t0 mode tap user %d", os.Geteuid())
		ns.IP("link set dev t0 up")
		d, err := openAfter(ns, dropCapabilities, "t0", options)
		require.NoError(t, err)
		defer d.Close()
		require.True(t, <-carrierOf(d))
		newPeer(t, ns, d).exchangeUDP(100)
	})
}
