package servercmd

import (
	"fmt"
	"net"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

func serveMetrics(addr string, source collector) (bound net.Addr, stop func(), err error) {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, nil, fmt.Errorf("cannot serve metrics: %w; choose another address for them", err)
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(source, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return listener.Addr(), cli.ServeHTTP(listener, "GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4})), nil
}

type collector struct {
	server *server.Server
	names  *nameService
}

// Describe describes nothing, which leaves the set of metrics open: pools come and go.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	emit := func(name, help string, value float64, labels prometheus.Labels) {
		kind := prometheus.GaugeValue
		if strings.HasSuffix(name, "_total") {
			kind = prometheus.CounterValue
		}
		desc := prometheus.NewDesc("sixstack_dhcpv6_"+name, help, nil, labels)
		metric, err := prometheus.NewConstMetric(desc, kind, value)
		if err != nil {
			metric = prometheus.NewInvalidMetric(desc, err)
		}
		metrics <- metric
	}
	counts := c.server.Counters()
	for kind, n := range counts.Received {
		labels := prometheus.Labels{"type": strings.ToLower(kind.String())}
		emit("received_total", "Messages received.", float64(n), labels)
		emit("sent_total", "Messages sent.", float64(counts.Sent[kind]), labels)
	}
	for reason, n := range counts.Drops {
		emit("dropped_total", "Messages and events discarded.", float64(n), prometheus.Labels{"reason": reason})
	}
	emit("refused_total", "IAs for which no lease was available.", float64(counts.Refused), nil)
	emit("commits_total", "Batches synced to the lease store.", float64(counts.Commits), nil)
	emit("commit_errors_total", "Batches that the lease store refused.", float64(counts.CommitErrors), nil)
	for state, n := range counts.Leases {
		emit("leases", "Leases that are not free.", float64(n), prometheus.Labels{"state": state.String()})
	}
	for _, p := range counts.Pools {
		labels := prometheus.Labels{"network": p.Network, "pool": p.Range.First.String() + "-" + p.Range.Last.String()}
		emit("pool_size", "Leases that a pool can hold.", p.Size, labels)
		emit("pool_used", "Leases of a pool that are not free.", float64(p.Used), labels)
	}
	questions, updates := c.names.outcomes()
	for outcome, n := range questions {
		emit("name_questions_total", "Messages to the built-in name server.", float64(n), prometheus.Labels{"outcome": outcome})
	}
	for outcome, n := range updates {
		emit("name_updates_total", "Changes for the outside name server.", float64(n), prometheus.Labels{"outcome": outcome})
	}
}
