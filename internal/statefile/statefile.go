// Package statefile writes small files of state so that nothing is ever lost:
// a crash leaves the old content or the new, and a damaged file is kept.
package statefile

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
)

// Replace makes data the content of path. Only one process may write a path.
func Replace(path string, data []byte) error {
	// With a fixed name, a crash leaves at most one stray file.
	temp := path + ".new"
	_ = os.Remove(temp) // If it stays, OpenFile says why.
	file, err := os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = cmp.Or(err, file.Sync(), file.Close()); err == nil {
		err = os.Rename(temp, path)
	}
	if err != nil {
		_ = os.Remove(temp) // The first error is the one to report.
		return err
	}
	if runtime.GOOS == "windows" {
		return nil // It cannot sync a directory.
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return cmp.Or(dir.Sync(), dir.Close())
}

// SetAside gives a damaged file a name that no other has, and returns it.
func SetAside(path string) (string, error) {
	aside := path + ".damaged"
	for n := 2; ; n++ {
		if _, err := os.Lstat(aside); err != nil {
			break
		}
		aside = fmt.Sprintf("%s.damaged%d", path, n)
	}
	if err := os.Rename(path, aside); err != nil {
		return "", fmt.Errorf("%s is damaged and cannot be set aside: %w; move it away", path, err)
	}
	return aside, nil
}
