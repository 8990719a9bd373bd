//go:build linux || darwin

package tun

import (
	"errors"
	"fmt"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

func fromDescriptor(fd int, info Info) (Device, error) {
	// Go's poller takes only a descriptor that does not block, and Close wakes only those.
	if err := unix.SetNonblock(fd, true); err != nil {
		return nil, fmt.Errorf("%w; give one that is open", err)
	}
	unix.CloseOnExec(fd)
	file := os.NewFile(uintptr(fd), "descriptor")
	if d, err := fromTunnel(fd, file, info); d != nil || err != nil {
		return d, err
	}
	defer file.Close() // package net makes a duplicate
	return fromSocket(fd, file, info)
}

func fromSocket(fd int, file *os.File, info Info) (Device, error) {
	kind, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE)
	switch {
	case err != nil:
		return nil, errors.New("it is neither an attached TUN or TAP nor a socket; give one of those")
	case kind == unix.SOCK_STREAM:
		return nil, errors.New("it is a stream, which does not keep frames apart; use net.FileConn and FromStream")
	}
	if _, err := unix.Getpeername(fd); err != nil {
		conn, err := net.FilePacketConn(file)
		if err != nil {
			return nil, err
		}
		return FromPacketConn(conn, nil, info)
	}
	conn, err := net.FileConn(file)
	if err != nil {
		return nil, err
	}
	return FromDatagramConn(conn, info)
}
