//go:build unix

package endurance

import (
	"syscall"
	"time"
)

// cpuTime is for the log, and runs on in virtual time.
func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it cannot fail for ourselves
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
