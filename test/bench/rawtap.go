//go:build linux && (amd64 || arm64)

package main

import (
	"cmp"
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// attachTAP returns a descriptor that never blocks. The benchmark's instruments
// do without package tun, so that they stay the same when it changes.
func attachTAP(name string, offload bool) (int, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return 0, err
	}
	flags, features := uint16(unix.IFF_TAP|unix.IFF_NO_PI), 0
	if offload {
		flags, features = flags|unix.IFF_VNET_HDR, unix.TUN_F_CSUM|unix.TUN_F_TSO6
	}
	request.SetUint16(flags)
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	return fd, cmp.Or(unix.IoctlIfreq(fd, unix.TUNSETIFF, request), unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, features))
}

// tapCounts is what Linux has counted on a TAP.
type tapCounts struct {
	written float64 // by the program that holds it
	dropped float64 // because that program did not read in time
}

// countTAP looks in the network namespace of a process.
func countTAP(pid int, name string) (tapCounts, error) {
	const receivedPackets, transmitDrops = 1, 11
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/dev", pid))
	if err != nil {
		return tapCounts{}, err
	}
	for line := range strings.Lines(string(text)) {
		if rest, found := strings.CutPrefix(strings.TrimSpace(line), name+":"); found {
			columns := strings.Fields(rest)
			written, writtenErr := strconv.ParseFloat(columns[receivedPackets], 64)
			dropped, err := strconv.ParseFloat(columns[transmitDrops], 64)
			return tapCounts{written, dropped}, cmp.Or(writtenErr, err)
		}
	}
	return tapCounts{}, fmt.Errorf("there is no device %s", name)
}
