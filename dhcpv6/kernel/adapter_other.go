//go:build !linux

package kernel

import (
	"fmt"
	"runtime"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/internal/adapt"
)

// system sees neither carrier nor flags here.
type system struct{ stopped chan struct{} }

func openSystem(_ *Link, dryRun bool) (*system, adapt.Stack, error) {
	if !dryRun {
		return nil, nil, fmt.Errorf("interfaces are configured only on Linux; on %s, make it a dry run", runtime.GOOS)
	}
	return &system{make(chan struct{})}, untouched{}, nil
}

func (s *system) follow(a *Adapter) error {
	a.dhcp.HeardFlags(common.Stateful)
	a.dhcp.SetUsable(true)
	<-s.stopped
	return nil
}

func (s *system) stopFollowing() { close(s.stopped) }
func (*system) close()           {}
