package server

import (
	"encoding/binary"
	"fmt"
	"iter"
	"net/netip"
	"time"
	"unique"

	"github.com/sixstack/sixstack/dhcpv6"
)

// This file is the format of the records; docs/dhcpv6-server.md has its tables.

const (
	formatVersion = 2
	identityKey   = 0

	tagLease1  = 'L' // of format 1: still read, and replaced when the lease changes
	tagLease   = 'M'
	tagContact = 'C'
)

// identity is the first record: what makes a restarted server the same one.
type identity struct {
	duid   dhcpv6.DUID
	secret [32]byte
	// epoch grows at each start, and is the upper half of every replay
	// counter, so those never go back (RFC 9915 §20.3).
	epoch uint64
}

func (m *machine) identityRecord() Record {
	b := binary.AppendUvarint(nil, formatVersion)
	b = binary.AppendUvarint(b, m.epoch)
	b = appendText(append(b, m.secret[:]...), m.duid)
	c := &m.table.clock
	b = binary.AppendVarint(binary.AppendVarint(b, c.offset()), c.maxOffset)
	return Record{identityKey, binary.AppendUvarint(b, uint64(c.latest))}
}

func (r *leaseRecord) encode(now instant) []byte {
	b := append(make([]byte, 0, 80), tagLease, byte(r.state), byte(r.iaType), r.bits)
	b = appendU128(b, r.first)
	for _, v := range []uint64{uint64(r.iaid), uint64(r.preferred), uint64(r.until), uint64(now), r.sender} {
		b = binary.AppendUvarint(b, v)
	}
	b = appendText(appendText(b, r.client), r.network.Value())
	if d := r.details; d != nil {
		b = appendText(append(b, byte(d.flags)), d.name)
		b = appendText(append(b, boolByte(d.nameIsReserved)), d.mac)
		if d.route != nil {
			b = d.route.append(b)
		}
	}
	return b
}

func (r *route) append(b []byte) []byte {
	b = appendText(appendText(appendText(b, r.router.AsSlice()), r.link), r.relay.AsSlice())
	if r.excluded.IsValid() {
		b = appendU128(append(b, byte(r.excluded.Bits())), u128Of(r.excluded.Addr()))
	}
	return b
}

// encode takes the relay layers as they are sent, around a message of one byte.
func (c *contact) encode(layers []byte) []byte {
	b := append([]byte{tagContact, boolByte(c.acceptsReconfigure), boolByte(c.signs)}, c.reconfigureKey[:]...)
	b = appendU128(b, u128Of(c.path.to.Addr()))
	for _, v := range []uint64{uint64(c.path.to.Port()), uint64(c.until), uint64(c.keyID), c.replay} {
		b = binary.AppendUvarint(b, v)
	}
	return appendText(appendText(appendText(appendText(b, c.client), c.network), c.path.link), layers)
}

func boolByte(set bool) byte {
	if set {
		return 1
	}
	return 0
}

func appendU128(b []byte, a u128) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, a.hi), a.lo)
}

func appendText[T ~string | ~[]byte](b []byte, text T) []byte {
	return append(binary.AppendUvarint(b, uint64(len(text))), text...)
}

// fields reads a record. Past its end it gives zeros, and sets bad.
type fields struct {
	rest      []byte
	bad       bool
	writtenAt instant // if the record says
}

func (f *fields) bytes(n int) []byte {
	if n > len(f.rest) {
		f.bad = true
		return make([]byte, n)
	}
	b := f.rest[:n]
	f.rest = f.rest[n:]
	return b
}

func (f *fields) byte() byte { return f.bytes(1)[0] }

func (f *fields) u128() u128 {
	return u128{binary.BigEndian.Uint64(f.bytes(8)), binary.BigEndian.Uint64(f.bytes(8))}
}

func (f *fields) uvarint() uint64 {
	v, n := binary.Uvarint(f.rest)
	f.bad = f.bad || n <= 0
	f.rest = f.rest[max(n, 0):]
	return v
}

// maxStoredTime bounds stored times, to what a timer can be set to.
const maxStoredTime = 1 << 40

func (f *fields) offset() int64 {
	v, n := binary.Varint(f.rest)
	f.bad = f.bad || n <= 0 || v < -maxStoredTime || v > maxStoredTime
	f.rest = f.rest[max(n, 0):]
	return v
}

func (f *fields) instant() instant {
	v := f.uvarint()
	tooLate := v > maxStoredTime && v != uint64(never)
	f.bad = f.bad || tooLate
	return instant(v)
}

func (f *fields) readWrittenAt() {
	f.writtenAt = f.instant()
	f.bad = f.bad || f.writtenAt == never
}

func (f *fields) text() []byte {
	n := f.uvarint()
	if n > uint64(len(f.rest)) {
		f.bad = true
		return nil
	}
	return f.bytes(int(n))
}

