package routercmd

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/links"
	"github.com/sixstack/sixstack/dhcpv6/kernel"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

// devices has a [links.Keeper] for each link. Only observe may be called from
// another goroutine, or while keepOpen runs.
type devices struct {
	options tun.Options
	warn    func(link string, err error)
	watcher *kernel.Watcher // nil until a link is an interface of the operating system

	mu    sync.Mutex // for changing links, and for observe
	links map[string]*link
}

type link struct {
	configfile.RouterLink
	device  tun.Device // what the router has, dead or alive
	opener  links.Opener
	keeper  *links.Keeper
	unwatch func() // nil unless its name is watched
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
	l := &link{RouterLink: settings}
	l.opener = links.Opener{Name: l.Name, Open: func(string) (tun.Device, error) { return l.open(d.options) }}
	l.keeper = links.NewKeeper(l.opener.Next, d.report)
	if l.device, err = l.opener.Next(); err != nil {
		cannotCreate := l.Kind == configfile.Interface || errors.Is(err, syscall.EPERM)
		if links.Exists(l.Name) || !cannotCreate {
			return err
		}
		l.device = newPlaceholder(l.Name)
		l.keeper.SetMissing()
		d.warn(l.Name, fmt.Errorf("waiting for this device; the interfaces are %s: %w", interfaceNames(), err))
	}
	d.mu.Lock()
	d.links[l.Name] = l
	d.mu.Unlock()
	return d.followName(l)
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
	l.unwatch, err = d.watcher.OnRename(l.Name, l.keeper.Renamed)
	return err
}

func (l *link) stopFollowing() {
	if l.unwatch != nil {
		l.unwatch()
		l.unwatch = nil
	}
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

// report warns once of a device that is gone, and of one that is back but unusable.
func (d *devices) report(name, kind, message string) {
	switch {
	case links.IsLoss(kind):
		d.warn(name, errors.New("the device is gone; serving the other links until it is back"))
	case links.IsRefusal(kind) && links.Exists(name):
		d.warn(name, errors.New(message))
	}
}

// change has a link opened again if its settings are new. One that we created would
// vanish from its bridge, so that is left for the router to name.
func (d *devices) change(settings configfile.RouterLink) {
	l := d.links[settings.Name]
	if l.RouterLink == settings || l.opener.Created() {
		return
	}
	l.RouterLink, l.device = settings, newPlaceholder(l.Name)
	l.keeper.SetMissing()
	if err := d.followName(l); err != nil {
		d.warn(l.Name, err)
	}
}

// observe passes the router's events to the keepers.
func (d *devices) observe(e stack.Event) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if l := d.links[e.Interface]; l != nil {
		l.keeper.Observe(e)
	}
}

// keepOpen gives the router the devices that come back, until stop is called.
func (d *devices) keepOpen(router *sixstack.Router) (stop func()) {
	var stops []func()
	for name, l := range d.links {
		stops = append(stops, l.keeper.KeepOpen(linkOwner{router, l}, name))
	}
	return func() {
		for _, stop := range stops {
			stop()
		}
	}
}

// linkOwner is the router, as the keeper of one link sees it.
type linkOwner struct {
	router *sixstack.Router
	link   *link
}

func (o linkOwner) Attach(device tun.Device) error {
	err := o.router.Attach(device)
	if err == nil {
		o.link.device = device
	}
	return err
}

func (o linkOwner) RemoveInterface(name string) error { return o.Attach(newPlaceholder(name)) }

// keepOnly closes the other devices, if the router has not.
func (d *devices) keepOnly(keep []configfile.RouterLink) {
	for name, l := range d.links {
		if slices.ContainsFunc(keep, func(k configfile.RouterLink) bool { return k.Name == name }) {
			continue
		}
		l.stopFollowing()
		l.device.Close()
		d.mu.Lock()
		delete(d.links, name)
		d.mu.Unlock()
	}
	if d.watcher != nil {
		d.watcher.ForgetUnused()
	}
}

func (d *devices) close() {
	d.keepOnly(nil)
	if d.watcher != nil {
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
