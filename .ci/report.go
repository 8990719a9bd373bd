// Command report turns "go test -json" back into go test's ordinary output, and
// fails if a test failed or was skipped: in CI, every peer must be there.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"strings"
)

// capturesVariable names a folder that is not part of the repository. Without
// it, the tests that read it may skip.
const capturesVariable = "SIXSTACK_CAPTURES"

type test struct{ Package, Test string }

type event struct {
	test
	Action, Output string
}

type report struct {
	output                  map[test][]string // of the tests that have not ended
	passed, failed, skipped int
}

func (r *report) add(e event) {
	switch {
	case e.Test == "":
		r.addPackageEvent(e)
	case e.Action == "output":
		if !strings.HasPrefix(e.Output, "=== ") {
			r.output[e.test] = append(r.output[e.test], e.Output)
		}
	case e.Action == "pass":
		r.passed++
		delete(r.output, e.test)
	case e.Action == "fail":
		r.failed++
		r.flush(e.test)
	case e.Action == "skip":
		if strings.Contains(r.flush(e.test), capturesVariable) && os.Getenv(capturesVariable) == "" {
			r.skipped++
		} else {
			r.failed++
			fmt.Printf("--- FAIL: %s in %s: a skip is a failure here\n", e.Test, e.Package)
		}
	}
}

func (r *report) addPackageEvent(e event) {
	if e.Output != "PASS\n" {
		fmt.Print(e.Output)
	}
	if e.Action != "fail" {
		return
	}
	r.failed++
	// A panic or a time-out leaves tests without an end.
	for t := range r.output {
		if t.Package == e.Package {
			r.flush(t)
		}
	}
}

// flush prints and returns a test's output.
func (r *report) flush(t test) string {
	text := strings.Join(r.output[t], "")
	delete(r.output, t)
	fmt.Print(text)
	return text
}

func main() {
	r := report{output: map[test][]string{}}
	for events := json.NewDecoder(os.Stdin); ; {
		var e event
		if err := events.Decode(&e); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			log.Fatalf("read go test's output: %v", err)
		}
		r.add(e)
	}
	fmt.Printf("%d passed, %d failed, %d skipped\n", r.passed, r.failed, r.skipped)
	if r.failed > 0 || r.passed == 0 {
		os.Exit(1)
	}
}
