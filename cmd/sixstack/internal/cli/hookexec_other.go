//go:build !unix

package cli

import "os/exec"

// killWithChildren does nothing: without process groups, only the program is killed.
func killWithChildren(*exec.Cmd) {}
