package main

import (
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"sync"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

// printer writes events, one line each. It is safe for concurrent use.
type printer struct {
	stdout, stderr io.Writer
	json           bool
	// all includes the routine events: neighbors, and a router that repeats itself.
	all bool

	// narrator, if set, gets the events in place of stdout.
	narrator stack.Tracer

	mu      sync.Mutex
	routers map[netip.Addr]nd.RouterEvent
}

func (p *printer) print(e stack.Event) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if warning, ok := e.Detail.(client.WarningEvent); ok {
		fmt.Fprintln(p.stderr, "warning:", warning.Message)
	}
	switch {
	case p.narrator != nil: // it has seen the event already
	case !p.all && p.routine(e.Detail):
	case p.json:
		_ = json.NewEncoder(p.stdout).Encode(e) // the work goes on without a reader
	default:
		fmt.Fprintln(p.stdout, e.Time.Format("15:04:05.000"), e)
	}
}

// note prints an event of the command's own.
func (p *printer) note(iface, kind, format string, args ...any) {
	p.event(iface, note{kind, fmt.Sprintf(format, args...)})
}

// event is like note, for details that scripts read.
func (p *printer) event(iface string, d stack.Detail) {
	e := stack.Event{Time: time.Now(), Interface: iface, Detail: d}
	if p.narrator != nil {
		p.narrator.Event(e)
	}
	p.print(e)
}

func (p *printer) routine(d stack.Detail) bool {
	const maxRouters = 64
	switch e := d.(type) {
	case nd.NeighborEvent, stack.ConfigEvent:
		return true
	case nd.RouterEvent:
		if p.routers[e.Router] == e {
			return true
		}
		if p.routers == nil || len(p.routers) == maxRouters {
			p.routers = make(map[netip.Addr]nd.RouterEvent)
		}
		p.routers[e.Router] = e
	}
	return false
}

type note struct{ kind, text string }

func (n note) Kind() string   { return n.kind }
func (n note) String() string { return n.text }

type hostStarted struct {
	MAC  string      `json:"mac"`
	DUID dhcpv6.DUID `json:"duid"`
}

func (hostStarted) Kind() string { return "start" }

func (e hostStarted) String() string {
	return fmt.Sprintf("host started with MAC %s and DUID %v", e.MAC, e.DUID)
}

type hostReady struct {
	Addresses []netip.Addr `json:"addresses"`
}

func (hostReady) Kind() string     { return "ready" }
func (e hostReady) String() string { return fmt.Sprintf("ready with %v", e.Addresses) }
