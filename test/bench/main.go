//go:build linux && (amd64 || arm64)

// Command bench measures sixstack beside gVisor's netstack and Linux. As root:
//
//	test/newer-gvisor run ./test/bench
//
// Its parts:
//
//   - Kernel: one Linux client works against each far end in turn (lab.go, far.go,
//     client.go, loaded.go). One far end is the ceiling, a bare loop on a TAP
//     (ceiling.go, ceiling_tcp.go).
//   - Far links: each sender in turn crosses a slow wire between two TAPs
//     (farlink.go, wire.go).
//   - Forwarding: a router carries one flow and many (forward.go), between TAPs
//     (forward_tap.go) and inside one process (forward_memory.go).
//   - Tunnels: WireGuard between two stacks, and IPv4 beside IPv6 on a TUN (tunnel.go).
//   - Memory: two stacks talk inside one process (memory.go).
//   - Scale: idle connections and hosts pile up (scale.go).
//
// They share table.go for results, and frames.go and rawtap.go where no stack is
// wanted. Each measurement has a process of its own, which is this program again.
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"regexp"
	"runtime/debug"
	"time"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

// rival is the gVisor to measure against. go.mod asks for an older one, for the
// sake of importers, and beating that would say little.
const rival = "v0.0.0-20260224225140-573d5e7127a8"

type settings struct {
	rounds   int
	duration time.Duration
	works    *regexp.Regexp
	ends     *regexp.Regexp
	profile  string
}

func main() {
	log.SetFlags(0)
	s := settings{works: regexp.MustCompile(""), ends: regexp.MustCompile("")}
	flag.IntVar(&s.rounds, "rounds", 5, "how often to measure each figure")
	flag.DurationVar(&s.duration, "time", 2*time.Second, "how long each measurement lasts")
	flag.TextVar(s.works, "work", s.works, "measure only the work that matches this `pattern`")
	flag.TextVar(s.ends, "far", s.ends, "measure only the stacks that match this `pattern`")
	flag.StringVar(&s.profile, "cpuprofile", "", "write the profile of sixstack's far end to `file`")
	flag.Parse()
	if flag.NArg() > 0 {
		if err := child(s, flag.Args()); err != nil {
			log.Fatal(err)
		}
		return
	}
	version := gvisorVersion()
	if version < rival { // Such versions sort by their date.
		log.Fatalf("built with gVisor %s, but the rival is %s; run:\n\ttest/newer-gvisor run -exec sudo ./test/bench", version, rival)
	}
	fmt.Println("gVisor", version)
	err := netlab.Run(os.Stderr, func(t netlab.T) {
		l := &lab{t: t, settings: s}
		l.againstKernel()
		l.overFarLinks()
		l.forwarding()
		l.throughTunnels()
		l.inMemory()
		l.atScale()
	})
	if err != nil {
		log.Fatal(err)
	}
}

// gvisorVersion returns the version that this program was built with.
func gvisorVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, module := range info.Deps {
			if module.Path == "gvisor.dev/gvisor" {
				return module.Version
			}
		}
	}
	return "(unknown)"
}

// child runs one role: "far|router END", "wire WORK", or
// "client|flood|forward|wireguard|memory|scale END WORK".
func child(s settings, args []string) error {
	switch {
	case len(args) == 2 && args[0] == "far" && args[1] == ceiling:
		return serveCeiling()
	case len(args) == 2 && args[0] == "far":
		return serve(args[1], s.profile)
	case len(args) == 2 && args[0] == "router":
		return routeOnTAPs(args[1])
	case len(args) == 2 && args[0] == "wire":
		return report(runWire(wires()[args[1]]))
	case len(args) == 3 && args[0] == "flood":
		return report(floodTAP(s.duration))
	case len(args) == 3 && args[0] == "forward":
		return report(forwardInMemory(args[1], s.duration))
	case len(args) == 3 && args[0] == "client":
		return report(runClient(args[1], args[2], s.duration))
	case len(args) == 3 && args[0] == "wireguard":
		return report(runInWireGuard(args[1], args[2], s))
	case len(args) == 3 && args[0] == "memory":
		return report(runInMemory(args[1], args[2], s.duration))
	case len(args) == 3 && args[0] == "scale":
		return report(runAtScale(args[1], args[2]))
	}
	return fmt.Errorf("unexpected arguments %q; see -help", args)
}
