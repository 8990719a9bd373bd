package labcmd

import (
	"errors"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"
)

// terminal is the user's, with the modes that it had before the lab.
type terminal struct{ modes *unix.Termios }

// foregroundTerminal returns nil unless standard input and output are a terminal
// that belongs to our job.
func foregroundTerminal() *terminal {
	modes, inErr := unix.IoctlGetTermios(unix.Stdin, unix.TCGETS)
	_, outErr := unix.IoctlGetTermios(unix.Stdout, unix.TCGETS)
	owner, ownerErr := foregroundGroup()
	if errors.Join(inErr, outErr, ownerErr) != nil || owner != unix.Getpgrp() {
		return nil
	}
	return &terminal{modes}
}

func foregroundGroup() (int, error) {
	group, err := unix.IoctlGetUint32(unix.Stdin, unix.TIOCGPGRP)
	return int(group), err
}

// restore takes the terminal back from a lab that has ended, since a program that
// was killed leaves it in any mode. A nil terminal is left alone.
func (t *terminal) restore() {
	if t == nil {
		return
	}
	owner, err := foregroundGroup()
	if err != nil {
		return // it has hung up
	}
	if anotherJobHasIt := owner != unix.Getpgrp() && !errors.Is(unix.Kill(-owner, 0), unix.ESRCH); anotherJobHasIt {
		return
	}
	signal.Ignore(syscall.SIGTTOU) // which would stop us, since we are in the background
	_ = unix.IoctlSetPointerInt(unix.Stdin, unix.TIOCSPGRP, unix.Getpgrp())
	_ = unix.IoctlSetTermios(unix.Stdin, unix.TCSETS, t.modes)
}
