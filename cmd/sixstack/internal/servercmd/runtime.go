package servercmd

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// These suit Go's runtime to a server, unless the user already has.

func tuneCollector(ctx context.Context) {
	if os.Getenv("GOGC") == "" {
		paceCollector(ctx)
	}
}

// tuneThreads comes after the leases are loaded, which can use every core.
// Messages are handled one at a time, and with no core to spare, waking a second
// thread for each costs more than it gains.
func tuneThreads() {
	if os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) == 2 {
		runtime.GOMAXPROCS(1)
	}
}

// paceCollector lets the heap grow by a fixed amount between collections, and
// by a share only when that is more. A server's heap is nearly all leases, so
// Go's rule of doubling collects too often with few and wastes memory with many.
func paceCollector(ctx context.Context) {
	const (
		headroom                 = 32 << 20
		leastPercent, topPercent = 25, 1000
	)
	if ctx.Err() != nil {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(int(min(max(100*headroom/(live[0].Value.Uint64()+1), leastPercent), topPercent)))
	runtime.AddCleanup(new(*byte), paceCollector, ctx) // It runs after the next collection.
}
