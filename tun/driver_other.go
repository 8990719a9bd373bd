//go:build !linux && !darwin && !windows

package tun

import "github.com/songgao/water"

const driverAdvice = "implement tun.Device for this system"

func drivers(kind, string) []water.PlatformSpecificParams { return []water.PlatformSpecificParams{{}} }
