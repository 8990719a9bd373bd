//go:build unix

package cli

import (
	"os/exec"
	"syscall"
)

// killWithChildren gives a program a process group of its own, and makes the end of
// its context kill that group. What a run leaves behind in time is left alone.
func killWithChildren(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
}
