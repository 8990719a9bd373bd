package tun

import "github.com/songgao/water"

const driverAdvice = "install the TAP-Windows driver (tap0901), give the name of its adapter, and run as administrator"

func drivers(_ kind, name string) (params []water.PlatformSpecificParams) {
	for _, id := range windowsDriverIDs() {
		// The driver's TUN mode insists on an IPv4 network, which nothing uses.
		params = append(params, water.PlatformSpecificParams{ComponentID: id, InterfaceName: name, Network: "192.0.2.1/30"})
	}
	return params
}
