package leasefile

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"strconv"
	"strings"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

// A backup is a store's records, which carry a version of their own:
//
//	sixstack-leases-backup 1
//	KEY BASE64 CRC        for each record; the CRC-32 is of the line before it
//	end COUNT SHA256      of the records' lines
//
// The CRC tells which line is damaged, and the last line that none is missing.
const (
	backupMagic   = "sixstack-leases-backup "
	backupVersion = "1"
	backupEnd     = "end "
)

// IsBackup reports whether r begins as a backup does.
func IsBackup(r io.Reader) bool {
	start := make([]byte, len(backupMagic))
	_, err := io.ReadFull(r, start)
	return err == nil && string(start) == backupMagic
}

// WriteBackup writes the records that load gives, as [server.Store.Load] does.
func WriteBackup(w io.Writer, load func(each func(server.Record) error) error) error {
	out, sum, count := bufio.NewWriterSize(w, 64<<10), sha256.New(), 0
	fmt.Fprintln(out, backupMagic+backupVersion)
	var line []byte
	err := load(func(r server.Record) error {
		line = append(strconv.AppendUint(line[:0], r.Key, 10), ' ')
		line = base64.StdEncoding.AppendEncode(line, r.Value)
		line = fmt.Appendf(line, " %08x\n", crc32.ChecksumIEEE(line))
		count++
		sum.Write(line)
		_, err := out.Write(line)
		return err
	})
	if err != nil {
		return err
	}
	fmt.Fprintln(out, lastLine(count, sum.Sum(nil)))
	return out.Flush()
}

func lastLine(count int, sum []byte) string { return fmt.Sprintf("%s%d %x", backupEnd, count, sum) }

func (f *File) readBackup(in *lines) error {
	f.Paths = []string{in.path}
	if version := strings.TrimPrefix(in.text, backupMagic); version != backupVersion {
		return fmt.Errorf("%s:%d: the backup has version %s, and this program reads %s; upgrade the program",
			in.path, in.number, quote(version), backupVersion)
	}
	sum, complete := sha256.New(), false
	for !complete && in.next() {
		if complete = strings.HasPrefix(in.text, backupEnd); complete {
			continue
		}
		line := []byte(in.text + "\n")
		sum.Write(line)
		if r, ok := parseRecord(line); ok {
			f.Records, f.places = append(f.Records, r), append(f.places, f.here(in))
		} else {
			f.fail(in, errors.New("the line is damaged; use another backup"))
		}
	}
	switch {
	case !complete:
		f.fail(in, errors.New("the backup ends here, and was cut short; copy it again, or use another"))
	case f.faultCount == 0 && in.text != lastLine(len(f.Records), sum.Sum(nil)):
		f.fail(in, errors.New("this checksum is not that of the lines above, so some were lost, added or moved; use another backup"))
	case in.next():
		f.fail(in, errors.New("there is more after the backup's end; import one backup at a time"))
	}
	if f.faultCount > 0 {
		f.Records, f.places = nil, nil // The rest may not make sense without them.
	} else if len(f.Records) > 0 {
		identity, err := server.ImportLeases(new(server.MemoryStore), server.Import{Backup: f.Records[:1], CheckOnly: true})
		if err != nil {
			return fmt.Errorf("%s:%d: %w", in.path, f.places[0].line, err)
		}
		f.DUID = identity.DUID
	}
	return in.err()
}

func parseRecord(line []byte) (r server.Record, ok bool) {
	body := line[:max(len(line)-len(" 01234567\n"), 0)]
	if string(line[len(body):]) != fmt.Sprintf(" %08x\n", crc32.ChecksumIEEE(body)) {
		return r, false
	}
	key, value, _ := bytes.Cut(body, []byte(" "))
	var keyErr, valueErr error
	r.Key, keyErr = strconv.ParseUint(string(key), 10, 64)
	r.Value, valueErr = base64.StdEncoding.AppendDecode(nil, value)
	return r, keyErr == nil && valueErr == nil
}
