package scenarios

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/trace"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// patience is how long any scenario may take.
const patience = time.Minute

// lab starts a scenario's nodes, and closes them afterwards. As in a test, a
// failure ends the scenario on the spot.
type lab struct {
	ctx      context.Context
	recorder *trace.Recorder
	seed     uint64 // each node takes the next, so every run is much the same
	closers  []io.Closer
	err      error
	summary  string

	brief *briefing // nil if the recorder tells the story
}

// Run plays the scenario into a recorder, and returns its closing summary. If
// brief is not nil, the main events are written there too. stop is called when
// the story is over, before the nodes are closed.
func (s Scenario) Run(ctx context.Context, recorder *trace.Recorder, brief io.Writer, stop func() error) (summary string, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	l := &lab{ctx: ctx, recorder: recorder, brief: newBriefing(brief)}
	var playing sync.WaitGroup
	playing.Go(func() { s.play(l) })
	playing.Wait()
	l.brief.end()
	err = errors.Join(l.err, stop())
	for _, c := range slices.Backward(l.closers) {
		err = errors.Join(err, c.Close())
	}
	return l.summary, err
}

func (l *lab) check(err error) {
	if err != nil {
		l.err = err
		runtime.Goexit()
	}
}

func (l *lab) expect(ok bool, what string) {
	if !ok {
		l.check(errors.New("expected " + what))
	}
}

// await waits until a condition holds.
func (l *lab) await(what string, holds func() bool) {
	for !holds() {
		l.expect(l.ctx.Err() == nil, what)
		time.Sleep(20 * time.Millisecond)
	}
}

func (l *lab) ready(hosts ...*sixstack.Host) {
	for _, h := range hosts {
		l.check(h.WaitReady(l.ctx))
	}
}

// say adds a caption to the story, once the packets on their way have landed.
func (l *lab) say(format string, args ...any) {
	time.Sleep(50 * time.Millisecond)
	l.recorder.Note(fmt.Sprintf(format, args...))
	l.brief.line("", fmt.Sprintf(format, args...))
}

func (l *lab) link() *vswitch.Switch {
	l.seed++
	return vswitch.New(l.seed)
}

// plug returns a port with a little delay, so that cause comes before effect.
func (l *lab) plug(link *vswitch.Switch, name string, options ...vswitch.PortOption) *vswitch.Port {
	port := link.Port(name, options...)
	port.Impair(vswitch.Impairment{Delay: time.Millisecond})
	return port
}

func (l *lab) watch(name string, cfg *sixstack.Config) {
	l.seed++
	cfg.Seed, cfg.Tracer = l.seed, l.recorder.Node(name)
	cfg.OnEvent = func(e stack.Event) { l.brief.event(name, e) }
}

func (l *lab) host(name string, port *vswitch.Port, cfg sixstack.Config) *sixstack.Host {
	l.watch(name, &cfg)
	h, err := sixstack.Open(port, cfg)
	l.check(err)
	l.closers = append(l.closers, h)
	return h
}

func (l *lab) router(name string, cfg sixstack.RouterConfig) *sixstack.Router {
	l.watch(name, &cfg.Config)
	r, err := sixstack.OpenRouter(cfg)
	l.check(err)
	l.closers = append(l.closers, r)
	return r
}

// server runs a DHCPv6 server on the eth0 of the host named "server".
func (l *lab) server(on *sixstack.Host, cfg server.Config) *server.Server {
	cfg.Links, cfg.OnEvent = []common.Link{on.Interface("eth0")}, l.recorder.Node("server").ServerEvent
	s, err := server.New(cfg)
	l.check(err)
	l.closers = append(l.closers, s)
	return s
}

// address returns a host's newest address of one origin, or the zero value.
func address(h *sixstack.Host, origin nd.Origin) nd.Address {
	for _, a := range slices.Backward(h.Snapshot()[0].Addresses) {
		if a.Origin == origin {
			return a
		}
	}
	return nd.Address{}
}

func prefixes(text string) []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix(text)} }
