// Package leases keeps the leases of a server or a router in its state directory,
// and does the work of "sixstack leases", whether their owner is running or not.
//
// place.go has what can be done, and directory.go and database.go do it to the two
// stores. A running server makes each change itself, so that its hooks, names and
// routes follow: request.go has what it is asked, and offer.go and socket.go the way
// there. Package leasefile has the files that are imported.
package leases

import (
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dhcpv6/server/boltstore"
)

// Names in a state directory.
const (
	// File is the lease store.
	File = "leases.db"
	// GroupLock is held by a server whose leases are in PostgreSQL.
	GroupLock = "server.lock"
)

// OpenStore opens the store in the directory that --state-dir gives, which it returns.
func OpenStore(flag string) (dir string, store *boltstore.Store, err error) {
	if dir, err = cli.StateDir(flag); err != nil {
		return "", nil, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", nil, fmt.Errorf("%w; choose another directory with --state-dir", err)
	}
	store, err = boltstore.Open(filepath.Join(dir, File))
	return dir, store, err
}

// Row is a lease as the server and "sixstack leases" show it. It has an
// address or a prefix, and a time that is missing is never.
type Row struct {
	Address        netip.Addr    `json:"address,omitzero"`
	Prefix         netip.Prefix  `json:"prefix,omitzero"`
	State          string        `json:"state,omitempty"`
	Network        string        `json:"network"`
	DUID           dhcpv6.DUID   `json:"duid"`
	Type           dhcpv6.IAType `json:"type"`
	IAID           uint32        `json:"iaid"`
	PreferredUntil time.Time     `json:"preferred_until,omitzero"`
	ValidUntil     time.Time     `json:"valid_until,omitzero"`
	Name           string        `json:"name,omitempty"`
	Router         netip.Addr    `json:"router,omitzero"`
	Link           string        `json:"link,omitempty"`
	Relay          netip.Addr    `json:"relay,omitzero"`
	Excluded       netip.Prefix  `json:"excluded,omitzero"`
}

// RowOf returns the row of a lease.
func RowOf(l server.Lease) Row {
	row := Row{
		State: l.State.String(), Network: l.Network, DUID: l.Client, Type: l.Type, IAID: l.IAID,
		PreferredUntil: l.PreferredUntil.UTC(), ValidUntil: l.ValidUntil.UTC(), Name: l.Name, Router: l.Router,
		Link: l.Link, Relay: l.Relay, Excluded: l.Excluded,
	}
	if l.Type == dhcpv6.IAPD {
		row.Prefix = l.Prefix
	} else {
		row.Address = l.Prefix.Addr()
	}
	return row
}

// What returns the address or the prefix.
func (r Row) What() string {
	if r.Prefix.IsValid() {
		return r.Prefix.String()
	}
	return r.Address.String()
}

// Until returns the end of the valid lifetime.
func (r Row) Until() string {
	if r.ValidUntil.IsZero() {
		return "forever"
	}
	return r.ValidUntil.Format(time.RFC3339)
}

// JSONRows writes each row as a line of JSON.
func JSONRows(w io.Writer) func(Row) error {
	encoder := json.NewEncoder(w)
	return func(row Row) error { return encoder.Encode(row) }
}
