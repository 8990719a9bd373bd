//go:build !linux

package tun

import (
	"fmt"
	"net"

	"github.com/songgao/water"
)

func openSystem(k kind, name string, _ Options) (Device, error) {
	deviceType := water.DeviceType(water.TAP)
	if k == kindTUN {
		deviceType = water.TUN
	}
	file, err := openFirst(drivers(k, name), func(params water.PlatformSpecificParams) (*water.Interface, error) {
		return water.New(water.Config{DeviceType: deviceType, PlatformSpecificParams: params})
	})
	if err != nil {
		return nil, fmt.Errorf("%w; %s", err, driverAdvice)
	}
	info := Info{Name: file.Name(), MTU: 1500, Bare: k == kindTUN}
	if link, err := net.InterfaceByName(info.Name); err == nil && link.MTU > 0 {
		info.MTU = link.MTU
	}
	if info.MTU < minMTU {
		file.Close()
		return nil, fmt.Errorf("its MTU is %d; raise it to %d or more for IPv6", info.MTU, minMTU)
	}
	return &plainDevice{info: info, file: file}, nil
}

func explainIO(_ string, err error) error { return err }
