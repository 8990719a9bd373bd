package server

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

// Import is leases to add to those that a server has: all of them, or none.
// A lease that it has already is extended if need be, so importing twice is harmless.
type Import struct {
	// Leases are another program's. The server finds their networks and routes, so
	// those fields are ignored. A Name counts as one that the client asked for, with
	// NameFlags, and is dropped if the client would have been refused it.
	Leases []Lease
	// Backup, in place of Leases, is the records of a store, in the order of their
	// keys. A store that no server has used takes on its identity too.
	Backup []Record
	// DUID, if set, becomes the server's, so that it answers the Renews that are
	// meant for the old server. If it is that of Backup, the secret and the clients'
	// Reconfigure keys come with it.
	DUID dhcpv6.DUID
	// Foreign is what other servers lease, by their names. A lease there is a fault.
	Foreign map[string][]Range
	// CheckOnly finds the faults and the counts, and changes nothing.
	CheckOnly bool
}

// ImportResult says what an [Import] did.
type ImportResult struct {
	// Each lease is counted in one of these. Ended ones were no longer in force.
	Added, Extended, Unchanged, Ended int
	// OutsidePools are the added leases that a running server's configuration has
	// no place for. Their clients get others when they renew.
	OutsidePools int
	// DUID is the server's now, and OldDUID what it was, if the store had one.
	DUID, OldDUID dhcpv6.DUID
}

// ImportError lists the leases for which an [Import] was refused.
type ImportError struct {
	// Faults are the first hundred at most, and Count says how many there are.
	Faults []ImportFault
	Count  int
}

// ImportFault is what is wrong with one lease.
type ImportFault struct {
	// Index is its place in [Import.Leases] or [Import.Backup].
	Index   int
	Problem string
}

// Error gives the first fault.
func (e *ImportError) Error() string {
	if len(e.Faults) == 0 {
		return "nothing was imported"
	}
	return fmt.Sprintf("nothing was imported: %s (fault 1 of %d)", e.Faults[0].Problem, e.Count)
}

// Import adds leases, and returns once they are stored. Subscribers hear of each.
// The server answers no client while it takes them in. If a lease is invalid, or
// overlaps another, the error is an *[ImportError]. If the commit fails, the server
// has all of the leases, and goes on trying to store them.
func (s *Server) Import(in Import) (result ImportResult, err error) {
	im, err := newImporter(in)
	if err != nil {
		return result, err
	}
	err = s.change(im.run)
	return im.result, err
}

// ImportLeases is [Server.Import] for a store that no server is using. The leases
// find their networks when one starts.
func ImportLeases(store Store, in Import) (result ImportResult, err error) {
	im, err := newImporter(in)
	if err != nil {
		return result, err
	}
	err = changeStore(store, func(m *machine, now time.Time, isNew bool) error {
		im.storeIsNew = isNew
		return im.run(m, now)
	})
	return im.result, err
}

// importer carries out one Import.
type importer struct {
	Import
	*machine          // the one that takes the leases
	source   *machine // that of a backup, or nil
	now      time.Time
	arrivals []arrival // in the order of their addresses
	faults   ImportError
	result   ImportResult

	storeIsNew bool // so the DUID has only just been made up
}

// arrival is a record that is in no table yet. Until run, its times are Unix time.
type arrival struct {
	*leaseRecord
	index int
}

// newImporter does all that needs no lock on the server.
func newImporter(in Import) (*importer, error) {
	im := &importer{Import: in, now: time.Now()}
	switch {
	case in.DUID != "" && !in.DUID.Valid():
		return nil, errors.New("the DUID to adopt must have 3 to 130 bytes")
	case len(in.Backup) == 0:
		im.readLeases()
	case len(in.Leases) > 0:
		return nil, errors.New("an import has either leases or a backup, and not both")
	default:
		if err := im.readBackup(); err != nil {
			return nil, err
		}
	}
	im.refuseForeign()
	return im, nil
}

func (im *importer) run(m *machine, now time.Time) error {
	im.machine, im.now = m, now
	duid, err := im.chooseDUID()
	if err != nil {
		return err
	}
	additions, extensions := im.compare()
	if im.faults.Count > 0 {
		slices.SortStableFunc(im.faults.Faults, func(a, b ImportFault) int { return cmp.Compare(a.Index, b.Index) })
		im.result = ImportResult{}
		return &im.faults
	}
	if total := m.table.inUse.Len() + im.result.Added; m.plan != nil && total > m.plan.MaxLeases {
		return fmt.Errorf("that would make %d leases, and the server keeps at most %d; raise its limit", total, m.plan.MaxLeases)
	}
	im.result.DUID = duid
	if im.CheckOnly {
		return nil
	}
	im.adopt(duid)
	for _, r := range extensions {
		im.extend(r)
	}
	m.batch.records = slices.Grow(m.batch.records, len(additions)+1)
	if m.wantsEvents {
		m.batch.events = slices.Grow(m.batch.events, len(additions))
	}
	for _, r := range additions {
		im.add(r)
	}
	if m.plan != nil {
		m.applyNames(m.plan)
	}
	return nil
}

func (im *importer) chooseDUID() (dhcpv6.DUID, error) {
	duid := im.duid
	if !im.storeIsNew {
		im.result.OldDUID = duid
	} else if im.source != nil {
		duid = im.source.duid
	}
	duid = cmp.Or(im.DUID, duid)
	if im.plan != nil && im.plan.DUID != "" && im.plan.DUID != duid {
		return "", fmt.Errorf("the server's configuration sets its DUID to %v; write %v there instead, and restart it", im.plan.DUID, duid)
	}
	return duid, nil
}

// extend gives the times of an arrival to the same lease in the table.
func (im *importer) extend(longer *leaseRecord) {
	r, _ := im.table.all.find(longer.span())
	im.table.change(r, func() { r.preferred, r.until = longer.preferred, longer.until })
	im.save(r)
	im.report(Event{Kind: Renewed, OldName: r.name(), OldNameFlags: r.detailsOrZero().flags}, r)
}

// add evicts whatever is in the way, which is no longer in force.
func (im *importer) add(r *leaseRecord) {
	for _, old := range slices.Collect(im.table.all.overlapping(r.span())) {
		im.report(Event{Kind: Expired}, old)
		im.erase(old)
		if im.plan != nil {
			im.rewindCursors(old)
		}
	}
	if im.plan != nil {
		if oldest, ok := im.table.ended.Min(); ok && im.table.all.len() >= im.plan.MaxLeases {
			im.eraseAndRewind(oldest)
		}
		r.pool = im.plan.poolOf(r.block(), r.iaType == dhcpv6.IAPD)
		if n := im.networkFor(r); n != nil {
			im.place(r, n)
		}
	}
	if im.table.nameTaken(r.name(), r.client) && !r.waitsForNetwork() {
		r.details.name, r.details.flags = "", dhcpv6.FQDNNoServerUpdates
	}
	r.storeKey = im.newStoreKey()
	im.table.insert(r)
	im.save(r)
	im.report(Event{Kind: Assigned}, r)
}
