package links

import (
	"context"
	"errors"
	"time"

	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

// Device is a device of our own stack, such as a TAP or a packet socket.
type Device struct {
	// Name is that of its interface.
	Name string
	// Open opens it anew, and Attach gives it to the stack in the old one's place.
	Open   func() (tun.Device, error)
	Attach func(tun.Device) error
	// OnChange is like [Set.OnChange], but may not be nil.
	OnChange func(iface, kind, message string)
}

// KeepOpen opens a device again whenever it fails, until stop is called. The stack
// must have been made with KeepRunning.
func KeepOpen(s *stack.Stack, d Device) (stop func()) {
	failures := make(chan string, 1)
	unsubscribe := s.Subscribe(func(e stack.Event) {
		if link, ok := e.Detail.(stack.LinkEvent); ok && e.Interface == d.Name && link.Error != "" {
			select {
			case failures <- link.Error:
			default:
			}
		}
	})
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		for {
			select {
			case <-ctx.Done():
				return
			case why := <-failures:
				d.OnChange(d.Name, kindMissing, "waiting: "+why)
				d.reopen(ctx)
			}
		}
	}()
	return func() {
		unsubscribe()
		cancel()
		<-done
	}
}

// reopen pauses first: opening a TAP creates it, and whoever deleted it may be about to.
func (d Device) reopen(ctx context.Context) {
	for said := ""; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(retryPause):
		}
		device, err := d.Open()
		if err == nil {
			if err = d.Attach(device); err == nil {
				d.OnChange(d.Name, kindBack, "the device is open again")
				return
			}
			if failure := device.Close(); failure != nil {
				err = errors.Join(err, failure)
			}
		}
		if err.Error() != said {
			said = err.Error()
			d.OnChange(d.Name, kindUnusable, "waiting: "+said)
		}
	}
}
