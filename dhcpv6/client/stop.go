package client

import (
	"context"
	"errors"
	"maps"
	"slices"
)

// Stop implements [common.ConfigRequester]. Each Release is sent at least once,
// and repeated for 15 seconds or until ctx ends. One that the rate limit is still
// holding back then is sent at that moment. An unanswered one is no error,
// since the lease will expire (RFC 9915 §18.2.7); Stop fails only if the last
// write to the store did. A stopped client cannot be started again.
func (c *Client) Stop(ctx context.Context) error {
	c.mu.Lock()
	links := slices.Collect(maps.Values(c.links))
	for _, l := range links {
		l.stop()
	}
	c.stopped = true
	c.mu.Unlock()

	var errs []error
	for _, l := range links {
		errs = append(errs, l.waitStopped(ctx))
	}
	return errors.Join(errs...)
}

// ForgetLink implements [common.ForgetRequester]. It is [Client.Stop] for one link.
// Leases that are not released, under [Config.KeepLease] or on a link that is down,
// stay in the store for the next link of that name. Like Stop, it must not be
// called from a listener or from [Config.OnEvent].
func (c *Client) ForgetLink(ctx context.Context, name string) error {
	c.mu.Lock()
	delete(c.pendingPrefer, name)
	l := c.links[name]
	if l != nil {
		l.stop()
	}
	c.mu.Unlock()
	if l == nil {
		return nil
	}

	err := l.waitStopped(ctx) // Meanwhile it stays among the links, so that Stop waits for it too.
	c.mu.Lock()
	if c.links[name] == l {
		delete(c.links, name)
	}
	c.mu.Unlock()
	return err
}
