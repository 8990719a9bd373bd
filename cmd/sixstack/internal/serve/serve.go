// Package serve runs what "sixstack host --serve" names: the small services that
// suit any stack, and the status page, which only a sixstack host can have.
package serve

import (
	"slices"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/services"
)

const statusService = "http"

// Names lists the services.
func Names() []string { return slices.Sorted(slices.Values(append(services.Names(), statusService))) }

// Start starts the named services. They end when the host is closed.
func Start(host *sixstack.Host, names []string) error {
	if err := services.Start(host, names); err != nil {
		return err
	}
	if slices.Contains(names, statusService) {
		return startStatus(host)
	}
	return nil
}
