//go:build !linux

package netlab

import (
	"errors"
	"os"
	"syscall"
)

// Only Linux has namespaces. Elsewhere New skips, and the rest is not reached.
type handles struct{}

func newHandles() (handles, error)             { return handles{}, errors.ErrUnsupported }
func (handles) close()                         {}
func (handles) path() string                   { return "" }
func (handles) inNetwork(func()) error         { return errors.ErrUnsupported }
func (handles) inAll(func() error) error       { return errors.ErrUnsupported }
func childAttributes() *syscall.SysProcAttr    { return nil }
func reapGroup(int)                            {}
func openPacketSocket(int) (*os.File, error)   { return nil, errors.ErrUnsupported }
func readQueued(*os.File, []byte) (int, error) { return 0, errors.ErrUnsupported }
func freeBytes(string) uint64                  { return 0 }
