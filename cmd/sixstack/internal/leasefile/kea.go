package leasefile

import (
	"encoding/csv"
	"fmt"
	"math"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

// Kea's file is a journal: each change of a lease adds a row, and the last row for
// an address counts.

// KeaServerID is the file in which Kea keeps its DUID, by default beside its leases.
const KeaServerID = "kea-dhcp6-serverid"

// The first version's columns, and those that later versions have added.
const (
	keaFirstColumns = "address,duid,valid_lifetime,expire,subnet_id,pref_lifetime,lease_type,iaid,prefix_len,fqdn_fwd,fqdn_rev,hostname"
	keaColumns      = keaFirstColumns + ",hwaddr,state,user_context,hwtype,hwaddr_source,pool_id"
)

// The values of the column "state".
const (
	keaAssigned = iota
	keaDeclined
	keaReclaimed
	keaReleased
	keaRegistered // by a host that made the address itself (RFC 9686), so no lease
)

// keaEarlierParts returns the files into which Kea's cleanup has moved older rows,
// oldest first. One that it has completed replaces the other two.
func keaEarlierParts(path string) ([]string, error) {
	missing := func(path string) bool {
		_, err := os.Stat(path)
		return os.IsNotExist(err)
	}
	for _, suffix := range []string{".1", ".2", ".completed"} {
		if whole, isPart := strings.CutSuffix(path, suffix); isPart && !missing(whole) {
			return nil, fmt.Errorf("%s is only a part of Kea's leases; give %s, and its parts are read with it", path, whole)
		}
	}
	if !missing(path + ".completed") {
		return []string{path + ".completed"}, nil
	}
	return slices.DeleteFunc([]string{path + ".2", path + ".1"}, missing), nil
}

// keaHeader says where a file's columns are.
type keaHeader struct {
	separator   string
	columns     map[string]int
	least, most int // fields in a row
}

func isKeaHeader(text string) bool {
	_, ok := parseKeaHeader(text).columns["valid_lifetime"]
	return ok
}

// parseKeaHeader also takes the separators of a spreadsheet.
func parseKeaHeader(text string) keaHeader {
	h := keaHeader{separator: ",", columns: map[string]int{}}
	if i := strings.IndexAny(text, ",;\t"); i >= 0 {
		h.separator = text[i : i+1]
	}
	names := strings.Split(strings.ToLower(text), h.separator)
	for i := range names {
		names[i] = unquote(names[i])
	}
	h.least = len(names)
	// After an upgrade, Kea may add rows of the new version under the old header.
	if strings.HasPrefix(keaColumns, strings.Join(names, ",")+",") {
		names = strings.Split(keaColumns, ",")
	}
	h.most = len(names)
	for i, name := range names {
		h.columns[name] = i
	}
	return h
}

func readKeaHeader(in *lines) (keaHeader, error) {
	h := parseKeaHeader(in.text)
	if _, ok := h.columns["client_id"]; ok {
		return h, fmt.Errorf("%s:%d: these are Kea's DHCPv4 leases; give those of kea-dhcp6, usually kea-leases6.csv", in.path, in.number)
	}
	for name := range strings.SplitSeq(keaFirstColumns, ",") {
		if i, ok := h.columns[name]; !ok || i >= h.least {
			return h, fmt.Errorf("%s:%d: the header lacks the column %q; give the file as Kea wrote it", in.path, in.number, name)
		}
	}
	return h, nil
}

// split does not begin with package csv, since Kea quotes nothing: it writes a comma
// as "&#x2c", and a quote in a client's name as it is. Quotes are a spreadsheet's.
func (h keaHeader) split(text string) ([]string, error) {
	row := strings.Split(text, h.separator)
	if len(row) != h.least && strings.Contains(text, `"`) {
		reader := csv.NewReader(strings.NewReader(text))
		reader.Comma = rune(h.separator[0])
		if quoted, err := reader.Read(); err == nil && len(quoted) >= h.least {
			row = quoted
		}
	}
	if len(row) < h.least || len(row) > h.most {
		return nil, fmt.Errorf("the row has %d fields, and the header %d", len(row), h.least)
	}
	return row, nil
}

func unquote(field string) string {
	field = strings.TrimSpace(field)
	if len(field) >= 2 && field[0] == '"' && field[len(field)-1] == '"' {
		return field[1 : len(field)-1]
	}
	return field
}

// keaJournal replays rows into a File. A lease that is over keeps its place, with
// no prefix, until the end.
type keaJournal struct {
	*File
	byAddr map[netip.Addr]int
}

func (f *File) readKea(earlier []string, last *lines) error {
	j := keaJournal{f, map[netip.Addr]int{}}
	for _, path := range earlier {
		if err := j.readPart(path); err != nil {
			return err
		}
	}
	if err := j.readRows(last); err != nil {
		return err
	}
	if len(earlier) == 0 {
		f.Notes = append(f.Notes, "Kea's older rows, if it has moved any to files ending in .1, .2 or .completed, were not found beside this file")
	}
	kept := 0
	for i, l := range f.Leases {
		if l.Prefix.IsValid() {
			f.Leases[kept], f.places[kept] = l, f.places[i]
			kept++
		}
	}
	f.Ended = len(f.Leases) - kept
	f.Leases, f.places = f.Leases[:kept], f.places[:kept]
	return nil
}

func (j keaJournal) readPart(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	in := newLines(path, file)
	if !in.next() {
		return in.err()
	}
	return j.readRows(in)
}

// readRows begins at the header.
func (j keaJournal) readRows(in *lines) error {
	j.Paths = append(j.Paths, in.path)
	h, err := readKeaHeader(in)
	if err != nil {
		return err
	}
	for in.next() {
		addr, l, err := h.parseRow(in.text)
		i, seen := j.byAddr[addr]
		switch {
		case err != nil && isKeaHeader(in.text): // Parts were joined.
			if h, err = readKeaHeader(in); err != nil {
				return err
			}
		case err != nil:
			j.fail(in, err)
		case seen:
			j.Leases[i], j.places[i] = l, j.here(in)
		default:
			j.byAddr[addr] = len(j.Leases)
			j.add(l, in)
		}
	}
	return in.err()
}

// parseRow returns the zero lease if the row ends one.
func (h keaHeader) parseRow(text string) (addr netip.Addr, l server.Lease, err error) {
	row, err := h.split(text)
	if err != nil {
		return addr, l, err
	}
	var p fields
	get := func(name string) string {
		if i, ok := h.columns[name]; ok && i < len(row) {
			return unquote(row[i])
		}
		return "0" // It is newer than the row.
	}
	number := func(name string, limit uint64) uint64 { return p.number(name, get(name), limit) }

	addr = p.addr(get("address"))
	valid, state := number("valid_lifetime", math.MaxUint32), number("state", keaRegistered)
	if over := valid == 0 || state >= keaReclaimed; over {
		return addr, l, p.err
	}
	l.Type = [...]dhcpv6.IAType{dhcpv6.IANA, dhcpv6.IATA, dhcpv6.IAPD}[number("lease_type", 2)]
	l.IAID, l.Prefix = p.iaid(get("iaid")), netip.PrefixFrom(addr, 128)
	if l.Type == dhcpv6.IAPD {
		l.Prefix = netip.PrefixFrom(addr, int(number("prefix_len", 128)))
	}
	granted := p.date("expire", get("expire")) - int64(valid)
	l.PreferredUntil, l.ValidUntil = keaEnd(granted, number("pref_lifetime", math.MaxUint32)), keaEnd(granted, valid)
	if state == keaDeclined { // Kea has forgotten the client.
		l.State = server.Quarantined
		return addr, l, p.err
	}
	l.Client = p.duid(get("duid"))
	// What Kea escapes is in no host's name, so the server drops such a name either way.
	l.Name, l.NameFlags = strings.Clone(get("hostname")), keaNameFlags(number("fqdn_fwd", 1) == 1, number("fqdn_rev", 1) == 1)
	return addr, l, p.err
}

func keaEnd(granted int64, lifetime uint64) time.Time {
	if dhcpv6.Seconds(lifetime) == dhcpv6.Infinity {
		return time.Time{}
	}
	return time.Unix(granted+int64(lifetime), 0)
}

// keaNameFlags turns the updates that Kea made into the flags of RFC 4704 §4.1.
func keaNameFlags(forward, reverse bool) dhcpv6.FQDNFlags {
	switch {
	case forward:
		return dhcpv6.FQDNServerUpdates
	case reverse:
		return 0
	}
	return dhcpv6.FQDNNoServerUpdates
}
