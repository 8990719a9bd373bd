package leasefile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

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
