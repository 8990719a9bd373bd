package server

import (
	"cmp"
	"slices"
	"strings"
	"unicode"
	"unique"

	"github.com/sixstack/sixstack/dhcpv6"
)

// This file is what an import takes from a backup: its leases, and the identity
// and the contacts that go with its DUID.

func (im *importer) readBackup() (err error) {
	if im.source, err = load(backupStore{records: im.Backup}); err != nil {
		return err
	}
	clock := &im.source.table.clock
	clock.resume(im.now)
	im.arrivals = make([]arrival, 0, im.source.table.all.len())
	for r := range im.source.table.all.from(u128{}) {
		if clock.due(r.until, im.now) && r.state != ended {
			im.result.Ended++
			continue
		}
		index, _ := slices.BinarySearchFunc(im.Backup, r.storeKey, func(r Record, key uint64) int { return cmp.Compare(r.Key, key) })
		r.dropUnsafeText()
		im.arrivals = append(im.arrivals, arrival{&leaseRecord{
			first: r.first, bits: r.bits, client: r.client, iaType: r.iaType, iaid: r.iaid, state: r.state,
			network: r.network, details: r.details, sender: r.sender, preferred: clock.unix(r.preferred), until: clock.unix(r.until),
		}, index})
	}
	im.source.table = table{clock: *clock} // The rest is large, and no longer needed.
	return nil
}

// dropUnsafeText keeps a file that somebody has made up away from terminals and hooks.
func (r *leaseRecord) dropUnsafeText() {
	if strings.ContainsFunc(r.network.Value(), unicode.IsControl) {
		r.network = unique.Make("")
	}
	if strings.ContainsFunc(r.route().link, unicode.IsControl) {
		r.details.route = nil
	}
	if r.name() != "" && !isDomainName(r.name()) {
		r.details.name, r.details.flags = "", dhcpv6.FQDNNoServerUpdates
	}
}

// backupStore is a store that can only be loaded.
type backupStore struct {
	Store
	records []Record
}

func (s backupStore) Load(each func(Record) error) error {
	for i, r := range s.records {
		if i > 0 && r.Key <= s.records[i-1].Key {
			return damaged("record %d is out of order", r.Key)
		}
		if err := each(r); err != nil {
			return err
		}
	}
	return nil
}

// adopt gives the server a DUID, and what a backup has that belongs to that DUID.
func (im *importer) adopt(duid dhcpv6.DUID) {
	im.duid = duid
	if im.source != nil && im.source.duid == duid {
		im.secret = im.source.secret
		// Clients remember the old server's replay counter (RFC 9915 §20.3).
		im.epoch = max(im.epoch+1, im.source.epoch+1, uint64(max(im.now.Unix(), 0)))
		im.replay = im.epoch << 32
		im.source.contacts.byEnd.Ascend(func(c *contact) bool {
			im.addContact(*c)
			return true
		})
	}
	im.batch.records = append(im.batch.records, im.identityRecord())
}

func (im *importer) addContact(c contact) {
	c.until = im.local(im.source.table.clock.unix(c.until))
	layers, err := c.path.wrap([]byte{0})
	if err != nil || im.contacts.byClient[c.client] != nil || im.table.clock.due(c.until, im.now) {
		return
	}
	c.storeKey = im.newStoreKey()
	im.contacts.add(&c)
	im.write(c.storeKey, c.encode(layers))
}
