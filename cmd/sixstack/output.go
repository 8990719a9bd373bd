package main

import (
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"sync"
	"time"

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

	mu      sync.Mutex
	routers map[netip.Addr]nd.RouterEvent
}

func (p *printer) print(e stack.Event) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if warning, ok := e.Detail.(client.StoreWarning); ok {
		fmt.Fprintln(p.stderr, "warning:", warning.Message)
	}
	switch {
	case !p.all && p.routine(e.Detail):
	case p.json:
		_ = json.NewEncoder(p.stdout).Encode(e) // the work goes on without a reader
	default:
		fmt.Fprintln(p.stdout, e.Time.Format("15:04:05.000"), e)
	}
}

// note prints an event of the command's own.
func (p *printer) note(iface, kind, format string, args ...any) {
	p.print(stack.Event{Time: time.Now(), Interface: iface, Detail: note{kind, fmt.Sprintf(format, args...)}})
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