func (f *fields) lease(key uint64, tag byte) *leaseRecord {
	r := &leaseRecord{storeKey: key, state: State(f.byte()), iaType: dhcpv6.IAType(f.byte()), bits: f.byte(), first: f.u128()}
	r.iaid = uint32(f.uvarint())
	r.preferred = f.instant()
	r.until = f.instant()
	if tag == tagLease {
		f.readWrittenAt()
		r.sender = f.uvarint()
	}
	r.client = dhcpv6.DUID(f.text())
	r.network = unique.Make(string(f.text()))
	if len(f.rest) > 0 {
		r.details = &details{flags: dhcpv6.FQDNFlags(f.byte()), name: string(f.text())}
		if tag == tagLease {
			r.details.nameIsReserved = f.byte() != 0
			r.details.mac = string(f.text())
		}
		r.details.route = f.route(tag)
	}
	isLease := tag == tagLease || tag == tagLease1
	f.bad = f.bad || !isLease || r.state > ended || r.iaType > dhcpv6.IAPD || r.bits > addrBits || blockOf(r.block().prefix()) != r.block()
	return r
}

// route returns nil for a lease that has none.
func (f *fields) route(tag byte) *route {
	if tag == tagLease1 {
		if router := f.addr(); router.IsValid() {
			return &route{router: router}
		}
		return nil
	}
	if len(f.rest) == 0 {
		return nil
	}
	r := &route{router: f.addr(), link: string(f.text()), relay: f.addr()}
	if len(f.rest) > 0 {
		r.excluded = block{bits: f.byte(), first: f.u128()}.prefix()
		f.bad = f.bad || !r.excluded.IsValid()
	}
	return r
}

func (f *fields) addr() netip.Addr {
	addr, _ := netip.AddrFromSlice(f.text())
	return addr
}

func (f *fields) contact(key uint64) *contact {
	c := &contact{storeKey: key, acceptsReconfigure: f.byte() != 0, signs: f.byte() != 0}
	copy(c.reconfigureKey[:], f.bytes(len(c.reconfigureKey)))
	to := netip.AddrPortFrom(f.u128().addr(), uint16(f.uvarint()))
	c.until = f.instant()
	c.keyID = uint32(f.uvarint())
	c.replay = f.uvarint()
	c.client = dhcpv6.DUID(f.text())
	c.network = string(f.text())
	link := string(f.text())
	layers, _, err := dhcpv6.Unwrap(f.text())
	f.bad = f.bad || err != nil
	c.path = returnPathOf(&datagram{link: link, layers: layers})
	c.path.to = to
	return c
}

// load reads a whole store into a new machine that has no plan yet.
func load(store Store) (*machine, error) {
	m := &machine{table: newTable(), contacts: newContacts(), counters: new(counters), warnedAt: map[warning]time.Time{}}
	m.table.clock.setOffset(0)
	if err := store.Load(m.restore); err != nil {
		return nil, err
	}
	if overlapping, ok := m.table.indexAll(); !ok {
		return nil, damaged("%v is leased twice", overlapping.prefix())
	}
	if m.table.clock.latest == 0 {
		m.dateFormat1()
	}
	return m, nil
}

// dateFormat1 stands in for the times of writing, which format 1 lacks. The epoch
// is the date of the last start, unless the clock was once ahead: then it may be
// after the end of a lease that is still in use.
func (m *machine) dateFormat1() {
	if first, ok := m.table.inUse.Min(); ok && m.epoch <= uint64(min(first.until, maxStoredTime)) {
		m.table.clock.latest = instant(m.epoch)
	}
}

func (m *machine) restore(stored Record) error {
	f := fields{rest: stored.Value}
	m.lastStoreKey = stored.Key
	if stored.Key == identityKey {
		version := f.uvarint()
		if version > formatVersion {
			return fmt.Errorf("%w: its records have format %d, and this program reads %d; upgrade the program",
				ErrStoreNewer, version, formatVersion)
		}
		m.epoch = f.uvarint()
		copy(m.secret[:], f.bytes(len(m.secret)))
		m.duid = dhcpv6.DUID(f.text())
		if version > 1 {
			m.table.clock.setOffset(f.offset())
			m.table.clock.maxOffset = f.offset()
			f.readWrittenAt()
		}
	} else if tag := f.byte(); tag == tagContact {
		m.contacts.add(f.contact(stored.Key))
	} else if r := f.lease(stored.Key, tag); !f.bad {
		m.table.records.add(r)
	}
	m.table.clock.latest = max(m.table.clock.latest, f.writtenAt)
	if !m.duid.Valid() {
		return damaged("the server's identity is missing")
	}
	if f.bad || len(f.rest) > 0 {
		return damaged("record %d cannot be read", stored.Key)
	}
	return nil
}

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s; restore a backup, or move it away to start without leases", ErrStoreDamaged, fmt.Sprintf(format, args...))
}

// ReadLeases returns the leases in a store that no server is using, in the
// order of their addresses. Some may have run out since the server stopped.
func ReadLeases(store Store) (iter.Seq[Lease], error) {
	m, err := load(store)
	if err != nil {
		return nil, err
	}
	m.table.clock.resume(time.Now().Round(0))
	return paged(m.table.leases), nil
}

// paged walks the leases without holding on to the table between pages.
func paged(read func(first u128, limit int) []Lease) iter.Seq[Lease] {
	const pageSize = 512
	return func(yield func(Lease) bool) {
		for next := (u128{}); ; {
			page := read(next, pageSize)
			for _, l := range page {
				if !yield(l) {
					return
				}
			}
			if len(page) < pageSize {
				return
			}
			next = u128Of(page[pageSize-1].Prefix.Addr()).add(u128{lo: 1})
		}
	}
}
