// Package services holds the small servers of "sixstack host --serve". They use
// only a host's public API, as any program would, and so run on other stacks too.
package services

import (
	"errors"
	"maps"
	"net"
	"slices"

	"github.com/sixstack/sixstack"
)

// Network is a stack to serve on.
type Network interface {
	Listen(network, address string) (net.Listener, error)
	ListenPacket(network, address string) (net.PacketConn, error)
}

var starters = map[string]func(Network) error{
	"echo":    startEcho,
	"discard": startDiscard,
	"chargen": startChargen,
	"http": func(n Network) error {
		if host, ok := n.(*sixstack.Host); ok {
			return startStatus(host)
		}
		return errors.New("only a sixstack host has a status page")
	},
}

// Names lists the services.
func Names() []string { return slices.Sorted(maps.Keys(starters)) }

// Start starts the named services. They end when the stack is closed.
func Start(n Network, names []string) error {
	for _, name := range Names() {
		if slices.Contains(names, name) {
			if err := starters[name](n); err != nil {
				return err
			}
		}
	}
	return nil
}
