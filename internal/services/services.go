// Package services holds the small servers of "sixstack host --serve". They use
// only a host's public API, as any program would.
package services

import (
	"maps"
	"slices"

	"github.com/sixstack/sixstack"
)

var starters = map[string]func(*sixstack.Host) error{
	"echo":    startEcho,
	"discard": startDiscard,
	"chargen": startChargen,
	"http":    startStatus,
}

// Names lists the services.
func Names() []string { return slices.Sorted(maps.Keys(starters)) }

// Start starts the named services. They end when the host is closed.
func Start(host *sixstack.Host, names []string) error {
	for _, name := range Names() {
		if slices.Contains(names, name) {
			if err := starters[name](host); err != nil {
				return err
			}
		}
	}
	return nil
}
