package leases

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/leasefile"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

// Place is where a server keeps its leases: a [Directory] or a [Database]. It works
// whether the server is running or not.
type Place interface {
	// String names the place, without any password.
	fmt.Stringer
	// List shows each lease, in the order of their addresses.
	List(ctx context.Context, show func(Row) error) error
	// backup writes the store as it was at one moment. It is quick, so as to hold
	// up no server.
	backup(ctx context.Context, to *bytes.Buffer) error
	// change returns once the request is stored.
	change(ctx context.Context, q request) (answer, error)
}

// Delete ends a lease or a quarantine, and returns it as it was.
func Delete(ctx context.Context, at Place, lease netip.Prefix) (Row, error) {
	a, err := at.change(ctx, request{Delete: lease})
	return RowOf(a.Deleted), err
}

// Import adds the leases of a file that has no fault, here or in [leasefile.File.Err].
func Import(ctx context.Context, at Place, file *leasefile.File, in server.Import) (server.ImportResult, error) {
	// An interrupt may have ended what wrote the file, too, between two lines.
	if ctx.Err() != nil {
		return server.ImportResult{}, errInterrupted
	}
	// The server is asked even so, to list all faults at one go.
	in.Leases, in.Backup, in.CheckOnly = file.Leases, file.Records, in.CheckOnly || file.Err() != nil
	a, err := at.change(ctx, request{Import: &in})
	if refusal, ok := errors.AsType[*server.ImportError](err); ok {
		file.Refuse(refusal)
	}
	if faults := file.Err(); faults != nil {
		return server.ImportResult{}, fmt.Errorf("nothing was imported, since %w", faults)
	}
	a.Imported.Ended += file.Ended
	return a.Imported, err
}

// showStored shows leases that were read from a store, without those that have run out.
func showStored(ctx context.Context, leases iter.Seq[server.Lease], show func(Row) error) error {
	now := time.Now()
	for l := range leases {
		if !l.ValidUntil.IsZero() && !l.ValidUntil.After(now) {
			continue
		}
		if err := cmp.Or(show(RowOf(l)), ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}
