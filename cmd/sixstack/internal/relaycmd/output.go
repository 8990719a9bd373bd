package relaycmd

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
)

// routeEvent says that a delegated prefix has a route, or no longer.
type routeEvent struct {
	record
	Active bool `json:"active"`
}

func (routeEvent) Kind() string { return "route" }

func (e routeEvent) String() string {
	if !e.Active {
		return fmt.Sprintf("no longer routing %v via %v", e.Prefix, e.Via)
	}
	return "routing " + e.describe()
}

func (r record) describe() string {
	left := "for ever"
	if !r.ValidUntil.IsZero() {
		left = fmt.Sprint("for ", time.Until(r.ValidUntil).Round(time.Second))
	}
	return fmt.Sprintf("%v via %v to client %v, IAID %d, %s", r.Prefix, r.Via, r.Client, r.IAID, left)
}

// listRoutes is RFC 8987 O-1. It reads the file, so it works beside a running relay.
func (r *command) listRoutes(w io.Writer) error {
	dir := r.stateDir
	if r.config.Path != "" {
		file, err := r.load()
		if err != nil {
			return err
		}
		dir = file.StateDir
	}
	dir, err := cli.StateDir(dir)
	if err != nil {
		return err
	}
	path := filepath.Join(dir, storeName)
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("no relay has installed routes from %s; name its directory with --state-dir", dir)
	}
	all, err := readStore(path, time.Now())
	for i := 0; err == nil && i < len(all); i++ {
		if d := recordOf(all[i]); r.out.JSON {
			err = json.NewEncoder(w).Encode(d)
		} else {
			_, err = fmt.Fprintf(w, "%s: %s\n", d.Link, d.describe())
		}
	}
	return err
}

func summarize(file configfile.Relay) string {
	var down, up []string
	for _, d := range file.Config.Down {
		down = append(down, d.Link.Name())
	}
	for _, link := range file.Up() {
		up = append(up, link.Name())
	}
	const shown = 20
	if len(down) > shown {
		down = append(down[:shown], fmt.Sprintf("and %d more", len(down)-shown))
	}
	return fmt.Sprintf("from %s through %s", strings.Join(down, ", "), strings.Join(up, ", "))
}

func (r *command) collect(report cli.Metrics) {
	emit := func(name, help string, value uint64, labels cli.Labels) {
		report("dhcpv6_relay_"+name, help, float64(value), labels)
	}
	counts := r.relay.Counters()
	emit("forwarded_total", "Messages sent toward the servers.", counts.Forwarded, nil)
	emit("returned_total", "Messages sent toward the clients.", counts.Returned, nil)
	for reason, n := range counts.Drops {
		emit("dropped_total", "Messages discarded.", n, cli.Labels{"reason": reason})
	}
	if r.routes == nil {
		return
	}
	emit("delegations", "Delegated prefixes that are tracked.", uint64(counts.Delegations), nil)
	emit("route_errors_total", "Routes that the kernel refused.", r.routes.failures.Load(), nil)
	for reason, n := range counts.Untracked {
		emit("untracked_total", "Prefixes in Replies that got no route.", n, cli.Labels{"reason": reason})
	}
}
