//go:build !linux

package labcmd

import (
	"context"
	"fmt"
	"net"
	"runtime"
)

// Init has work to do only on Linux.
func Init() (code int, wasInit bool) { return 0, false }

func (options) runInNamespaces(context.Context, net.Listener) error {
	return noShellError{fmt.Errorf("the lab's own machine is made of Linux namespaces, which %s lacks; "+
		"run sixstack on Linux, for which a virtual machine or WSL 2 will do", runtime.GOOS)}
}
