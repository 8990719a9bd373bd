package wiretest

import (
	"cmp"
	"context"
	"net"
	"testing"
	"testing/synctest"

	"github.com/sixstack/sixstack/tun"
)

// Device is the stack's end of a scripted link. It filters nothing.
type Device struct {
	info    tun.Info
	link    *Link
	inbox   chan *tun.Frame
	life    context.Context
	end     context.CancelCauseFunc
	watcher func(up bool)
}

// NewLink returns both ends of a wire. The name defaults to eth0, and the MTU
// to 1500. The test fails on a frame that such a device could not send.
func NewLink(t testing.TB, info tun.Info) (*Link, *Device) {
	info.Name, info.MTU = cmp.Or(info.Name, "eth0"), cmp.Or(info.MTU, 1500)
	d := &Device{info: info, inbox: make(chan *tun.Frame, maxBacklog)}
	d.life, d.end = context.WithCancelCause(context.Background())
	d.link = newLink(t, info.Bare, func(frame []byte) {
		select {
		case d.inbox <- tun.FrameOf(frame):
		default:
			t.Errorf("more than %d frames wait for the stack; send fewer at once", maxBacklog)
		}
	})
	return d.link, d
}

// Info implements [tun.Device].
func (d *Device) Info() tun.Info { return d.info }

// Read implements [tun.Device].
func (d *Device) Read() (*tun.Frame, error) {
	select {
	case f := <-d.inbox:
		return f, nil
	case <-d.life.Done():
		return nil, context.Cause(d.life)
	}
}

// Write implements [tun.Device].
func (d *Device) Write(f *tun.Frame) error {
	offers, size := d.info.Offloads, f.Len()
	if !d.info.Bare {
		size -= ethernetLen
	}
	if f.Offload.Checksum == tun.ChecksumPartial && !offers.Checksum || len(f.Tail) > 0 && !offers.Gather ||
		f.Offload.SegmentSize != 0 && !offers.Segmentation || f.Offload.SegmentSize == 0 && size > d.info.MTU {
		d.link.t.Errorf("a device with %+v cannot send a packet of %d bytes with %+v", d.info, size, f.Offload)
	}
	d.link.see(f)
	return nil
}

// Close implements [tun.Device].
func (d *Device) Close() error {
	d.end(net.ErrClosed)
	return nil
}

// WatchCarrier implements [tun.CarrierWatcher].
func (d *Device) WatchCarrier(changed func(up bool)) {
	d.watcher = changed
	changed(true)
}

// SetCarrier pulls the cable or plugs it in.
func (d *Device) SetCarrier(up bool) {
	d.watcher(up)
	synctest.Wait()
}

// Fail breaks the device for good.
func (d *Device) Fail(err error) {
	d.end(err)
	synctest.Wait()
}
