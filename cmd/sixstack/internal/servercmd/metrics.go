package servercmd

import (
	"strings"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
)

func (s *command) serveMetrics() (stop func(), err error) {
	return s.out.ServeMetricsAndHealth("server", s.started.Metrics, s.collect, func() (string, bool) {
		h := s.health()
		return h.String(), h.state != failing
	})
}

func (s *command) collect(report cli.Metrics) {
	emit := func(name, help string, value float64, labels cli.Labels) { report("dhcpv6_"+name, help, value, labels) }
	now := s.health().state
	for _, st := range []state{serving, standingBy, failing} {
		value := 0.0
		if st == now {
			value = 1
		}
		emit("server_state", "1 for the state that /healthz gives.", value, cli.Labels{"state": string(st)})
	}
	if s.hook != nil {
		runs := s.hook.Counters()
		for outcome, n := range map[string]uint64{"succeeded": runs.Succeeded, "failed": runs.Failed, "skipped": runs.Skipped} {
			emit("hook_runs_total", "Changes for the hook.", float64(n), cli.Labels{"outcome": outcome})
		}
	}
	if s.routes != nil {
		emit("route_errors_total", "Routes that could not be installed or removed.", float64(s.routes.failures.Load()), nil)
	}
	if t := s.term.Load(); t != nil {
		t.collect(emit)
	}
}

func (t *term) collect(emit cli.Metrics) {
	counts := t.server.Counters()
	for kind, n := range counts.Received {
		labels := cli.Labels{"type": strings.ToLower(kind.String())}
		emit("received_total", "Messages received.", float64(n), labels)
		emit("sent_total", "Messages sent.", float64(counts.Sent[kind]), labels)
	}
	for reason, n := range counts.Drops {
		emit("dropped_total", "Messages and events discarded.", float64(n), cli.Labels{"reason": reason})
	}
	emit("refused_total", "IAs for which no lease was available.", float64(counts.Refused), nil)
	emit("commits_total", "Batches synced to the lease store.", float64(counts.Commits), nil)
	emit("commit_errors_total", "Batches that the lease store refused.", float64(counts.CommitErrors), nil)
	for state, n := range counts.Leases {
		emit("leases", "Leases that are not free.", float64(n), cli.Labels{"state": state.String()})
	}
	for _, p := range counts.Pools {
		labels := cli.Labels{"network": p.Network, "pool": p.Range.First.String() + "-" + p.Range.Last.String()}
		emit("pool_size", "Leases that a pool can hold.", p.Size, labels)
		emit("pool_used", "Leases of a pool that are not free.", float64(p.Used), labels)
	}
	for name, n := range counts.LostEvents {
		emit("events_lost_total", "Changes that a subscriber was too slow for.", float64(n), cli.Labels{"subscriber": name})
	}
	questions, updates := t.names.outcomes()
	for outcome, n := range questions {
		emit("name_questions_total", "Messages to the built-in name server.", float64(n), cli.Labels{"outcome": outcome})
	}
	for outcome, n := range updates {
		emit("name_updates_total", "Changes for the outside name server.", float64(n), cli.Labels{"outcome": outcome})
	}
}
