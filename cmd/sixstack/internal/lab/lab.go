package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/examples/scenarios"
	"github.com/sixstack/sixstack/trace"
)

// Config holds the settings of a lab. The zero value is the network of the demo.
type Config struct {
	// Lifetime is what [SetLifetime] sets later: by default 90 minutes.
	Lifetime time.Duration
	// Machine, if set, joins the LAN. The lab closes it, also if New fails.
	Machine Machine
}

// Lab is a running network. It is safe for concurrent use.
type Lab struct {
	recorder *trace.Recorder
	// closing ends when Close begins, which then waits for all that is running.
	closing context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	mu               sync.Mutex
	seed             uint64 // each link and node takes the next, as in the demo
	links            []*link
	nodes            []*node
	access, lan      *link
	provider, router *node
	home             scenarios.Home // as it started
	settings         settings
	prefix           netip.Prefix
	jobs             int      // pings and downloads
	leaving          []string // hosts that have been removed, and are still closing
}

// New switches the whole network on, and returns while it configures itself.
// The caller closes the recorder, after the lab.
func New(recorder *trace.Recorder, cfg Config) (*Lab, error) {
	l := &Lab{recorder: recorder, settings: settings{dhcpServer: true, lifetime: cmp.Or(cfg.Lifetime, MaxLifetime)}}
	l.closing, l.stop = context.WithCancel(context.Background())
	err := CheckLifetime(l.settings.lifetime)
	if err == nil {
		err = l.startHome()
	}
	switch {
	case cfg.Machine == nil:
	case err == nil:
		l.join(cfg.Machine)
	default:
		err = errors.Join(err, cfg.Machine.Close())
	}
	if err == nil { // last, so that the LAN's lanes are side by side
		err = l.startIPv4()
	}
	if err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func (l *Lab) nextSeed() uint64 {
	l.seed++
	return l.seed
}

func (l *Lab) startHome() (err error) {
	l.access, l.lan = l.addSwitch("access", accessRate), l.addSwitch("lan", lanRate)
	access, wan, lan := l.access.plug("access"), l.access.plug("wan"), l.lan.plug("lan")
	l.home = scenarios.NewHome(access.port, wan.port, lan.port)
	l.prefix = l.home.Provider.Prefixes[0]
	if l.provider, err = l.startRouter("provider", l.providerConfig(), access); err != nil {
		return err
	}
	if l.router, err = l.startRouter("router", l.routerConfig(), wan, lan); err != nil {
		return err
	}
	return errors.Join(
		l.startHost("laptop", l.home.Laptop), l.startHost("printer", l.home.Printer), l.startHost("nas", l.home.NAS),
		l.home.AddWWW(l.provider.router),
	)
}

// startRouter and startHost give a node its lane and its web server.
func (l *Lab) startRouter(name string, cfg sixstack.RouterConfig, ends ...end) (*node, error) {
	n := &node{name: name, kind: KindRouter, ends: ends, lane: l.recorder.Node(name)}
	cfg.Seed, cfg.Tracer = l.nextSeed(), n.lane
	router, err := sixstack.OpenRouter(cfg)
	if err != nil {
		return nil, err
	}
	n.router, n.host, n.close = router, router.Host, router.Close
	l.nodes = append(l.nodes, n)
	return n, l.serveWeb(n)
}

func (l *Lab) startHost(name string, cfg sixstack.Config) error {
	n := &node{name: name, kind: KindHost, mode: modeOf(cfg.DHCP), ends: []end{l.lan.plug("eth0")}, lane: l.recorder.Node(name)}
	cfg.Seed, cfg.Tracer = l.nextSeed(), n.lane
	host, err := sixstack.Open(n.ends[0].port, cfg)
	if err != nil {
		n.lane.Remove()
		return err
	}
	n.host, n.close = host, host.Close
	l.nodes = append(l.nodes, n)
	return l.serveWeb(n)
}

var errClosed = errors.New("the lab has ended; start it again")

// Close shuts every node down. That takes a few seconds if one has a lease that
// it cannot give back.
func (l *Lab) Close() error {
	l.mu.Lock()
	l.stop()
	nodes := l.nodes
	l.nodes = nil
	l.mu.Unlock()

	errs := make([]error, len(nodes))
	for _, routers := range []bool{false, true} { // last, since they take the leases back
		var closing sync.WaitGroup
		for at, n := range nodes {
			if routers == (n.kind == KindRouter) {
				closing.Go(func() { errs[at] = n.close() })
			}
		}
		closing.Wait()
	}
	for _, k := range l.links {
		if k.wire != nil {
			k.wire.Close()
		}
	}
	l.running.Wait()
	return errors.Join(errs...)
}

// say adds a caption.
func (l *Lab) say(format string, args ...any) { l.recorder.Note(fmt.Sprintf(format, args...)) }

// Do carries out an action, or changes nothing and says why. It waits for none
// of the consequences: a ping or a download goes on after it, and after ctx.
func (l *Lab) Do(ctx context.Context, a Action) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closing.Err() != nil {
		return errClosed
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	do := map[Verb]func(Action) error{
		Pull: l.setCable, Plug: l.setCable, SetLink: l.setLink,
		AddHost: l.addHost, AddTwin: l.addTwin, RemoveHost: l.removeHost,
		SetFlags: l.setFlags, StopDHCP: l.setServer, StartDHCP: l.setServer, SetLifetime: l.setLifetime, Renumber: l.renumber,
		Ping: l.ping, Download: l.download,
	}
	if do[a.Verb] == nil {
		return fmt.Errorf("there is no action %q; use one of %s", a.Verb, list(slices.Sorted(maps.Keys(do))))
	}
	return do[a.Verb](a)
}

// State returns what every node knows now.
func (l *Lab) State() State {
	l.mu.Lock()
	defer l.mu.Unlock()
	flags := l.flags()
	s := State{
		Nodes: []Node{}, Managed: flags.Managed, Other: flags.Other, DHCPServer: l.settings.dhcpServer,
		Prefix: l.prefix, Lifetime: int(l.settings.lifetime.Seconds()),
	}
	for _, k := range l.links {
		s.Links = append(s.Links, k.Link)
	}
	for _, n := range l.nodes {
		s.Nodes = append(s.Nodes, n.inspect())
	}
	return s
}

// list joins the choices that an error offers.
func list[S ~string](choices []S) string {
	var names []string
	for _, c := range choices {
		names = append(names, string(c))
	}
	return strings.Join(names, ", ")
}
