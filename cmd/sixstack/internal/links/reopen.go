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

// Owner is a [sixstack.Host], or whatever else uses a device.
type Owner interface {
	Attach(tun.Device) error
	RemoveInterface(name string) error
}

// Keeper keeps an owner supplied with one device, such as a TAP or a packet socket.
type Keeper struct {
	open     func() (tun.Device, error)
	onChange func(iface, kind, message string)
	failures chan string
	renames  chan struct{}

	missing bool
	present bool   // while it is missing, the system had an interface of its name
	said    string // why it could not be opened, the last time
}

// NewKeeper takes a function that opens the device anew, and one like [Set.OnChange].
func NewKeeper(open func() (tun.Device, error), onChange func(iface, kind, message string)) *Keeper {
	return &Keeper{open: open, onChange: onChange, failures: make(chan string, 1), renames: make(chan struct{}, 1)}
}

// Exists reports whether the operating system has an interface of that name.
func Exists(name string) bool {
	_, err := net.InterfaceByName(name)
	return err == nil
}

// Opener opens a device by its name, again and again. It lets a device be created
// anew only if it created the last. Any other is its owner's to bring back, as into a
// bridge, and ours would be in the way.
type Opener struct {
	Name    string
	Open    func(name string) (tun.Device, error)
	opened  bool
	created bool
}

// ErrAbsent is returned by an [Opener] that waits for somebody else's device.
var ErrAbsent = errors.New("there is no such device")

// Next opens the device.
func (o *Opener) Next() (tun.Device, error) {
	existed := Exists(o.Name)
	if o.opened && !o.created && !existed {
		return nil, ErrAbsent
	}
	device, err := o.Open(o.Name)
	if err == nil {
		o.Name, o.opened, o.created = device.Info().Name, true, !existed
	}
	return device, err
}

// Created reports whether the last device came into being by being opened.
func (o *Opener) Created() bool { return o.created }

// TAPOpener returns [Opener.Next] for a TAP.
func TAPOpener(name string, options tun.Options) func() (tun.Device, error) {
	o := Opener{Name: name, Open: func(name string) (tun.Device, error) { return tun.OpenTAP(name, options) }}
	return func() (tun.Device, error) {
		device, err := o.Next()
		if errors.Is(err, ErrAbsent) {
			err = fmt.Errorf("there is no TAP %q; make it again: sudo ip tuntap add dev %[1]s mode tap", o.Name)
		}
		return device, err
	}
}

// IsLoss reports whether a kind of change is that a device has just been lost.
func IsLoss(kind string) bool { return kind == kindMissing }

// IsRefusal reports whether a kind of change is that a device would not open.
func IsRefusal(kind string) bool { return kind == kindUnusable }

// Configure makes a host outlive its device, and tell k when that fails.
func (k *Keeper) Configure(config *sixstack.Config) {
	next := config.OnEvent
	config.KeepRunning, config.OnEvent = true, func(e stack.Event) {
		if next != nil {
			next(e)
		}
		k.Observe(e)
	}
}

// Observe notices in an event of the device's interface that it has failed.
func (k *Keeper) Observe(e stack.Event) {
	if link, ok := e.Detail.(stack.LinkEvent); ok && link.Error != "" {
		offer(k.failures, link.Error)
	}
}

// SetMissing says that the owner lacks the device. KeepOpen must not be running.
func (k *Keeper) SetMissing() { k.missing = true }

// Renamed has the device given up for the next one that has its name. It does not wait.
func (k *Keeper) Renamed() { offer(k.renames, struct{}{}) }

func offer[T any](c chan<- T, value T) {
	select {
	case c <- value:
	default:
	}
}

// KeepOpen opens the device of a name again whenever it fails, until stop is called.
// Another call goes on from there.
func (k *Keeper) KeepOpen(owner Owner, name string) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		for ctx.Err() == nil {
			if k.missing {
				k.reopen(ctx, owner, name)
			} else {
				k.awaitLoss(ctx, owner, name)
			}
		}
	}()
	return func() {
		cancel()
		<-done
	}
}

func (k *Keeper) awaitLoss(ctx context.Context, owner Owner, name string) {
	select {
	case <-ctx.Done():
		return
	case why := <-k.failures:
		k.onChange(name, kindMissing, "waiting: "+why)
	case <-k.renames:
		k.onChange(name, kindMissing, "waiting: the interface has been renamed")
		_ = owner.RemoveInterface(name) // It is there, and nothing is left to save.
	}
	k.missing = true
}

// pause waits for retryPause, or until the interface appears. It reports whether to go on.
func (k *Keeper) pause(ctx context.Context, name string) bool {
	const looks = 5
	for range looks {
		select {
		case <-ctx.Done():
			return false
		case <-time.After(retryPause / looks):
		}
		before := k.present
		if k.present = Exists(name); k.present && !before {
			break
		}
	}
	return true
}

// reopen pauses first: opening a TAP may create it, and whoever deleted it may be about to.
func (k *Keeper) reopen(ctx context.Context, owner Owner, name string) {
	if !k.pause(ctx, name) {
		return
	}
	k.forgetOldDevice()
	device, err := k.open()
	if err == nil {
		if err = owner.Attach(device); err == nil {
			k.missing, k.present, k.said = false, false, ""
			k.onChange(name, kindBack, "the device is open again")
			return
		}
		err = errors.Join(err, device.Close())
	}
	if err.Error() != k.said {
		k.said = err.Error()
		k.onChange(name, kindUnusable, "waiting: "+k.said)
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
