package cli

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// monotonicStamp is how Type=notify-reload knows a notice to be newer than its signal.
func monotonicStamp() string {
	var now unix.Timespec
	if unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) != nil {
		return ""
	}
	return fmt.Sprint("\nMONOTONIC_USEC=", now.Nano()/1000)
}
