package leases

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/leasefile"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

// Backup returns a copy of a store as it was at one moment, and what importing it
// into a new one would give. So a copy that could not be imported is an error now.
func Backup(ctx context.Context, at Place) (data []byte, holds server.ImportResult, err error) {
	var copied bytes.Buffer
	if err := at.backup(ctx, &copied); err != nil {
		return nil, holds, err
	}
	file, err := leasefile.Parse("the copy", bytes.NewReader(copied.Bytes()), time.Now())
	if err == nil {
		err = file.Err()
	}
	if err != nil {
		return nil, holds, err
	}
	if len(file.Records) == 0 {
		return nil, holds, errors.New("no server has used this store, so there is nothing to copy")
	}
	holds, err = server.ImportLeases(new(server.MemoryStore), server.Import{Backup: file.Records, CheckOnly: true})
	return copied.Bytes(), holds, err
}

// SaveBackup writes a file that only its owner can read. It replaces nothing but an
// older backup or an empty file, and a crash leaves either that or the new one.
func SaveBackup(path string, data []byte) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if err := mayReplace(path); err != nil {
		return err
	}
	// The name is a new one, since two backups may run at once.
	draft, err := os.CreateTemp(filepath.Dir(path), ".new-backup-")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	defer func() { _ = os.Remove(draft.Name()) }()
	_, err = draft.Write(data)
	if err := cmp.Or(err, draft.Sync(), draft.Close()); err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	if err := os.Rename(draft.Name(), path); err != nil {
		return err
	}
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_ = dir.Sync() // Not every system can sync a directory.
		return dir.Close()
	}
	return nil
}

func mayReplace(path string) error {
	if name := filepath.Base(path); name == File || name == leaseSocket || name == GroupLock {
		return fmt.Errorf("%s is a name that servers use, and a backup is not a store; choose another, such as leases.backup", name)
	}
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode()&fs.ModeSymlink != 0 && !exists(path): // Its disk may not be mounted.
		return fmt.Errorf("%s is a link to nothing; name the file itself", path)
	case !info.Mode().IsRegular():
		return fmt.Errorf(`%s is not a regular file; name one, or give "-" for standard output`, path)
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if info.Size() > 0 && !leasefile.IsBackup(file) {
		return fmt.Errorf("%s exists and is not a backup; choose another name, or remove it", path)
	}
	return nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
