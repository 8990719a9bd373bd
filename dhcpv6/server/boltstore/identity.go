package boltstore

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

// headers are what bbolt's meta pages hold. Every transaction changes one of them.
type headers [metaPages][pageHeaderLen + metaLen]byte

// identity tells whether the file that the next server would open is still the
// one that we write, as we left it.
type identity struct {
	path     string // absolute, in case the working directory changes
	file     *os.File
	pageSize int64
	size     int64
	headers  headers
}

// open is how bbolt opens the file.
func (id *identity) open(path string, flag int, mode os.FileMode) (_ *os.File, err error) {
	if id.path, err = filepath.Abs(path); err != nil {
		return nil, err
	}
	id.file, err = os.OpenFile(path, flag, mode)
	return id.file, err
}

// remember notes the file's state after our own writes.
func (id *identity) remember() error {
	info, err := id.stat()
	if info != nil {
		headers, readErr := id.readHeaders()
		id.size, id.headers, err = info.Size(), headers, errors.Join(err, readErr)
	}
	return err
}

// check must precede a transaction, since bbolt trusts its mapped pages.
func (id *identity) check() error {
	info, err := id.stat()
	if err != nil {
		return err
	}
	if info.Size() < id.size {
		return server.ErrStoreReplaced
	}
	headers, err := id.readHeaders()
	if err == nil && headers != id.headers {
		return server.ErrStoreReplaced
	}
	return err
}

// stat describes the open file, also if it is no longer the one at the path.
func (id *identity) stat() (fs.FileInfo, error) {
	ours, err := id.file.Stat()
	if err != nil {
		return nil, err
	}
	named, err := os.Stat(id.path)
	another := err == nil && !os.SameFile(ours, named)
	if another || errors.Is(err, fs.ErrNotExist) {
		err = server.ErrStoreReplaced
	}
	return ours, err
}

func (id *identity) readHeaders() (h headers, err error) {
	for page := range h {
		if _, err := id.file.ReadAt(h[page][:], int64(page)*id.pageSize); err != nil {
			return h, err
		}
	}
	return h, nil
}
