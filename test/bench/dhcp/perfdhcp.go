package main

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

// tick is the unit of the times in /proc.
const tick = 10 * time.Millisecond

// result is one run. Times are in seconds.
type result struct {
	completed          float64
	seconds            float64
	serverCPU, loadCPU float64
	allCPU             float64 // of the whole machine
}

func (r result) rate() float64 { return r.completed / r.seconds }

// each returns microseconds per completed exchange.
func (r result) each(cpu float64) float64 { return 1e6 * cpu / r.completed }

// perfdhcp runs four-message exchanges, each for a new client, and counts the
// Replies that brought a lease.
func (b *bench) perfdhcp(server *netlab.Process, rate int) result {
	before, allBefore := b.cpu(server), b.machineCPU()
	// perfdhcp exits with 3 when it has lost packets, and the shell's "times" tells its processor time.
	out := b.load.Run("sh", "-c", fmt.Sprintf("perfdhcp -6 -l eth0 -g single -R 100000000 -r %d -p %d; times", rate, b.seconds))
	replies := b.numbers(out, `(?s)REQUEST-REPLY.*?received packets: (\d+).*?rejected leases: (\d+)`)
	times := b.numbers(out, `(\d+)m([\d.]+)s (\d+)m([\d.]+)s\s*$`)
	return result{
		completed: replies[0] - replies[1], seconds: float64(b.seconds),
		allCPU:    b.machineCPU() - allBefore,
		serverCPU: b.cpu(server) - before, loadCPU: 60*(times[0]+times[2]) + times[1] + times[3],
	}
}

func (b *bench) numbers(text, pattern string) (numbers []float64) {
	match := regexp.MustCompile(pattern).FindStringSubmatch(text)
	if match == nil {
		b.t.Fatalf("no %s in:\n%s", pattern, text)
		return nil
	}
	for _, group := range match[1:] {
		n, err := strconv.ParseFloat(group, 64)
		b.check(err)
		numbers = append(numbers, n)
	}
	return numbers
}

func (b *bench) proc(p *netlab.Process, file string) string {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", p.PID(), file))
	b.check(err)
	return string(text)
}

// cpu returns a process's user and system time.
func (b *bench) cpu(p *netlab.Process) float64 {
	_, fields, _ := strings.Cut(b.proc(p, "stat"), ") ")
	ticks := b.numbers(fields, `^(?:\S+ ){11}(\d+) (\d+)`)
	return (ticks[0] + ticks[1]) * tick.Seconds()
}

// machineCPU returns the time that all cores have been busy, or taken by a hypervisor.
func (b *bench) machineCPU() (seconds float64) {
	text, err := os.ReadFile("/proc/stat")
	b.check(err)
	for _, ticks := range b.numbers(string(text), `^cpu +(\d+) (\d+) (\d+) \d+ \d+ (\d+) (\d+) (\d+)`) {
		seconds += ticks * tick.Seconds()
	}
	return seconds
}

// peakMemory includes the pages of the lease file that are mapped.
func (b *bench) peakMemory(p *netlab.Process) float64 {
	return 1024 * b.numbers(b.proc(p, "status"), `VmHWM:\s+(\d+) kB`)[0]
}
