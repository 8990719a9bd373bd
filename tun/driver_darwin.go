package tun

import "github.com/songgao/water"

const driverAdvice = "run as root, and name a TUN utunN; a TAP is named tapN and needs a driver that provides /dev/tapN"

func drivers(k kind, name string) []water.PlatformSpecificParams {
	if k == kindTAP {
		return []water.PlatformSpecificParams{{Name: name, Driver: water.MacOSDriverTunTapOSX}}
	}
	// Water adds the utun's header, with the family of each packet.
	return []water.PlatformSpecificParams{{Name: name, Driver: water.MacOSDriverSystem}}
}
