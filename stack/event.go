package stack

import (
	"context"
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/serial"
)

// maxQueuedEvents is how far a subscriber may fall behind before it loses events.
const maxQueuedEvents = 1024

// Event is something that happened in a stack.
type Event struct {
	Time      time.Time
	Interface string
	Detail    Detail
}

// Detail is what happened. Switch on its type: those of this package, those of
// packages nd and tcp, and in a host those of the DHCPv6 client.
type Detail interface {
	// Kind is a stable name for the type, such as "address".
	Kind() string
	// String describes it in one line.
	String() string
}

// String returns the interface and the description.
func (e Event) String() string {
	if e.Interface == "" {
		return e.Detail.String()
	}
	return e.Interface + ": " + e.Detail.String()
}

// MarshalJSON gives an object with time, interface, kind, message and detail.
func (e Event) MarshalJSON() ([]byte, error) {
	return json.Marshal(struct {
		Time      time.Time `json:"time"`
		Interface string    `json:"interface"`
		Kind      string    `json:"kind"`
		Message   string    `json:"message"`
		Detail    Detail    `json:"detail"`
	}{e.Time, e.Interface, e.Detail.Kind(), e.Detail.String(), e.Detail})
}

// Subscribe calls handle with every later event, in order, on a goroutine of
// its own. handle may be slow and may call the stack: it holds up no packet,
// but when it is 1,024 events behind, new ones are counted and dropped. After
// cancel it gets only those that were queued already.
func (s *Stack) Subscribe(handle func(Event)) (cancel func()) {
	type queues = []*serial.Queue[Event]
	edit := func(change func(queues) queues) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.subscribers.Store(new(change(slices.Clone(*s.subscribers.Load()))))
	}
	q := serial.New(maxQueuedEvents, handle)
	edit(func(all queues) queues { return append(all, q) })
	return func() {
		edit(func(all queues) queues {
			return slices.DeleteFunc(all, func(other *serial.Queue[Event]) bool { return other == q })
		})
	}
}

// Publish sends subscribers an event from a component outside the stack.
func (s *Stack) Publish(iface string, d Detail) {
	if s.cfg.Tracer != nil {
		s.trace(iface, d)
	}
	for _, q := range *s.subscribers.Load() {
		if !q.Push(Event{time.Now(), iface, d}) {
			s.countDrop(drop.EventQueue)
		}
	}
}

// publish reports a change in the control plane.
func (i *Interface) publish(d Detail) {
	i.stack.wakeWaiters()
	i.stack.Publish(i.Name(), d)
}

func (s *Stack) flushEvents() {
	ctx, cancel := context.WithTimeout(context.Background(), flushTimeout)
	defer cancel()
	for _, q := range *s.subscribers.Load() {
		q.Flush(ctx.Done())
	}
}

// LinkEvent reports that a link came up or went down. Error is set if its
// device has failed for good.
type LinkEvent struct {
	Up    bool   `json:"up"`
	Error string `json:"error,omitzero"`
}

// Kind returns "link".
func (LinkEvent) Kind() string { return "link" }

func (e LinkEvent) String() string {
	switch {
	case e.Up:
		return "link is up"
	case e.Error != "":
		return "link failed: " + e.Error
	}
	return "link is down"
}

// PathMTUEvent reports that a router asked for smaller packets to Dst.
type PathMTUEvent struct {
	Dst netip.Addr `json:"dst"`
	MTU int        `json:"mtu"`
}

// Kind returns "path-mtu".
func (PathMTUEvent) Kind() string { return "path-mtu" }

func (e PathMTUEvent) String() string {
	return fmt.Sprintf("the path to %v carries only %d bytes (RFC 8201 §4)", e.Dst, e.MTU)
}

// ConfigEvent reports that the requester gave a new configuration, and lists
// its leases. [Stack.Snapshot] has the rest.
type ConfigEvent struct {
	Addresses []netip.Addr   `json:"addresses"`
	Prefixes  []netip.Prefix `json:"prefixes"`
}

func newConfigEvent(c common.Config) ConfigEvent {
	e := ConfigEvent{[]netip.Addr{}, []netip.Prefix{}}
	for _, a := range c.Addresses {
		e.Addresses = append(e.Addresses, a.Addr)
	}
	for _, p := range c.Prefixes {
		e.Prefixes = append(e.Prefixes, p.Prefix)
	}
	return e
}

// Kind returns "config".
func (ConfigEvent) Kind() string { return "config" }

func (e ConfigEvent) String() string {
	return fmt.Sprintf("DHCPv6 configuration has addresses %v and prefixes %v", e.Addresses, e.Prefixes)
}

// ConfigFailedEvent reports why DHCPv6 is not progressing.
type ConfigFailedEvent struct {
	Error string `json:"error"`
}

// Kind returns "config-failed".
func (ConfigFailedEvent) Kind() string { return "config-failed" }

func (e ConfigFailedEvent) String() string { return "DHCPv6: " + e.Error }
