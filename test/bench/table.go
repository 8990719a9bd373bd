//go:build linux && (amd64 || arm64)

package main

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"text/tabwriter"
)

// result is one measurement. The fields after Value are zero where they do not apply.
type result struct {
	Value    float64
	Bytes    float64 // of payload moved
	P99      float64 // microseconds
	Fairness float64 // Jain's index: 1 if all streams got the same
	CPU      float64 // the far end's nanoseconds per byte
	Bulk     float64 // Gbit/s of the streams beside the round trips
	OneFlow  float64 // what Value is with a single flow

	Share    float64 // percent of the data that a wire can carry
	Delay    float64 // the mean round trip under load, over that without
	Overflow float64 // percent of the sender's frames that found the wire's queue full
	Late     float64 // percent of frames that the wire delivered late, by its own fault

	OnTAP      bool
	Dropped    float64 // frames, by the TAP
	Congestion string  // Linux's congestion control
}

func report(r result, err error) error {
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(r)
}

// table gathers the rounds of one work, by far end.
type table struct {
	title   string
	ends    []string
	results map[string][]result
}

func (t *table) add(end string, r result) {
	if t.results == nil {
		t.results = map[string][]result{}
	}
	if t.results[end] == nil {
		t.ends = append(t.ends, end)
	}
	t.results[end] = append(t.results[end], r)
}

// sorted returns one field of every round.
func (t *table) sorted(end string, field func(result) float64) (values []float64) {
	for _, r := range t.results[end] {
		values = append(values, field(r))
	}
	slices.Sort(values)
	return values
}

func median(sorted []float64) float64 { return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2 }

func value(r result) float64 { return r.Value }
func p99(r result) float64   { return r.P99 }

func (t *table) print() {
	if len(t.ends) == 0 {
		return
	}
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	defer w.Flush()
	fmt.Fprintf(w, "\n%s%s\n", t.title, t.congestion())
	for _, end := range t.ends {
		values := t.sorted(end, value)
		fmt.Fprintf(w, "  %s\t%.4g\t(%.4g to %.4g)", end, median(values), values[0], values[len(values)-1])
		fmt.Fprintf(w, "%s\t%s\t%s", t.extras(end), t.drops(end), t.ratios(end, value))
		if ratios := t.ratios(end, p99); ratios != "" {
			fmt.Fprint(w, "  p99: ", ratios)
		}
		fmt.Fprintln(w)
	}
}

// congestion names what Linux used, wherever it took part.
func (t *table) congestion() string {
	var names []string
	for _, end := range t.ends {
		if name := t.results[end][0].Congestion; name != "" && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	if names == nil {
		return ""
	}
	return " (Linux's TCP uses " + strings.Join(names, " and ") + ")"
}

// extras gives a cell for each further figure that any far end has.
func (t *table) extras(end string) (cells string) {
	for _, extra := range []struct {
		format string
		field  func(result) float64
	}{
		{"%.3g ns/B", func(r result) float64 { return r.CPU }},
		{"p99 %.0f µs", p99},
		{"bulk %.3g Gbit/s", func(r result) float64 { return r.Bulk }},
		{"fairness %.2f", func(r result) float64 { return r.Fairness }},
		{"one flow %.4g", func(r result) float64 { return r.OneFlow }},
		{"%.2f× one flow", func(r result) float64 { return ratio(r.Value, r.OneFlow) }},
		{"%.1f%% of the link", func(r result) float64 { return r.Share }},
		{"%.2f× base round trip", func(r result) float64 { return r.Delay }},
		{"queue lost %.2f%%", func(r result) float64 { return r.Overflow }},
		{"wire late %.2f%%", func(r result) float64 { return r.Late }},
	} {
		if slices.ContainsFunc(t.ends, func(e string) bool { return median(t.sorted(e, extra.field)) > 0 }) {
			cells += "\t" + fmt.Sprintf(extra.format, median(t.sorted(end, extra.field)))
		}
	}
	return cells
}

// drops adds up the rounds, since a median would hide a rare loss.
func (t *table) drops(end string) string {
	if !t.results[end][0].OnTAP {
		return ""
	}
	var sum float64
	for _, r := range t.results[end] {
		sum += r.Dropped
	}
	return fmt.Sprintf("TAP dropped %.0f", sum)
}

// ratios compares one of ours with each rival.
func (t *table) ratios(end string, field func(result) float64) string {
	var each []string
	for _, rival := range t.ends {
		r := ratio(median(t.sorted(end, field)), median(t.sorted(rival, field)))
		if r > 0 && strings.HasPrefix(end, ours) && !strings.HasPrefix(rival, ours) {
			each = append(each, fmt.Sprintf("%.2f× %s", r, rival))
		}
	}
	return strings.Join(each, "  ")
}

// ratio is zero where there is nothing to compare with.
func ratio(a, b float64) float64 {
	if b == 0 {
		return 0
	}
	return a / b
}
