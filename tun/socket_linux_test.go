package tun_test

import (
	"net"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/tun"
)

func TestLearnedPeerMayLeaveAndRestart(t *testing.T) {
	ours := unixgram(t)
	d := must(tun.FromPacketConn(ours, nil, tun.Info{}))
	defer d.Close()
	states := carrierOf(d)
	require.False(t, within(t, states))
	require.ErrorContains(t, write(d, "early"), "no peer")
	readUntilError(d)

	for range 2 {
		theirs := vfkit(t, ours.LocalAddr())
		require.True(t, within(t, states))
		require.NoError(t, write(d, "hello"))
		require.Equal(t, "hello", receive(theirs))
		theirs.Close()
		require.NoError(t, write(d, "lost"))
		require.False(t, within(t, states))
	}
	netlab.Eventually(t, "the count", func() bool { return drops(d) == tun.Drops{Unsent: 2} })
}

func TestNewPeerReplacesOneThatHasStalled(t *testing.T) {
	ours := unixgram(t)
	d := must(tun.FromPacketConn(ours, nil, tun.Info{}))
	defer d.Close()
	states := carrierOf(d)
	readUntilError(d)
	stalled := vfkit(t, ours.LocalAddr())
	require.Equal(t, []bool{false, true}, []bool{within(t, states), within(t, states)})
	for range 1000 {
		require.NoError(t, write(d, "frame"))
	}
	next := vfkit(t, ours.LocalAddr())
	stalled.Close()
	arrived := make(chan string, 1)
	go func() { arrived <- receive(next) }()
	netlab.Eventually(t, "a frame at the new peer", func() bool { _ = write(d, "frame"); return len(arrived) > 0 })
	require.Equal(t, "frame", <-arrived)
}

func TestFixedPeerExcludesStrangers(t *testing.T) {
	ours, theirs, stranger := unixgram(t), unixgram(t), unixgram(t)
	d := must(tun.FromPacketConn(ours, theirs.LocalAddr(), tun.Info{}))
	defer d.Close()
	must(stranger.WriteTo([]byte("stranger"), ours.LocalAddr()))
	must(theirs.WriteTo([]byte("peer"), ours.LocalAddr()))
	require.Equal(t, "peer", read(d))
	require.Equal(t, tun.Drops{Strangers: 1}, drops(d))
}

func TestNamelessSenderIsNotLearned(t *testing.T) {
	ours := unixgram(t)
	d := must(tun.FromPacketConn(ours, nil, tun.Info{}))
	defer d.Close()
	nameless := must(net.Dial("unixgram", ours.LocalAddr().String()))
	defer nameless.Close()
	must(nameless.Write([]byte("nameless")))
	must(vfkit(t, ours.LocalAddr()).Write([]byte("named")))
	require.Equal(t, "named", read(d))
	require.Equal(t, tun.Drops{Strangers: 1}, drops(d))
}

func TestConnectedUDPOutlastsAClosedPort(t *testing.T) {
	ns := netlab.New(t)
	ours := ns.Dial("udp6", "[::1]:5000")
	d := must(tun.FromPacketConn(ours.(net.PacketConn), nil, tun.Info{}))
	defer d.Close()
	arrived := make(chan string, 1)
	go func() { arrived <- read(d) }()
	require.NoError(t, write(d, "early"))
	netlab.Eventually(t, "the refusal", func() bool { return drops(d).Unsent == 1 })
	must(ns.ListenPacket("udp6", "[::1]:5000").WriteTo([]byte("here now"), ours.LocalAddr()))
	require.Equal(t, "here now", within(t, arrived))
}

func TestSocketPairEndsWithItsPeer(t *testing.T) {
	pair := must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0))
	d := must(tun.FromDescriptor(pair[0], tun.Info{}))
	defer d.Close()
	unix.Close(pair[1])
	ended := readUntilError(d)
	netlab.Eventually(t, "Write to fail", func() bool { return write(d, "frame") != nil })
	require.ErrorContains(t, within(t, ended), "the peer has left")
}

func TestBadDescriptors(t *testing.T) {
	stream := must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0))
	defer unix.Close(stream[1])
	for fd, cure := range map[int]string{
		-1: "give one that is open", stream[0]: "FromStream",
		must(unix.Open(os.DevNull, unix.O_RDWR|unix.O_CLOEXEC, 0)): "neither an attached TUN",
	} {
		_, err := tun.FromDescriptor(fd, tun.Info{})
		require.ErrorContains(t, err, cure)
	}
	require.Zero(t, must(unix.Read(stream[1], make([]byte, 1))), "the descriptor was closed")
}
