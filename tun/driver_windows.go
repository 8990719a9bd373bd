package tun

import "github.com/songgao/water"

const driverAdvice = "install the TAP-Windows driver (tap0901), give the name of its adapter, and run as administrator"

func driverParams(_ kind, name string) water.PlatformSpecificParams {
	// The driver's TUN mode insists on an IPv4 network, which nothing uses.
	return water.PlatformSpecificParams{ComponentID: "tap0901", InterfaceName: name, Network: "192.0.2.1/30"}
}
