package cli

import (
	"errors"
	"io"
	"os"
	"sync"
	"syscall"
)

func isFIFO(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode()&os.ModeNamedPipe != 0
}

// openFIFO opens a named pipe without waiting for its reader.
func openFIFO(path string) (io.WriteCloser, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|syscall.O_NONBLOCK, 0)
	if err != nil && !errors.Is(err, syscall.ENXIO) { // which means that there is no reader yet
		return nil, err
	}
	if err == nil {
		// Not every system can wait for a pipe that was opened so, hence a second one.
		// The first stays until then, or the reader would see the end.
		defer file.Close()
		return os.OpenFile(path, os.O_WRONLY, 0)
	}
	return &unreadFIFO{path: path}, nil
}

// unreadFIFO leaves the wait for a reader to its first Write.
type unreadFIFO struct {
	path string

	mu   sync.Mutex
	file *os.File
}

// Write is not for concurrent use, but Close may interrupt it.
func (f *unreadFIFO) Write(b []byte) (int, error) {
	if f.file == nil {
		file, err := os.OpenFile(f.path, os.O_WRONLY, 0)
		if err != nil {
			return 0, err
		}
		f.mu.Lock()
		f.file = file
		f.mu.Unlock()
	}
	return f.file.Write(b)
}

func (f *unreadFIFO) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.file == nil {
		return nil
	}
	return f.file.Close()
}
