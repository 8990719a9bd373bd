package endurance

import (
	"errors"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/services"
	"github.com/sixstack/sixstack/internal/testkit/pair"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/vswitch"
)

var errBroken = errors.New("the device is broken")

// failing is a port whose reads or writes can be made to fail.
type failing struct {
	*vswitch.Port
	reads, writes atomic.Bool
	failedReads   atomic.Int64
}

func (d *failing) Read() (*tun.Frame, error) {
	f, err := d.Port.Read()
	if d.reads.Load() {
		d.failedReads.Add(1)
		return nil, errBroken
	}
	return f, err
}

func (d *failing) Write(f *tun.Frame) error {
	if d.writes.Load() {
		return errBroken
	}
	return d.Port.Write(f)
}

func (d *failing) vanish() {
	d.reads.Store(true)
	d.Close()
}

func openOnFailing(t *testing.T) (*sixstack.Host, *failing) {
	link := vswitch.New(1)
	require.NoError(t, services.Start(pair.Host(t, link.Port("b"), "2001:db8::b/64", sixstack.Config{Seed: 1}), []string{"echo"}))
	device := &failing{Port: link.Port("a")}
	h, err := sixstack.Open(device, sixstack.Config{
		Seed: 2, Addresses: []netip.Prefix{netip.MustParsePrefix("2001:db8::a/64")}, DADProbes: -1, DHCP: stack.DHCPStateful,
	})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, h.Close()) })
	return h, device
}

func TestVanishingDeviceFailsEveryCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, device := openOnFailing(t)
		stream, err := h.Dial("tcp", "[2001:db8::b]:7")
		require.NoError(t, err)
		packets, err := h.ListenPacket("udp", ":5000")
		require.NoError(t, err)
		listener, err := h.Listen("tcp", ":80")
		require.NoError(t, err)
		calls := []func() error{
			func() error { _, err := stream.Read(make([]byte, 1)); return err },
			func() error { _, _, err := packets.ReadFrom(make([]byte, 1)); return err },
			func() error { _, err := listener.Accept(); return err },
			func() error { _, err := h.Ping(t.Context(), netip.MustParseAddr("2001:db8::c"), nil); return err },
			func() error { return h.WaitReady(t.Context()) },
			func() error { <-h.Done(); return h.Err() },
		}
		results := make(chan error, len(calls))
		for _, call := range calls {
			go func() { results <- call() }()
		}
		synctest.Wait()
		require.Empty(t, results)
		device.vanish()
		synctest.Wait()
		require.Len(t, results, len(calls))
		for range calls {
			assert.ErrorIs(t, <-results, errBroken)
		}
		time.Sleep(time.Hour)
		assert.EqualValues(t, 1, device.failedReads.Load(), "it is not tried again")
		_, err = h.Dial("tcp", "[2001:db8::b]:7")
		assert.ErrorIs(t, err, errBroken)
	})
}

func TestDeviceThatRefusesWritesLooksLikeLoss(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, device := openOnFailing(t)
		c, err := h.Dial("tcp", "[2001:db8::b]:7")
		require.NoError(t, err)
		device.writes.Store(true)
		_, err = c.Write([]byte("?"))
		require.NoError(t, err)
		_, err = c.Read(make([]byte, 1))
		assert.Error(t, err)
		assert.InDelta(t, 100, h.Counters().Drops["link.write"], 99, "counted, and backed off")
	})
}

func TestRouterOutlivesOneDevice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lan := vswitch.New(1)
		wan, guests := &failing{Port: vswitch.New(2).Port("wan")}, &failing{Port: vswitch.New(3).Port("guests")}
		r, err := sixstack.OpenRouter(sixstack.RouterConfig{
			WAN: wan, LANs: []sixstack.LAN{{Device: lan.Port("lan")}, {Device: guests}}, Prefixes: []netip.Prefix{netip.MustParsePrefix("fd00::/48")},
		})
		require.NoError(t, err)
		defer r.Close()
		time.Sleep(time.Minute)
		wan.vanish()
		guests.vanish()
		time.Sleep(time.Minute)
		assert.ErrorIs(t, r.WaitReady(t.Context()), errBroken)
		h := pair.Host(t, lan.Port("eth0"), "fd00::2/64", sixstack.Config{})
		time.Sleep(10 * time.Second)
		assert.Len(t, h.Snapshot()[0].DHCP.Addresses, 1)
	})
}
