package links

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

// Keeper keeps a host supplied with its one device, such as a TAP or a packet socket.
type Keeper struct {
	open     func() (tun.Device, error)
	onChange func(iface, kind, message string)
	failures chan string
	renames  chan struct{}
}

// NewKeeper takes a function that opens the device anew, and one like [Set.OnChange].
func NewKeeper(open func() (tun.Device, error), onChange func(iface, kind, message string)) *Keeper {
	return &Keeper{open, onChange, make(chan string, 1), make(chan struct{}, 1)}
}

// Exists reports whether the operating system has an interface of that name.
func Exists(name string) bool {
	_, err := net.InterfaceByName(name)
	return err == nil
}

// TAPOpener returns a function that opens a TAP. It creates one again only if it
// created the last. Any other is its owner's to bring back, as into a bridge, and
// ours would be in the way.
func TAPOpener(name string, options tun.Options) func() (tun.Device, error) {
	mayCreate := true
	return func() (tun.Device, error) {
		existed := Exists(name)
		if !existed && !mayCreate {
			return nil, fmt.Errorf("there is no TAP %q; make it again: sudo ip tuntap add dev %[1]s mode tap", name)
		}
		device, err := tun.OpenTAP(name, options)
		if err == nil {
			name, mayCreate = device.Info().Name, !existed
		}
		return device, err
	}
}

// Configure makes a host outlive its device, and tell k when that fails.
func (k *Keeper) Configure(config *sixstack.Config) {
	next := config.OnEvent
	config.KeepRunning, config.OnEvent = true, func(e stack.Event) {
		if next != nil {
			next(e)
		}
		if link, ok := e.Detail.(stack.LinkEvent); ok && link.Error != "" {
			offer(k.failures, link.Error)
		}
	}
}

// Renamed has the device given up for the next one that has its name. It does not wait.
func (k *Keeper) Renamed() { offer(k.renames, struct{}{}) }

func offer[T any](c chan<- T, value T) {
	select {
	case c <- value:
	default:
	}
}

// KeepOpen opens the device of a name again whenever it fails, until stop is called.
func (k *Keeper) KeepOpen(host *sixstack.Host, name string) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		for {
			select {
			case <-ctx.Done():
				return
			case why := <-k.failures:
				k.onChange(name, kindMissing, "waiting: "+why)
			case <-k.renames:
				k.onChange(name, kindMissing, "waiting: the interface has been renamed")
				_ = host.RemoveInterface(name) // It is there, and nothing is left to save.
			}
			k.reopen(ctx, host, name)
		}
	}()
	return func() {
		cancel()
		<-done
	}
}

// reopen pauses first: opening a TAP may create it, and whoever deleted it may be about to.
func (k *Keeper) reopen(ctx context.Context, host *sixstack.Host, name string) {
	for said := ""; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(retryPause):
		}
		k.forgetOldDevice()
		device, err := k.open()
		if err == nil {
			if err = host.Attach(device); err == nil {
				k.onChange(name, kindBack, "the device is open again")
				return
			}
			err = errors.Join(err, device.Close())
		}
		if err.Error() != said {
			said = err.Error()
			k.onChange(name, kindUnusable, "waiting: "+said)
		}
	}
}

func (k *Keeper) forgetOldDevice() {
	for {
		select {
		case <-k.failures:
		case <-k.renames:
		default:
			return
		}
	}
}
