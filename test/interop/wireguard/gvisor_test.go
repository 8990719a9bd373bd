//go:build linux && newer_gvisor

package wireguard_test

import (
	"testing"

	"github.com/sixstack/sixstack/test/bench/wgnetstack"
)

func TestTunnelToGVisor(t *testing.T) { testTunnelTo(t, wgnetstack.Create) }
