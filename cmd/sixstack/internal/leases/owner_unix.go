//go:build unix

package leases

import (
	"os"
	"path/filepath"
	"syscall"
)

// inheritOwner gives a file that root has made to the owner of its directory, which
// may be a service that could not open it otherwise.
func inheritOwner(path string) error {
	dir, err := os.Stat(filepath.Dir(path))
	if err != nil {
		return err
	}
	owner, ok := dir.Sys().(*syscall.Stat_t)
	if !ok || os.Geteuid() != 0 || owner.Uid == 0 {
		return nil
	}
	return os.Lchown(path, int(owner.Uid), int(owner.Gid))
}
