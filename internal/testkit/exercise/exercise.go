// Package exercise checks a function that a student writes against the rules of an RFC.
// Whatever the function does, the report is short and begins with a rule.
//
// It imports little, since the tests that use it are linked again at every attempt.
package exercise

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

const (
	// maxShown keeps a report on one screen. Later rules often fail for the same reason.
	maxShown = 3
	// patience is thousands of times what a rule needs.
	patience = 10 * time.Second
)

var errHangs = errors.New("your function does not return; look for a loop without an end")

// Rule is one thing that an RFC demands.
type Rule struct {
	// Section is such as "RFC 4862 §5.4.2", and Says the demand in a sentence.
	Section, Says string
	// Check returns what the function did instead, or nil.
	Check func() error
}

// T is the part of testing.T that [Check] needs.
type T interface {
	Helper()
	Error(args ...any)
}

// Check fails t with the first rules that are broken. List the basic ones first.
func Check(t T, rules []Rule) {
	t.Helper()
	var broken []string
	for _, r := range rules {
		err := try(r.Check)
		if err != nil {
			broken = append(broken, fmt.Sprintf("\n%s: %s\n    but %v", r.Section, r.Says, err))
		}
		if errors.Is(err, errHangs) {
			break
		}
	}
	if len(broken) > maxShown {
		broken = append(broken[:maxShown], fmt.Sprintf("\nand %d more", len(broken)-maxShown))
	}
	if len(broken) > 0 {
		t.Error(strings.Join(broken, ""))
	}
}

func try(check func() error) error {
	result := make(chan error, 1)
	go func() {
		defer func() {
			if cause := recover(); cause != nil {
				result <- fmt.Errorf("your function panics: %v", cause)
			}
		}()
		result <- check()
	}()
	select {
	case err := <-result:
		return err
	case <-time.After(patience):
		return errHangs
	}
}
