//go:build !linux && !darwin && !windows

package tun

import "github.com/songgao/water"

const driverAdvice = "implement tun.Device for this system"

func driverParams(kind, string) water.PlatformSpecificParams { return water.PlatformSpecificParams{} }
