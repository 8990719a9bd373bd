// Package leasefile reads the files that "sixstack leases import" takes, and
// writes one of them: our own backup. The others are Kea's lease CSV and dnsmasq's
// lease file. Each is text with one entry on a line, and its first line tells
// which it is.
//
// Only the form is checked here. Whether the leases make sense, their names
// included, is for the server to judge, and [File.Refuse] finds the lines of its faults.
package leasefile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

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

// maxLine is far more than Kea's user context or a contact's relay layers take.
const maxLine = 1 << 20

// lines reads text however an editor saved it, without blank lines and # comments.
type lines struct {
	path    string
	scanner *bufio.Scanner
	number  int
	text    string // trimmed
	unended bool   // the line is the last, and may have been cut short
}

func newLines(path string, r io.Reader) *lines {
	in := &lines{path: path, scanner: bufio.NewScanner(transform.NewReader(r, unicode.BOMOverride(transform.Nop)))}
	in.scanner.Buffer(make([]byte, 64<<10), maxLine)
	in.scanner.Split(in.split)
	return in
}

// split ends a line at LF, CR or both.
func (in *lines) split(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := bytes.IndexAny(data, "\r\n")
	mayGoOn := end < 0 || string(data[end:]) == "\r"
	switch {
	case len(data) == 0, mayGoOn && !atEOF:
		return 0, nil, nil
	case end < 0:
		in.unended = true
		return len(data), data, nil
	case bytes.HasPrefix(data[end:], []byte("\r\n")):
		return end + 2, data[:end], nil
	}
	return end + 1, data[:end], nil
}

func (in *lines) next() bool {
	for in.scanner.Scan() {
		in.number++
		in.text = strings.Trim(in.scanner.Text(), " ") // A tab may end an empty field.
		blank := strings.TrimSpace(strings.Trim(in.text, `,;"`)) == ""
		remark := strings.HasPrefix(in.text, "#") || strings.HasPrefix(in.text, "sep=") // The second is for Excel.
		if !blank && !remark {
			return true
		}
	}
	return false
}

func (in *lines) err() error {
	switch err := in.scanner.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return fmt.Errorf("%s:%d: the line is longer than a megabyte, so this is no file of leases", in.path, in.number+1)
	case err != nil:
		return fmt.Errorf("reading %s: %w", in.path, err)
	}
	return nil
}

// ReadDUID takes a DUID in hexadecimal, or the name of a file that has one, such as
// Kea's kea-dhcp6-serverid or dnsmasq's lease file.
func ReadDUID(textOrPath string) (dhcpv6.DUID, error) {
	duid, notDUID := ParseDUID(textOrPath)
	if notDUID == nil {
		return duid, nil
	}
	file, err := os.Open(textOrPath)
	if err != nil {
		return "", fmt.Errorf("%w; nor is it a file that has one: %w", notDUID, err)
	}
	defer file.Close()
	for in := newLines(textOrPath, file); in.next(); {
		if duid, err := ParseDUID(strings.TrimPrefix(in.text, "duid ")); err == nil {
			return duid, nil
		}
	}
	return "", fmt.Errorf("%s has no line that is a DUID; give Kea's %s, or the DUID itself", textOrPath, KeaServerID)
}

// ParseDUID is [dhcpv6.ParseDUID], and also takes the "0x" and the spaces that
// other programs print.
func ParseDUID(text string) (dhcpv6.DUID, error) {
	text = strings.TrimPrefix(strings.ToLower(strings.TrimSpace(text)), "0x")
	return dhcpv6.ParseDUID(strings.ReplaceAll(text, " ", ":"))
}
