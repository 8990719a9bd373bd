package relaycmd

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/relay"
	"github.com/sixstack/sixstack/internal/statefile"
)

const (
	storeName    = "relay.delegations.json" // No device's state file has this name.
	storeVersion = 1
)

// stored is the content of the file.
type stored struct {
	Version     int       `json:"version"`
	Saved       time.Time `json:"saved"`
	Delegations []record  `json:"delegations"`
}

// record is a [relay.Delegation] with the names that files and scripts know.
type record struct {
	Prefix     netip.Prefix `json:"prefix"`
	Link       string       `json:"link"`
	Via        netip.Addr   `json:"via"`
	Client     dhcpv6.DUID  `json:"duid"`
	IAID       uint32       `json:"iaid"`
	ValidUntil time.Time    `json:"valid_until,omitzero"`
}

func recordOf(d relay.Delegation) record { return record(d) }

// store is the file of delegations (RFC 8987 S-1), which one relay has at a time.
type store struct {
	path string
	lock *flock.Flock
}

func openStore(stateDir string) (*store, error) {
	dir, err := cli.StateDir(stateDir)
	if err != nil {
		return nil, err
	}
	err = os.MkdirAll(dir, 0o700)
	s, locked := &store{path: filepath.Join(dir, storeName)}, false
	if s.lock = flock.New(s.path + ".lock"); err == nil {
		locked, err = s.lock.TryLock()
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w; choose another directory with --state-dir", err)
	case !locked:
		return nil, fmt.Errorf("another sixstack relay keeps its routes in %s; stop it, or give this one its own --state-dir", dir)
	}
	return s, nil
}

func (s *store) close() error { return s.lock.Close() }

var errDamaged = errors.New("is damaged")

// load sets a damaged file aside: clients renew, and the relay learns their prefixes again.
func (s *store) load(warn func(error)) ([]relay.Delegation, error) {
	all, err := readStore(s.path, time.Now())
	if !errors.Is(err, errDamaged) {
		return all, err
	}
	aside, failure := statefile.SetAside(s.path)
	if failure == nil {
		warn(fmt.Errorf("%w; it is now %s, and routes return as clients renew", err, aside))
	}
	return nil, failure
}

// readStore returns the delegations that have not ended.
func readStore(path string, now time.Time) (all []relay.Delegation, err error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var file stored
	var header struct{ Version int }
	if json.Unmarshal(data, &header) == nil && header.Version > storeVersion {
		return nil, fmt.Errorf("%s has version %d and this program reads %d; upgrade it, or move the file away", path, header.Version, storeVersion)
	}
	if json.Unmarshal(data, &file) != nil || file.Version != storeVersion {
		return nil, fmt.Errorf("%s %w", path, errDamaged)
	}
	// If the clock has gone back, a lease has no longer left than it had then.
	since := file.Saved
	if now.After(since) {
		since = now
	}
	for _, r := range file.Delegations {
		if !r.ValidUntil.IsZero() {
			r.ValidUntil = now.Add(r.ValidUntil.Sub(since))
		}
		if r.ValidUntil.IsZero() || r.ValidUntil.After(now) {
			all = append(all, relay.Delegation(r))
		}
	}
	return all, nil
}

func (s *store) save(all []relay.Delegation) error {
	now := time.Now()
	file := stored{storeVersion, now.UTC(), make([]record, len(all))}
	for i, d := range all {
		if !d.ValidUntil.IsZero() {
			d.ValidUntil = now.Add(d.ValidUntil.Sub(now)).UTC() // by today's clock, even if that has stepped
		}
		file.Delegations[i] = recordOf(d)
	}
	data, err := json.Marshal(file)
	if err != nil {
		return err
	}
	return statefile.Replace(s.path, append(data, '\n'))
}
