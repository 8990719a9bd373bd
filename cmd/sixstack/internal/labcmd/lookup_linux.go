package labcmd

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// Exit codes, as a shell gives them.
const (
	exitCannotRun = 126
	exitNotFound  = 127
	exitSignalled = 128 // plus the signal's number
)

// isListedShell reports whether /etc/shells has a program, by any path.
func isListedShell(path string) bool {
	program, _ := os.Stat(path)
	shells, _ := os.ReadFile("/etc/shells")
	return slices.ContainsFunc(strings.Split(string(shells), "\n"), func(line string) bool {
		shell, err := os.Stat(line)
		return err == nil && filepath.Base(line) == filepath.Base(path) && os.SameFile(program, shell) // BusyBox is many programs
	})
}

func usersShell() string {
	if shell, err := exec.LookPath(os.Getenv("SHELL")); err == nil {
		return shell
	}
	return "/bin/sh"
}

// findProgram returns a program's path, or an [Exit].
func findProgram(name string) (string, error) {
	path, err := exec.LookPath(name)
	switch {
	case err == nil, errors.Is(err, exec.ErrDot):
		return path, nil
	case errors.Is(err, exec.ErrNotFound), errors.Is(err, fs.ErrNotExist):
		return "", Exit{exitNotFound, fmt.Errorf("there is no program %q; the lab has those of this computer, so install it or give its path", name)}
	}
	return "", cannotRun(name, errors.Unwrap(err))
}

func cannotRun(name string, err error) error {
	return Exit{exitCannotRun, fmt.Errorf("cannot run %q: %w; name an executable file, or a script with #! at its start", name, err)}
}
