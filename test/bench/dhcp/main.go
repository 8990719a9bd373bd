// Command dhcp measures "sixstack server" beside Kea, with Kea's own load
// generator. Run it as root from the module's directory, on an idle machine:
//
//	go run ./test/bench/dhcp
//
// It needs the Debian packages kea-dhcp6-server, kea-admin and postgresql. All traffic
// stays between two network namespaces of its own. It exits with 1 if a goal is missed.
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

const (
	subnet = "2001:db8::/64"

	goalOfKeasTime  = 0.4
	goalOfEmptyRate = 0.85
	goalAtScale     = 0.7
	goalMemory      = 500e6
	goalRestart     = 3 * time.Second
	goalOnPostgres  = 3.0
)

// bench is the two machines: eth0 of each is one end of a cable.
type bench struct {
	t            netlab.T
	server, load *netlab.Namespace
	dir, program string
	seconds      int
	rates        []int
	afterRun     func(server *netlab.Process)
	missed       []string
}

func main() {
	part := flag.String("part", "all", "what to measure: kea, scale, postgres or all")
	seconds := flag.Int("seconds", 2, "the length of each run")
	rates := flag.String("rates", "6000,14000,20000,30000,40000", "the exchanges per second to offer")
	parent := flag.String("dir", "/var/tmp", "a directory on a real disk, for the lease files")
	blind := flag.Bool("blind", false, "be the responder that shows perfdhcp's own limit; the benchmark starts this itself")
	flag.Parse()
	if *blind {
		log.Fatal(answerBlindly())
	}
	var missed []string
	err := netlab.Run(os.Stderr, func(t netlab.T) {
		b := newBench(t, *parent, *seconds, *rates)
		parts := map[string][]func(){
			"kea": {b.againstKea}, "scale": {b.atScale}, "postgres": {b.onPostgres}, "all": {b.againstKea, b.atScale, b.onPostgres},
		}
		if parts[*part] == nil {
			t.Fatalf("-part is kea, scale, postgres or all")
		}
		for _, measure := range parts[*part] {
			measure()
		}
		missed = b.missed
	})
	if err == nil && missed != nil {
		err = fmt.Errorf("goals missed: %s", strings.Join(missed, "; "))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func newBench(t netlab.T, parent string, seconds int, rates string) *bench {
	b := &bench{t: t, server: netlab.New(t), load: netlab.New(t), seconds: seconds}
	for text := range strings.SplitSeq(rates, ",") {
		rate, err := strconv.Atoi(text)
		b.check(err)
		b.rates = append(b.rates, rate)
	}
	var err error
	b.dir, err = os.MkdirTemp(parent, "sixstack-bench-")
	b.check(err)
	t.Cleanup(func() { os.RemoveAll(b.dir) })
	b.program = filepath.Join(b.dir, "sixstack")
	if out, err := exec.Command("go", "build", "-o", b.program, "github.com/sixstack/sixstack/cmd/sixstack").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	b.server.AddVeth("eth0", b.load, "eth0")
	b.server.AddAddress("eth0", "2001:db8::1/64")
	return b
}

func (b *bench) check(err error) {
	if err != nil {
		b.t.Fatalf("%v", err)
	}
}

func (b *bench) goal(met bool, format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	if !met {
		b.missed = append(b.missed, text)
	}
	fmt.Println("=>", text)
}

// figures are the best of several runs.
type figures struct {
	rate   float64 // exchanges per second
	micros float64 // of the server's processor time for each
}

func (f figures) or(g figures) figures {
	if f == (figures{}) {
		return g
	}
	return figures{max(f.rate, g.rate), min(f.micros, g.micros)}
}

// best offers each rate to a newly started server.
func (b *bench) best(name string, start func(dir string) *netlab.Process) (best figures) {
	fmt.Printf("\n%s\n  offered  completed  server µs each  cores: server  perfdhcp  others\n", name)
	for _, rate := range b.rates {
		dir := filepath.Join(b.dir, "run")
		b.check(os.Mkdir(dir, 0o700))
		server := start(dir)
		r := b.perfdhcp(server, rate)
		if b.afterRun != nil {
			b.afterRun(server)
		}
		server.Kill()
		b.check(os.RemoveAll(dir))
		fmt.Printf("%9d %10.0f %15.0f %14.2f %9.2f %7.2f\n", rate, r.rate(), r.each(r.serverCPU),
			r.serverCPU/r.seconds, r.loadCPU/r.seconds, (r.allCPU-r.serverCPU-r.loadCPU)/r.seconds)
		best = best.or(figures{r.rate(), r.each(r.serverCPU)})
	}
	return best
}

func (b *bench) againstKea() {
	var kea figures
	for _, threads := range []int{0, 1, 2} {
		kea = kea.or(b.best(fmt.Sprintf("Kea, memfile, %d worker threads", threads), func(dir string) *netlab.Process {
			return b.startKea(threads, fmt.Sprintf(`{"type": "memfile", "persist": true, "name": %q, "lfc-interval": 0}`, filepath.Join(dir, "leases.csv")))
		}))
	}
	ours := b.best("sixstack, synced to disk", func(dir string) *netlab.Process { return b.startOurs(dir) })
	limit := b.best("a responder that does no work", b.startBlind)
	fmt.Printf("\n%.0f exchanges/s to Kea's %.0f: %.1f times\n", ours.rate, kea.rate, ours.rate/kea.rate)
	b.goal(ours.micros <= goalOfKeasTime*kea.micros, "%.0f µs each to Kea's %.0f: %.2f times", ours.micros, kea.micros, ours.micros/kea.micros)
	b.goal(ours.rate >= goalOfEmptyRate*limit.rate, "%.2f times the empty responder's %.0f exchanges/s", ours.rate/limit.rate, limit.rate)
}

// startKea gives Kea the least to do: no logging, no clean-up of its leases
// and no look-up of reservations.
func (b *bench) startKea(threads int, database string) *netlab.Process {
	return b.server.StartKea(fmt.Sprintf(`{"Dhcp6": {
		"interfaces-config": {"interfaces": ["eth0"]},
		"lease-database": %s,
		"multi-threading": {"enable-multi-threading": %t, "thread-pool-size": %d, "packet-queue-size": 256},
		"reservations-global": false, "reservations-in-subnet": false,
		"preferred-lifetime": 3600, "valid-lifetime": 7200,
		"subnet6": [{"id": 1, "subnet": %q, "interface": "eth0", "pools": [{"pool": "2001:db8::1:0:0:0/80"}]}],
		"loggers": [
			{"name": "kea-dhcp6", "severity": "ERROR", "output_options": [{"output": "stdout"}]},
			{"name": "kea-dhcp6.dhcp6", "severity": "INFO", "output_options": [{"output": "stdout"}]}]
	}}`, database, threads > 0, threads, subnet))
}

func (b *bench) startOurs(dir string, flags ...string) *netlab.Process {
	p := b.server.Start(b.program, append([]string{"server", "--iface", "eth0", "--prefix", subnet, "--state-dir", dir, "--quiet"}, flags...)...)
	p.WaitFor(`ready with`, netlab.Patience)
	return p
}

func (b *bench) startBlind(string) *netlab.Process {
	self, err := os.Executable()
	b.check(err)
	p := b.server.Start("env", "GOMAXPROCS=1", self, "-blind")
	p.WaitFor(`ready with`, netlab.Patience)
	return p
}
