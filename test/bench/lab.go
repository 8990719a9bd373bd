//go:build linux && (amd64 || arm64)

package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

// lab runs the measurements. Within a round every stack has a turn, so that a
// slow minute of the machine's hurts them alike.
type lab struct {
	t netlab.T
	settings
}

func (l *lab) check(err error) {
	if err != nil {
		l.t.Fatalf("%v", err)
	}
}

func (l *lab) self() string {
	path, err := os.Executable()
	l.check(err)
	return path
}

func (l *lab) compare(works []work, ends []string, measure func(end, work string) result) {
	ends = slices.DeleteFunc(slices.Clone(ends), func(end string) bool { return !l.ends.MatchString(end) })
	for _, w := range works {
		if !l.works.MatchString(w.name) {
			continue
		}
		t := table{title: w.name + ": " + w.unit}
		for range l.rounds {
			for _, end := range ends {
				if serves(end, w.name) {
					t.add(end, measure(end, w.name))
				}
			}
		}
		t.print()
	}
}

func (l *lab) parse(output string) (r result) {
	l.check(json.Unmarshal([]byte(output), &r))
	return r
}

// site is a far end, and the namespace from which the client reaches it.
type site struct {
	near       *netlab.Namespace
	far        *netlab.Process
	onTAP      bool
	congestion string // Linux's
}

func (l *lab) againstKernel() {
	sites := map[string]site{}
	l.compare(clientWorks(), farEnds(), func(end, work string) result {
		if _, built := sites[end]; !built {
			sites[end] = l.build(end)
		}
		return l.measureAt(sites[end], end, work)
	})
	for _, s := range sites {
		_ = s.far.Stop() // the profile is written; how it ends does not matter
	}
}

func (l *lab) measureAt(s site, end, work string) result {
	var dropped float64
	if s.onTAP {
		dropped = l.dropped(s.far, device)
	}
	before := l.cpuTime(s.far)
	r := l.runClient(s.near, "client", end, work)
	r.CPU, r.Congestion = float64(l.cpuTime(s.far)-before)/r.Bytes, s.congestion
	if s.onTAP {
		r.OnTAP, r.Dropped = true, l.dropped(s.far, device)-dropped
	}
	return r
}

func (l *lab) runClient(ns *netlab.Namespace, role, end, work string) result {
	p := ns.Start(l.self(), "-cpuprofile", l.profile, "-time", l.duration.String(), role, end, work)
	if err := p.Wait(netlab.Patience + (warmUp+measured)*l.duration); err != nil {
		l.t.Fatalf("%s against %s: %v\n%s", work, end, err, p.Output())
	}
	return l.parse(p.Stdout())
}

// dropped returns how many frames a TAP has lost, in the namespace of p.
func (l *lab) dropped(p *netlab.Process, tap string) float64 {
	counts, err := countTAP(p.PID(), tap)
	l.check(err)
	return counts.dropped
}

const congestionKey = "net/ipv4/tcp_congestion_control"

func congestionIn(ns *netlab.Namespace) string {
	return strings.TrimSpace(ns.Run("cat", "/proc/sys/"+congestionKey))
}

// afresh gives each measurement namespaces and processes that end with it.
func (l *lab) afresh(measure func(l *lab, end, work string) result) func(end, work string) result {
	return func(end, work string) (r result) {
		l.check(netlab.Run(os.Stderr, func(t netlab.T) { r = measure(&lab{t, l.settings}, end, work) }))
		return r
	}
}

func (l *lab) build(end string) site {
	near := netlab.New(l.t)
	far := near
	switch end {
	case gvisorBest, gvisorShared, linux:
		far = netlab.New(l.t)
		near.AddVeth(device, far, device)
		if end == linux {
			far.AddAddress(device, farPrefix)
		} else {
			far.Sysctl("net/ipv6/conf/"+device+"/disable_ipv6", "1")
		}
	default:
		near.AddTAP(device)
	}
	process := far.Start(l.self(), "-cpuprofile", l.profile, "far", end)
	process.WaitFor("^ready$", netlab.Patience)
	near.AddAddress(device, nearPrefix)
	near.Sysctl("net/ipv4/tcp_tw_reuse", "1") // or the client would run out of ports
	near.Sysctl("net/ipv4/tcp_max_tw_buckets", "4096")
	near.Sysctl("net/ipv4/tcp_no_metrics_save", "1") // each round starts alike
	near.Run("ping", "-c1", "-w10", farAddr)
	return site{near, process, far == near, congestionIn(near)}
}

// cpuTime reads the clock that Linux keeps of each process.
func (l *lab) cpuTime(p *netlab.Process) time.Duration {
	const scheduled = 2
	var ts unix.Timespec
	l.check(unix.ClockGettime(^int32(p.PID())<<3|scheduled, &ts))
	return time.Duration(ts.Nano())
}

func (l *lab) alone(role string) func(end, work string) result {
	return func(end, work string) result {
		cmd := exec.Command(l.self(), "-time", l.duration.String(), role, end, work)
		cmd.Stderr = os.Stderr
		output, err := cmd.Output()
		l.check(err)
		return l.parse(string(output))
	}
}

func (l *lab) inMemory() {
	l.compare(pipeWorks(), []string{ours, gvisorPipe, gvisorReno}, l.alone("memory"))
	l.compare(slowLinkWorks(), []string{ours, gvisorReno, gvisorCubic}, l.alone("memory"))
}

func (l *lab) atScale() {
	l.compare(connectionWorks(), []string{ours, gvisorReno}, l.alone("scale"))
	l.compare(growthWorks(), []string{ours}, l.alone("scale"))
}
