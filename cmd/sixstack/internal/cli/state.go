package cli

import (
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"runtime"

	"github.com/sixstack/sixstack/dhcpv6/client"
)

// StateDir returns the directory given by --state-dir, or else the user's.
func StateDir(flag string) (string, error) {
	if flag != "" {
		return flag, nil
	}
	base := os.Getenv("XDG_STATE_HOME")
	var err error
	switch {
	case filepath.IsAbs(base):
	case runtime.GOOS == "windows" || runtime.GOOS == "darwin":
		base, err = os.UserConfigDir()
	default:
		base, err = os.UserHomeDir()
		base = filepath.Join(base, ".local", "state")
	}
	if err != nil {
		return "", fmt.Errorf("no place to keep state: %w; name one with --state-dir", err)
	}
	return filepath.Join(base, "sixstack"), nil
}

// OpenClientStore opens the identity and leases of one device. Each has its own
// file, so that hosts on different devices are different hosts.
func OpenClientStore(flag, role, device string) (*client.FileStore, error) {
	dir, err := StateDir(flag)
	if err != nil {
		return nil, err
	}
	store, err := client.OpenFileStore(filepath.Join(dir, role+"-"+url.QueryEscape(device)+".json"))
	if errors.Is(err, client.ErrLocked) {
		return nil, fmt.Errorf("another sixstack %s is running on %s; stop it, or give this one its own device or --state-dir (%w)", role, device, client.ErrLocked)
	}
	if err != nil {
		return nil, fmt.Errorf("%w; choose another directory with --state-dir", err)
	}
	return store, nil
}
