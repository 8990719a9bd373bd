// Package services holds three small servers: echo, discard and chargen. They use
// only the interfaces of package net, and so run on any stack.
package services

import (
	"maps"
	"net"
	"slices"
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
