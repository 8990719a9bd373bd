package links

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/dhcpv6/kernel"
	"github.com/sixstack/sixstack/internal/statefile"
)

// OpenRoutes starts to keep the command's routes to delegated prefixes. The caller
// must have locked the state directory. served are the interfaces that it serves.
func (s *Set) OpenRoutes(served []string, onError func(error)) (*kernel.Routes, error) {
	watcher, err := s.Watcher()
	if err != nil {
		return nil, err
	}
	dir, err := cli.StateDir(s.stateDir)
	if err != nil {
		return nil, err
	}
	owner, err := routeOwner(filepath.Join(dir, s.role+".routes"), served)
	if err != nil {
		return nil, fmt.Errorf("installing routes: %w", err)
	}
	return kernel.OpenRoutes(watcher, kernel.RoutesConfig{Owner: owner, OnError: onError})
}

const ownerVersion = 1

// ownerFile is the content of the file that says which routes are a command's.
type ownerFile struct {
	Version int    `json:"version"`
	Owner   string `json:"owner"`
	Path    string `json:"path"` // where the file was at the last start
}

// routeOwner returns the name under which a command installs routes. It is stored, so
// that it moves with the state directory. A new one is not random, so that the routes
// are found again if the directory is lost. Beside the path it has the interfaces,
// since two containers may each have a directory with that path.
func routeOwner(path string, served []string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	data, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	var file ownerFile
	intact := json.Unmarshal(data, &file) == nil && file.Owner != ""
	switch {
	case file.Version > ownerVersion:
		return "", fmt.Errorf("%s has version %d and this program reads %d; upgrade it, or move the file away", path, file.Version, ownerVersion)
	case intact && file.Path == path:
		return file.Owner, nil
	case !intact || isCopy(path, file.Path):
		file.Owner = fmt.Sprint(path, served)
	}
	if data, err = json.Marshal(ownerFile{ownerVersion, file.Owner, path}); err != nil {
		return "", err
	}
	return file.Owner, statefile.Replace(path, append(data, '\n'))
}

// isCopy reports whether original is still there as another file, whose command may run too.
func isCopy(path, original string) bool {
	there, err := os.Stat(original)
	if err != nil {
		return false
	}
	here, err := os.Stat(path)
	return err != nil || !os.SameFile(here, there)
}
