// Package leasefile reads the files that "sixstack leases import" takes, and
// writes one of them: our own backup. The others are Kea's lease CSV and dnsmasq's
// lease file. Each is text with one entry on a line, and its first line tells
// which it is.
//
// Only the form is checked here. Whether the leases make sense, their names
// included, is for the server to judge, and [File.Refuse] finds the lines of its faults.
package leasefile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

// Format is a kind of file.
type Format string

// The formats.
const (
	Backup  Format = "backup"
	Kea     Format = "kea"
	Dnsmasq Format = "dnsmasq"
)

// File is what a file holds: Records if it is a backup, and otherwise Leases.
type File struct {
	Format Format
	// Paths are the files that were read, in order. Kea's may be in several parts.
	Paths   []string
	Leases  []server.Lease
	Records []server.Record
	// DUID is the old server's, if the file says.
	DUID dhcpv6.DUID
	// Ended counts the leases that the file itself says are over.
	Ended int
	// Notes are what the user should know about how it was read.
	Notes []string

	places     []place // of each lease or record
	faults     []fault
	faultCount int
}

// Read reads the file at path, with the other parts of it if it is Kea's. Faults
// in single lines are not its error, but that of [File.Err].
func Read(path string, now time.Time) (*File, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return parse(path, file, now, keaEarlierParts)
}

// Parse is like [Read], for a file that stands alone.
func Parse(name string, r io.Reader, now time.Time) (*File, error) {
	return parse(name, r, now, func(string) ([]string, error) { return nil, nil })
}

func parse(path string, r io.Reader, now time.Time, earlierParts func(string) ([]string, error)) (f *File, err error) {
	f = new(File)
	in := newLines(path, r)
	if !in.next() {
		return nil, errors.Join(in.err(), fmt.Errorf("%s has nothing to read", path))
	}
	switch {
	case strings.HasPrefix(in.text, backupMagic):
		f.Format, err = Backup, f.readBackup(in)
	case isKeaHeader(in.text):
		var earlier []string
		if earlier, err = earlierParts(path); err == nil {
			f.Format, err = Kea, f.readKea(earlier, in)
		}
	case isDnsmasqLine(in.text):
		f.Format, err = Dnsmasq, f.readDnsmasq(in, now)
	case strings.ContainsRune(in.text, 0):
		err = fmt.Errorf(`%s is not text; if it is a lease store, copy it with "sixstack leases backup" and import that`, path)
	default:
		err = fmt.Errorf(`%s:%d: %s does not begin a backup, Kea's lease CSV (whose first line is "address,duid,...") or dnsmasq's lease file`,
			path, in.number, quote(in.text))
	}
	if err != nil {
		return nil, err
	}
	return f, nil
}

// add doubles the room when it is used up. The smaller steps of append would copy
// a large file's leases five times over.
func (f *File) add(l server.Lease, in *lines) {
	if len(f.Leases) == cap(f.Leases) {
		f.Leases = append(make([]server.Lease, 0, 2*len(f.Leases)+1), f.Leases...)
	}
	f.Leases, f.places = append(f.Leases, l), append(f.places, f.here(in))
}
