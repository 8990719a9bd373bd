package cli

import (
	"time"

	"github.com/sixstack/sixstack/dhcpv6/client"
)

// WatchClock has a client notice within seconds that the computer has slept or the
// date has been set, until stop is called. No timer tells of either.
func WatchClock(c interface{ CheckClock() }) (stop func()) {
	const interval = 5 * time.Second
	stopped := make(chan struct{})
	go func() {
		for ticks := time.Tick(interval); ; {
			select {
			case <-stopped:
				return
			case <-ticks:
				c.CheckClock()
			}
		}
	}()
	return func() { close(stopped) }
}

// Renew answers SIGHUP for a command that has leases, and no file to read again.
func Renew(c *client.Client) {
	NotifyReloading()
	c.Renew()
	NotifyReady()
}
