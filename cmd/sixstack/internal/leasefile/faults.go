package leasefile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

// maxFaults is how many faults are listed. The rest are counted.
const maxFaults = 100

// place is a line in one of [File.Paths].
type place struct{ part, line int }

type fault struct {
	place
	problem string
}

func (f *File) here(in *lines) place { return place{len(f.Paths) - 1, in.number} }

func (f *File) fail(in *lines, problem error) {
	if f.faultCount++; f.faultCount <= maxFaults {
		f.faults = append(f.faults, fault{f.here(in), problem.Error()})
	}
}

// Refuse adds the faults that a server found in the file's leases.
func (f *File) Refuse(refusal *server.ImportError) {
	f.faultCount += refusal.Count
	for _, found := range refusal.Faults {
		if found.Index >= 0 && found.Index < len(f.places) {
			f.faults = append(f.faults, fault{f.places[found.Index], found.Problem})
		}
	}
}

// Err lists the faults, each with its line, or is nil.
func (f *File) Err() error {
	if f.faultCount == 0 {
		return nil
	}
	slices.SortStableFunc(f.faults, func(a, b fault) int { return cmp.Or(a.part-b.part, a.line-b.line) })
	listed := f.faults[:min(len(f.faults), maxFaults)]
	var text strings.Builder
	if f.faultCount == 1 {
		text.WriteString("there is a fault:")
	} else {
		fmt.Fprintf(&text, "there are %d faults:", f.faultCount)
	}
	for _, fault := range listed {
		fmt.Fprintf(&text, "\n%s:%d: %s", f.Paths[fault.part], fault.line, fault.problem)
	}
	if more := f.faultCount - len(listed); more > 0 {
		fmt.Fprintf(&text, "\nand %d more", more)
	}
	return errors.New(text.String())
}

// quote makes a file's text safe and short enough for a terminal.
func quote(text string) string {
	const limit = 60
	if len(text) > limit {
		return strconv.QuoteToASCII(text[:limit]) + "..."
	}
	return strconv.QuoteToASCII(text)
}
