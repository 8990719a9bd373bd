package cli

import (
	"fmt"
	"net"
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// Labels tell apart the values of one metric.
type Labels = prometheus.Labels

// Metrics takes one value. Its name gets "sixstack_" in front, and is that of a
// counter if it ends in "_total", or else of a gauge.
type Metrics func(name, help string, value float64, labels Labels)

// ServeMetrics serves Prometheus metrics at http://addr/metrics, and says so in an
// event of role. They are those that collect reports for each request, the lines
// that p dropped, and those of the process. With no addr it does nothing.
func (p *Printer) ServeMetrics(role, addr string, collect func(Metrics)) (stop func(), err error) {
	return p.ServeMetricsAndHealth(role, addr, collect, nil)
}

// Health returns one line about a command's state, and whether all is well.
type Health func() (line string, ok bool)

// ServeMetricsAndHealth is like [Printer.ServeMetrics], and also serves the line of
// health, if there is one, at /healthz: with status 200, or 503 unless all is well.
func (p *Printer) ServeMetricsAndHealth(role, addr string, collect func(Metrics), health Health) (stop func(), err error) {
	if addr == "" {
		return func() {}, nil
	}
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("cannot serve metrics: %w; choose another address for them", err)
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(collect), collector(p.collect),
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	if health != nil {
		mux.HandleFunc("GET /healthz", health.serve)
	}
	stop = ServeHTTP(listener, "/", mux)
	p.Note(role, "metrics", "metrics at http://%v/metrics", listener.Addr())
	return stop, nil
}

func (h Health) serve(w http.ResponseWriter, _ *http.Request) {
	line, ok := h()
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	if !ok {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	fmt.Fprintln(w, line)
}

func (p *Printer) collect(report Metrics) {
	if p.streams == nil {
		return
	}
	const name, help = "output_dropped_lines_total", "Lines of output that their reader did not take in time."
	report(name, help, float64(p.streams.stdout.losses()), Labels{"stream": "stdout"})
	report(name, help, float64(p.streams.stderr.losses()), Labels{"stream": "stderr"})
}

type collector func(Metrics)

// Describe describes nothing, which leaves the set of metrics open: pools come and go.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	c(func(name, help string, value float64, labels Labels) {
		kind := prometheus.GaugeValue
		if strings.HasSuffix(name, "_total") {
			kind = prometheus.CounterValue
		}
		desc := prometheus.NewDesc("sixstack_"+name, help, nil, labels)
		metric, err := prometheus.NewConstMetric(desc, kind, value)
		if err != nil {
			metric = prometheus.NewInvalidMetric(desc, err)
		}
		metrics <- metric
	})
}
