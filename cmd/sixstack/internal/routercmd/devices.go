package routercmd

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/links"
	"github.com/sixstack/sixstack/dhcpv6/kernel"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

// retryInterval is how often to look for a device, while one is missing.
const retryInterval = time.Second

// devices keeps each link supplied with its device. Only observe and fail may be called
// from another goroutine.
type devices struct {
	options  tun.Options
	warn     func(link string, err error)
	links    map[string]*link
	failed   sync.Map // of names, until noteFailures
	failures chan struct{}
	watcher  *kernel.Watcher // nil until a link is an interface of the operating system
}

type link struct {
	configfile.RouterLink
	device  tun.Device // what the router has, dead or alive
	missing bool
	created bool   // by us, so we make it again; any other is its owner's to bring back
	said    string // the last warning
	unwatch func() // nil unless its name is watched
}

func (d *devices) init(warn func(string, error)) {
	d.warn, d.links, d.failures = warn, map[string]*link{}, make(chan struct{}, 1)
}

// complete returns the configuration with its devices, and opens those that are new.
func (d *devices) complete(s configfile.Router) (sixstack.RouterConfig, error) {
	cfg := s.Config
	cfg.LANs = slices.Clone(cfg.LANs)
	for n, settings := range s.Links() {
		if d.links[settings.Name] == nil {
			if err := d.add(settings); err != nil {
				return cfg, err
			}
		}
		if device := d.links[settings.Name].device; n < len(cfg.LANs) {
			cfg.LANs[n].Device = device
		} else {
			cfg.WAN = device
		}
	}
	return cfg, nil
}

// add waits for a device that does not exist, and that we cannot create.
func (d *devices) add(settings configfile.RouterLink) (err error) {
	l, existed := &link{RouterLink: settings}, links.Exists(settings.Name)
	l.device, err = l.open(d.options)
	mustWait := l.Kind == configfile.Interface || errors.Is(err, syscall.EPERM)
	switch {
	case err == nil:
		l.created = !existed
	case existed || !mustWait:
		return err
	default:
		l.device, l.missing = newPlaceholder(l.Name), true
		d.warnOnce(l, fmt.Errorf("waiting for this device; the interfaces are %s: %w", interfaceNames(), err))
	}
	d.links[l.Name] = l
	return d.followName(l)
}

// followName has an interface that is renamed count as gone, so that the next one
// to have its name is served.
func (d *devices) followName(l *link) (err error) {
	if l.stopFollowing(); l.Kind != configfile.Interface {
		return nil
	}
	if d.watcher == nil {
		if d.watcher, err = kernel.NewWatcher(nil); err != nil {
			return err
		}
	}
	name := l.Name
	l.unwatch, err = d.watcher.OnRename(name, func() { d.fail(name) })
	return err
}

func (l *link) stopFollowing() {
	if l.unwatch != nil {
		l.unwatch()
		l.unwatch = nil
	}
}

func (l *link) open(options tun.Options) (tun.Device, error) {
	switch l.Kind {
	case configfile.Interface:
		return tun.OpenInterface(l.Name, options)
	case configfile.TUNDevice:
		return tun.OpenTUN(l.Name, options)
	}
	device, err := tun.OpenTAP(l.Name, options)
	if l.Upstream && errors.Is(err, syscall.EINVAL) {
		if bare, err := tun.OpenTUN(l.Name, options); err == nil {
			return bare, nil
		}
	}
	return device, err
}

func interfaceNames() string {
	const most = 20
	all, _ := net.Interfaces() // the list is only a hint
	var names []string
	for _, i := range all[:min(len(all), most)] {
		names = append(names, i.Name)
	}
	if len(all) > most {
		names = append(names, "...")
	}
	return strings.Join(names, ", ")
}

func (d *devices) warnOnce(l *link, err error) {
	if err.Error() != l.said {
		l.said = err.Error()
		d.warn(l.Name, err)
	}
}

// change opens a link again if its settings are new. One that we created would
// vanish from its bridge, so that is left for the router to name.
func (d *devices) change(router *sixstack.Router, settings configfile.RouterLink) {
	l := d.links[settings.Name]
	if l.RouterLink == settings || l.created {
		return
	}
	_ = router.RemoveInterface(l.Name) // it has the link, and nothing is left to save
	l.RouterLink, l.device, l.missing = settings, newPlaceholder(l.Name), true
	if err := d.followName(l); err != nil {
		d.warn(l.Name, err)
	}
}

// observe notices in the router's events that a device has failed.
func (d *devices) observe(e stack.Event) {
	if event, ok := e.Detail.(stack.LinkEvent); ok && event.Error != "" {
		d.fail(e.Interface)
	}
}

func (d *devices) fail(name string) {
	d.failed.Store(name, true)
	select {
	case d.failures <- struct{}{}:
	default:
	}
}

func (d *devices) noteFailures() {
	for name, l := range d.links {
		if _, failed := d.failed.LoadAndDelete(name); failed && !l.missing {
			l.missing, l.said = true, ""
			l.device.Close()
			d.warnOnce(l, errors.New("the device is gone; serving the other links until it is back"))
		}
	}
}

func (d *devices) anyMissing() bool {
	for _, l := range d.links {
		if l.missing {
			return true
		}
	}
	return false
}

// reopen gives the router the devices that have come back.
func (d *devices) reopen(router *sixstack.Router) {
	for _, l := range d.links {
		if !l.missing {
			continue
		}
		existed := links.Exists(l.Name)
		if !existed && !l.created {
			continue
		}
		device, err := l.open(d.options)
		if err == nil {
			err = router.Attach(device)
		}
		if err != nil {
			d.warnOnce(l, err)
			continue
		}
		l.device, l.missing, l.created = device, false, !existed
	}
}

// keepOnly closes the other devices, if the router has not.
func (d *devices) keepOnly(keep []configfile.RouterLink) {
	for name, l := range d.links {
		if !slices.ContainsFunc(keep, func(k configfile.RouterLink) bool { return k.Name == name }) {
			l.stopFollowing()
			l.device.Close()
			delete(d.links, name)
		}
	}
	if d.watcher != nil {
		d.watcher.ForgetUnused()
	}
}

func (d *devices) close() {
	if d.keepOnly(nil); d.watcher != nil {
		d.watcher.Close()
	}
}

// placeholder stands in for a device that is not there, as one without a cable.
// So its link keeps its place in the numbering.
type placeholder struct {
	name   string
	closed chan struct{}
	once   sync.Once
}

func newPlaceholder(name string) *placeholder {
	return &placeholder{name: name, closed: make(chan struct{})}
}

func (p *placeholder) Info() tun.Info                   { return tun.Info{Name: p.name, MTU: 1500} }
func (*placeholder) Write(*tun.Frame) error             { return syscall.ENETDOWN }
func (*placeholder) WatchCarrier(changed func(up bool)) { changed(false) }

func (p *placeholder) Read() (*tun.Frame, error) {
	<-p.closed
	return nil, net.ErrClosed
}

func (p *placeholder) Close() error {
	p.once.Do(func() { close(p.closed) })
	return nil
}
