package tun

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// checkName follows the kernel's rule. It also refuses '%', which the kernel
// would replace with a number, and what a terminal could not show.
func checkName(name string) error {
	bad := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune("/:%", r) }
	if name == "" || name == "." || name == ".." || len(name) >= unix.IFNAMSIZ || strings.ContainsFunc(name, bad) {
		return errors.New(`bad name: use 1 to 15 ASCII characters without spaces, "/", ":" or "%", such as tap0`)
	}
	return nil
}

// explainAttach adds the cause and the cure to an error from attach.
func explainAttach(k kind, name string, existed bool, err error) error {
	create := fmt.Sprintf("\n\tsudo ip tuntap add dev %s mode %s user %s\n\tsudo ip link set dev %[1]s up", name, k, userName())
	var opening *os.PathError
	switch isOpening := errors.As(err, &opening); {
	case isOpening && errors.Is(err, os.ErrPermission):
		return fmt.Errorf("%w; run as root, or allow its use and make a device of your own:\n\tsudo chmod 0666 %s%s", err, clonePath, create)
	case isOpening && (errors.Is(err, os.ErrNotExist) || errors.Is(err, unix.ENODEV)):
		return fmt.Errorf("%w; load the driver with \"sudo modprobe tun\", or start the container with \"--device %s --cap-add NET_ADMIN\"", err, clonePath)
	case errors.Is(err, unix.EPERM) && existed:
		return fmt.Errorf("%w: it belongs to another user or group; choose another name, or replace it:\n\tsudo ip link delete dev %s%s", err, name, create)
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("%w: creating a device takes CAP_NET_ADMIN; run as root, or make it beforehand:%s", err, create)
	case errors.Is(err, unix.EBUSY):
		return fmt.Errorf("%w: another program has it open; stop that program (\"sudo fuser -v %s\" lists candidates), or choose another name", err, clonePath)
	case errors.Is(err, unix.EINVAL) && existed:
		return fmt.Errorf("%w: it exists, but is not a single-queue %s device (see \"ip -details link show dev %s\"); choose another name", err, k, name)
	}
	return err
}

// userName returns what the ip command takes for this user.
func userName() string {
	if name := os.Getenv("USER"); name != "" {
		return name
	}
	return strconv.Itoa(os.Geteuid())
}

// explainIO adds the cause to an error from an open device. A TAP's read fails only
// when the device is gone, though the poller has several ways of saying so.
func explainIO(op string, err error) error {
	switch {
	case op == "read" || errors.Is(err, unix.EBADFD):
		return fmt.Errorf("the device was deleted or has failed; open it again: %w", err)
	case errors.Is(err, unix.EIO) || errors.Is(err, unix.ENETDOWN):
		return fmt.Errorf("the device is down; bring it up with \"ip link set\": %w", err)
	}
	return err
}
