package subnets

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/internal/statefile"
)

const fileVersion = 1

// ErrDamaged is wrapped by the error of Load for a file that it has set aside.
var ErrDamaged = errors.New("the router's saved prefixes are damaged")

// State is what a router must know again after a restart (RFC 9096 §3.5).
type State struct {
	Delegated []common.Prefix
	Subnets   []Subnet
}

type fileContent struct {
	Version   int         `json:"version"`
	Delegated []delegated `json:"delegated"`
	Subnets   []Subnet    `json:"subnets"`
}

type delegated struct {
	Prefix         netip.Prefix `json:"prefix"`
	PreferredUntil time.Time    `json:"preferred_until,omitzero"`
	ValidUntil     time.Time    `json:"valid_until,omitzero"`
}

// Load returns the zero State if there is no file.
func Load(path string) (State, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return State{}, nil
	} else if err != nil {
		return State{}, err
	}
	var content fileContent
	err = json.Unmarshal(data, &content)
	if content.Version > fileVersion {
		return State{}, fmt.Errorf("%s has format %d, and this program reads up to %d; upgrade it, or move the file away", path, content.Version, fileVersion)
	}
	if err == nil && content.valid() {
		return content.state(), nil
	}
	aside, err := statefile.SetAside(path)
	if err != nil {
		return State{}, err
	}
	return State{}, fmt.Errorf("%w; the file is now %s, and hosts may keep an old prefix until it expires", ErrDamaged, aside)
}

func (c fileContent) valid() bool {
	ok := c.Version == fileVersion
	for _, d := range c.Delegated {
		ok = ok && Usable(d.Prefix)
	}
	for _, s := range c.Subnets {
		ok = ok && Usable(s.Prefix) && Usable(s.Parent)
	}
	return ok
}

// Usable reports whether links can be numbered from p.
func Usable(p netip.Prefix) bool {
	return p.IsValid() && p == p.Masked() && p.Bits() <= 64 && p.Addr().Is6() && p.Addr().IsGlobalUnicast()
}

func (c fileContent) state() State {
	s := State{Subnets: c.Subnets}
	for _, d := range c.Delegated {
		s.Delegated = append(s.Delegated, common.Prefix{
			Prefix: d.Prefix, Lifetimes: common.Lifetimes{PreferredUntil: d.PreferredUntil, ValidUntil: d.ValidUntil},
		})
	}
	return s
}

// Save replaces the file.
func (s State) Save(path string) error {
	content := fileContent{Version: fileVersion, Subnets: s.Subnets}
	for _, p := range s.Delegated {
		content.Delegated = append(content.Delegated, delegated{p.Prefix, p.PreferredUntil, p.ValidUntil})
	}
	data, err := json.MarshalIndent(content, "", "  ")
	if err != nil {
		return err
	}
	return statefile.Replace(path, append(data, '\n'))
}
