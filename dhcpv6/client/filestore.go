package client

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/sixstack/sixstack/internal/statefile"
)

const (
	fileVersion = 1
	maxFileSize = 16 << 20
)

// ErrLocked is wrapped by the error of [OpenFileStore] when the file is in use.
var ErrLocked = errors.New("in use by another DHCPv6 client")

// FileStore is a [Store] in one JSON file that only its owner can read.
type FileStore struct {
	path string
	lock *flock.Flock
}

type fileContent struct {
	Version int `json:"version"`
	Saved
}

// OpenFileStore claims the file at path until Close, and makes its directory if
// need be. The claim is a lock on path + ".lock", which ends with the process.
func OpenFileStore(path string) (*FileStore, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, fmt.Errorf("%w; choose a state directory that you can write to", err)
	}
	lock := flock.New(path + ".lock")
	switch locked, err := lock.TryLock(); {
	case err != nil:
		return nil, fmt.Errorf("%w; choose a state directory that you can write to", err)
	case !locked:
		return nil, fmt.Errorf("%s is %w; stop that one, or choose another state directory", path, ErrLocked)
	}
	return &FileStore{path, lock}, nil
}

// Close gives up the claim on the file.
func (f *FileStore) Close() error { return f.lock.Close() }

// Load implements [Store]. It renames a damaged file, and refuses one that a
// newer version wrote.
func (f *FileStore) Load() (Saved, error) {
	data, err := f.read()
	if errors.Is(err, fs.ErrNotExist) {
		return Saved{}, nil
	} else if err != nil {
		return Saved{}, err
	}
	var content fileContent
	err = json.Unmarshal(data, &content)
	complete := content.Version == fileVersion && content.hasIdentity()
	if err == nil && !complete {
		err = errors.New("its version, DUID or secret is missing")
	}
	if err != nil {
		return Saved{}, f.setAside(err)
	}
	if info, err := os.Stat(f.path); err == nil {
		content.dateBindings(info.ModTime())
	}
	return content.Saved, nil
}

// dateBindings fills in SavedAt, which the first release did not write. No binding is
// saved after its leases have ended, so such a time is that of a copy.
func (c fileContent) dateBindings(modified time.Time) {
	for _, bindings := range c.Links {
		for i, b := range bindings {
			if b.SavedAt.IsZero() && b.validAt(modified) {
				bindings[i].SavedAt = modified
			}
		}
	}
}

// read returns the file's bytes, unless a newer version wrote them.
func (f *FileStore) read() ([]byte, error) {
	file, err := os.Open(f.path)
	if err != nil {
		return nil, fmt.Errorf("%w; make it readable, or choose another state directory", err)
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize))
	if err != nil {
		return nil, fmt.Errorf("%w; move it away, or choose another state directory", err)
	}
	data = bytes.TrimPrefix(data, []byte("\ufeff")) // Some editors add a byte order mark.
	// The version is read alone, since a newer format may not fit our types.
	var head struct {
		Version int `json:"version"`
	}
	if json.Unmarshal(data, &head) == nil && head.Version > fileVersion {
		return nil, fmt.Errorf("%s has format version %d, and this program reads version %d; "+
			"upgrade the program, or choose another state directory", f.path, head.Version, fileVersion)
	}
	return data, nil
}

func (f *FileStore) setAside(cause error) error {
	aside, err := statefile.SetAside(f.path)
	if err != nil {
		return err
	}
	return fmt.Errorf("%w (%w); it is now %s, and the client has a new identity", ErrDamaged, cause, aside)
}

// Save implements [Store]. After a crash the file is the old one or the new one.
func (f *FileStore) Save(s Saved) error {
	if !f.lock.Locked() {
		return fmt.Errorf("%s: %w; stop the client before closing its store", f.path, fs.ErrClosed)
	}
	if _, err := f.read(); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	data, err := json.MarshalIndent(fileContent{fileVersion, s}, "", "  ")
	if err != nil {
		return err
	}
	if err := statefile.Replace(f.path, append(data, '\n')); err != nil {
		return fmt.Errorf("%w; free some space, or make the state directory writable", err)
	}
	return nil
}
