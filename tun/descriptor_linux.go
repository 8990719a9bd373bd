package tun

import (
	"cmp"
	"os"

	"golang.org/x/sys/unix"
)

// fromTunnel returns nothing unless the descriptor is a TUN or TAP. It needs no
// netlink, which Android forbids, and so does not watch the carrier.
func fromTunnel(fd int, file *os.File, info Info) (Device, error) {
	var answer unix.Ifreq
	if unix.IoctlIfreq(fd, unix.TUNGETIFF, &answer) != nil {
		return nil, nil
	}
	// The answer cannot show IFF_NO_PI: the kernel uses that bit for IFF_NOFILTER too.
	k, offload := kindTAP, answer.Uint16()&unix.IFF_VNET_HDR != 0
	if answer.Uint16()&unix.IFF_TUN != 0 {
		k = kindTUN
	}
	info.Name, info.Bare = cmp.Or(info.Name, answer.Name()), k == kindTUN
	info, err := info.withDefaults()
	if err == nil && offload {
		err = setOffloads(fd, k, true)
	}
	if err != nil {
		return refuse(info, file.Close, err)
	}
	d, err := newFileDevice(info, file, offload)
	if err != nil {
		return refuse(info, file.Close, err)
	}
	return tunTapDevice{d}, nil
}
