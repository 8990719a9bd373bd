package tun

import (
	"cmp"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// fromTunnel returns nothing unless the descriptor is a utun.
func fromTunnel(fd int, file *os.File, info Info) (Device, error) {
	const sysprotoControl, utunOptIfname = 2, 2 // sys/sys_domain.h, net/if_utun.h
	name, err := unix.GetsockoptString(fd, sysprotoControl, utunOptIfname)
	if err != nil || !strings.HasPrefix(name, "utun") {
		return nil, nil
	}
	info.Name, info.Bare = cmp.Or(info.Name, name), true
	if info, err = info.withDefaults(); err != nil {
		return refuse(info, file.Close, err)
	}
	return newDatagramDevice(&utun{ReadWriteCloser: file}, info), nil
}
