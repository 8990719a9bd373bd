package main

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/sixstack/sixstack/tun"
)

// openDevice opens --tap or --iface, and fits h.config to it.
func (h *hostCommand) openDevice() (tun.Device, error) {
	options := tun.Options{NoOffload: h.config.NoOffload}
	if h.tap != "" {
		return tun.OpenTAP(h.tap, options)
	}
	device, err := tun.OpenInterface(h.iface, options)
	if err != nil {
		return nil, err
	}
	if err = h.takeFixedMAC(device.Info()); err == nil {
		err = h.checkKernelAddresses()
	}
	if err != nil {
		return nil, errors.Join(err, device.Close())
	}
	return device, nil
}

// takeFixedMAC uses the one address for which a link such as a macvlan delivers.
func (h *hostCommand) takeFixedMAC(info tun.Info) error {
	if info.MAC == [6]byte{} {
		return nil
	}
	fixed := net.HardwareAddr(info.MAC[:])
	switch {
	case h.config.MAC != nil && !bytes.Equal(h.config.MAC, fixed):
		return fmt.Errorf("%s receives only for its own MAC address, %v; leave out --mac", info.Name, fixed)
	case h.config.Client.Anonymous:
		return fmt.Errorf("%s receives only for its own MAC address, which identifies the host; leave out --anonymous, or use a veth", info.Name)
	}
	h.config.MAC = fixed
	return nil
}

// checkKernelAddresses finds the duplicates that DAD cannot, since the host and the
// kernel do not hear each other on an interface that they share.
func (h *hostCommand) checkKernelAddresses() error {
	link, err := net.InterfaceByName(h.iface)
	if err != nil {
		return err
	}
	addrs, err := link.Addrs()
	if err != nil {
		return err
	}
	for _, a := range addrs {
		prefix, err := netip.ParsePrefix(a.String())
		if err != nil || !prefix.Addr().Is6() {
			continue
		}
		if h.config.EUI64 && bytes.Equal(h.config.MAC, link.HardwareAddr) {
			return fmt.Errorf("the kernel runs IPv6 on %s with the same MAC address, and may form the same addresses; "+
				"use --iid stable, or: sudo sysctl net/ipv6/conf/%[1]s/disable_ipv6=1", h.iface)
		}
		for _, own := range h.config.Addresses {
			if own.Addr() == prefix.Addr() {
				return fmt.Errorf("the kernel has %v on %s; choose another --addr, or: sudo ip address delete %v dev %[2]s", own.Addr(), h.iface, prefix)
			}
		}
	}
	return nil
}
