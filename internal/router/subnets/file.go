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
	// Upstream lists the parts of its prefixes that belong to the WAN's link.
	Upstream []netip.Prefix
}

type fileContent struct {
	Version   int            `json:"version"`
	SavedAt   time.Time      `json:"saved_at,omitzero"`
	Upstream  []netip.Prefix `json:"upstream,omitzero"`
	Delegated []delegated    `json:"delegated"`
	Subnets   []Subnet       `json:"subnets"`
}

type delegated struct {
	Prefix         netip.Prefix `json:"prefix"`
	Excluded       netip.Prefix `json:"excluded,omitzero"`
	PreferredUntil time.Time    `json:"preferred_until,omitzero"`
	ValidUntil     time.Time    `json:"valid_until,omitzero"`
}

// Load returns the zero State if there is no file. If the clock has gone back,
// nothing has longer to live than it had when it was saved.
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
		return content.state(time.Now()), nil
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
	for _, p := range c.Upstream {
		ok = ok && p.IsValid() && p == p.Masked() && p.Addr().Is6()
	}
	return ok
}

// Usable reports whether links can be numbered from p.
func Usable(p netip.Prefix) bool {
	return p.IsValid() && p == p.Masked() && p.Bits() <= 64 && p.Addr().Is6() && p.Addr().IsGlobalUnicast()
}

func (c fileContent) state(now time.Time) State {
	since := now
	if c.SavedAt.After(now) {
		since = c.SavedAt
	}
	s := State{Upstream: c.Upstream}
	for _, subnet := range c.Subnets {
		subnet.RetireUntil = rebase(subnet.RetireUntil, since, now)
		s.Subnets = append(s.Subnets, subnet)
	}
	for _, d := range c.Delegated {
		life := common.Lifetimes{PreferredUntil: rebase(d.PreferredUntil, since, now), ValidUntil: rebase(d.ValidUntil, since, now)}
		s.Delegated = append(s.Delegated, common.Prefix{Prefix: d.Prefix, Excluded: d.Excluded, Lifetimes: life})
	}
	return s
}

// rebase returns the moment that is as far from now as t is from since. That has
// both of now's clocks: the monotonic one, and the wall clock as it is set now.
func rebase(t, since, now time.Time) time.Time {
	if t.IsZero() {
		return t
	}
	return now.Add(t.Sub(since))
}

// Save replaces the file.
func (s State) Save(path string) error {
	now := time.Now()
	// A running lifetime follows elapsed time, so a step of the clock moves its date.
	date := func(t time.Time) time.Time {
		if moved := rebase(t, now, now).Round(0); moved.Sub(t).Abs() > time.Second {
			return moved
		}
		return t
	}
	content := fileContent{Version: fileVersion, SavedAt: now, Upstream: s.Upstream}
	for _, subnet := range s.Subnets {
		subnet.RetireUntil = date(subnet.RetireUntil)
		content.Subnets = append(content.Subnets, subnet)
	}
	for _, p := range s.Delegated {
		content.Delegated = append(content.Delegated, delegated{p.Prefix, p.Excluded, date(p.PreferredUntil), date(p.ValidUntil)})
	}
	data, err := json.MarshalIndent(content, "", "  ")
	if err != nil {
		return err
	}
	return statefile.Replace(path, append(data, '\n'))
}
