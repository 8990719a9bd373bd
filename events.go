package sixstack

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

// clientEvents puts the DHCPv6 client's events among the stack's.
type clientEvents struct {
	tracer stack.Tracer
	also   func(string, client.Event)
	stack  atomic.Pointer[stack.Stack]
	early  []client.Event // from inside client.New, such as a damaged store
}

func (c *clientEvents) publish(link string, e client.Event) {
	switch e.(type) {
	case client.SentEvent, client.DropEvent:
		if c.tracer != nil {
			c.tracer.Event(stack.Event{Time: time.Now(), Interface: link, Detail: e})
		}
	default:
		if s := c.stack.Load(); s != nil {
			s.Publish(link, e)
		} else {
			c.early = append(c.early, e)
		}
	}
	if c.also != nil {
		c.also(link, e)
	}
}

func (c *clientEvents) start(s *stack.Stack) {
	for _, e := range c.early {
		s.Publish("", e)
	}
	c.stack.Store(s)
}

func logEvent(logger *slog.Logger, e stack.Event) {
	level := slog.LevelInfo
	switch e.Detail.(type) {
	case nd.NeighborEvent, nd.RouterEvent:
		level = slog.LevelDebug
	case stack.ConfigFailedEvent, client.WarningEvent, WarningEvent:
		level = slog.LevelWarn
	}
	logger.Log(context.Background(), level, e.Detail.String(), "interface", e.Interface, "kind", e.Detail.Kind())
}
