package kernel

import (
	"errors"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

// A socket belongs to the network namespace of the thread that opens it, and a
// goroutine may run on any thread.
const threadNamespace = "/proc/thread-self/ns/net"

// namespaceID tells network namespaces apart. Without /proc all are zero, and a
// process is taken to have one.
type namespaceID uint64

func currentNamespace() namespaceID {
	var stat unix.Stat_t
	_ = unix.Stat(threadNamespace, &stat)
	return namespaceID(stat.Ino)
}

// namespace is a way back into a network namespace.
type namespace struct {
	id   namespaceID
	file *os.File
}

// holdNamespace returns the caller's.
func holdNamespace() namespace {
	file, _ := os.Open(threadNamespace) // It is needed only where it can be opened.
	return namespace{currentNamespace(), file}
}

// inside calls f in the namespace. That takes a privilege only from another.
func (n namespace) inside(f func() error) error {
	if n.file == nil || currentNamespace() == n.id {
		return f()
	}
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		home, err := os.Open(threadNamespace)
		if err == nil {
			defer home.Close()
			err = enter(n.file)
		}
		if err == nil {
			err = f()
			if stuck := enter(home); stuck != nil {
				result <- errors.Join(err, stuck)
				return // The thread ends with the goroutine.
			}
		}
		runtime.UnlockOSThread()
		result <- err
	}()
	return <-result
}

func enter(namespace *os.File) error {
	return os.NewSyscallError("setns", unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET))
}

func (n namespace) close() {
	if n.file != nil {
		n.file.Close()
	}
}
