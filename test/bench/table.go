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

func (t *table) print() {
	value := func(r result) float64 { return r.Value }
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	defer w.Flush()
	fmt.Fprintf(w, "\n%s\n", t.title)
	for _, end := range t.ends {
		values := t.sorted(end, value)
		fmt.Fprintf(w, "  %s\t%.4g\t(%.4g to %.4g)", end, median(values), values[0], values[len(values)-1])
		for _, extra := range []struct {
			format string
			field  func(result) float64
		}{
			{"\t%.3g ns/B", func(r result) float64 { return r.CPU }},
			{"\tp99 %.0f µs", func(r result) float64 { return r.P99 }},
			{"\tfairness %.2f", func(r result) float64 { return r.Fairness }},
		} {
			if m := median(t.sorted(end, extra.field)); m > 0 {
				fmt.Fprintf(w, extra.format, m)
			}
		}
		fmt.Fprint(w, "\t")
		for _, rival := range t.ends {
			if strings.HasPrefix(end, ours) && !strings.HasPrefix(rival, ours) {
				fmt.Fprintf(w, "%.2f× %s  ", median(values)/median(t.sorted(rival, value)), rival)
			}
		}
		fmt.Fprintln(w)
	}
}
