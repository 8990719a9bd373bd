// Package interop_test runs sixstack against Linux and real peers, inside
// namespaces that each test makes. The tests skip without root.
package interop_test

import (
	"flag"
	"testing"

	"github.com/sixstack/sixstack/internal/testkit/programs"
)

func TestMain(m *testing.M) {
	// The tests wait for protocol timers, not for processors.
	_ = flag.Set("test.parallel", "16")
	programs.Main(m)
}
