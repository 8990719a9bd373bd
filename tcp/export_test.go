package tcp

import (
	"flag"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/internal/socket"
)

var seeds = flag.Int("seeds", 150, "how many bad networks to try")

// Seeds returns how many cases a property test runs.
func Seeds() int { return *seeds }

// MemoryUsed returns what a stack's buffers hold.
func MemoryUsed(t *Protocol) int64 { return t.shared.Budget.Used() }

// SleepUntilISS lets the clock run until a new connection would start at a sequence number.
func SleepUntilISS(t *Protocol, local, remote netip.AddrPort, want uint32) {
	iss, _ := t.initialNumbers(socket.Pair{Local: local, Remote: remote}, t.now())
	time.Sleep(time.Duration(want-iss) * 4 * time.Microsecond)
}
