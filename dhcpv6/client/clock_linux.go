package client

import (
	"time"

	"golang.org/x/sys/unix"
)

// timeAsleep is the lead of the clock that runs on in a sleep over the one that stops.
func timeAsleep() time.Duration {
	var boot, monotonic unix.Timespec
	if unix.ClockGettime(unix.CLOCK_BOOTTIME, &boot) != nil || unix.ClockGettime(unix.CLOCK_MONOTONIC, &monotonic) != nil {
		return unknownSleep
	}
	return time.Duration(boot.Nano() - monotonic.Nano())
}
