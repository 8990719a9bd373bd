package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/links"
	"github.com/sixstack/sixstack/dhcpv6/kernel"
	"github.com/sixstack/sixstack/tun"
)

func (h *hostCommand) sayOfLink(iface, kind, message string) { h.out.Note(iface, kind, "%s", message) }

// followInterface makes --iface mean the name, as it does for the other commands,
// and not the interface that had it first.
func (h *hostCommand) followInterface(keeper *links.Keeper) (stop func(), err error) {
	watcher, err := kernel.NewWatcher(nil)
	if err != nil {
		return nil, err
	}
	if _, err := watcher.OnRename(h.iface, keeper.Renamed); err != nil {
		return nil, errors.Join(err, watcher.Close())
	}
	return func() { watcher.Close() }, nil
}

// awaitInterface returns false if the user ends the run before --iface exists.
func (h *hostCommand) awaitInterface(ctx context.Context) bool {
	_, err := kernel.OpenLink(h.iface)
	if err == nil {
		return true
	}
	h.sayOfLink(links.Describe(kernel.Status{Link: h.iface, State: kernel.Missing, Reason: err.Error()}))
	cli.NotifyReady()
	for !links.Exists(h.iface) {
		select {
		case <-ctx.Done():
			return false
		case <-time.After(time.Second):
		}
	}
	return true
}

// opener returns what opens --tap or --iface, at the start and after each failure.
func (h *hostCommand) opener() func() (tun.Device, error) {
	options := tun.Options{NoOffload: h.config.NoOffload}
	if h.tap != "" {
		return links.TAPOpener(h.tap, options)
	}
	return func() (tun.Device, error) { return h.openInterface(options) }
}

func (h *hostCommand) openInterface(options tun.Options) (tun.Device, error) {
	device, err := tun.OpenInterface(h.iface, options)
	if err != nil {
		return nil, err
	}
	mac, err := h.chooseMAC(device.Info())
	if err == nil {
		err = h.checkKernelAddresses(mac)
	}
	if err != nil {
		return nil, errors.Join(err, device.Close())
	}
	return device, nil
}

// chooseMAC returns the host's address, or nil for a private one. A link such as a
// macvlan delivers only for its own, which the stack takes from each new device.
func (h *hostCommand) chooseMAC(info tun.Info) (net.HardwareAddr, error) {
	if info.MAC == [6]byte{} {
		return h.config.MAC, nil
	}
	fixed := net.HardwareAddr(info.MAC[:])
	switch {
	case h.config.MAC != nil && !bytes.Equal(h.config.MAC, fixed):
		return nil, fmt.Errorf("%s receives only for its own MAC address, %v; leave out --mac", info.Name, fixed)
	case h.config.Client.Anonymous:
		return nil, fmt.Errorf("%s receives only for its own MAC address, which identifies the host; leave out --anonymous, or use a veth", info.Name)
	}
	return fixed, nil
}

// checkKernelAddresses finds the duplicates that DAD cannot, since the host and the
// kernel do not hear each other on an interface that they share.
func (h *hostCommand) checkKernelAddresses(mac net.HardwareAddr) error {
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
		if h.config.EUI64 && bytes.Equal(mac, link.HardwareAddr) {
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
