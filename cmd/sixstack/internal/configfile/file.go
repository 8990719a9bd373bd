// Package configfile reads the TOML files of "sixstack server" and "sixstack
// router", and the forms of their values that flags share. docs/dhcpv6-server.toml
// and docs/router.toml show every key.
//
// The file is decoded into plain tables, and each key is then asked for by
// name. What was never asked for is unknown, and each value knows its own path,
// so every mistake can be traced to a line.
package configfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

const (
	version = 1
	maxSize = 16 << 20
)

// File is a whole configuration.
type File struct {
	// Server has no links yet.
	Server server.Config
	// Ifaces are interfaces of the operating system.
	Ifaces []string
	// TAPs are devices on which to run our own stack.
	TAPs []TAP
	// StateDir is relative to the working directory, if it is not absolute.
	StateDir string
	Metrics  string
	Names    Names
	// Hook is the program to run for each change of a lease.
	Hook string
	// InstallRoutes asks for routes to delegated prefixes.
	InstallRoutes bool
	// Store is the URL of a PostgreSQL database, if the leases are kept in one, and
	// Group says which of its leases. The URL may hold a password: never print it.
	Store, Group string

	kinds map[string]DeviceKind // of Ifaces and TAPs, since there may be thousands
}

// TAP is a device and the static settings of the stack on it.
type TAP struct {
	Name      string
	MAC       net.HardwareAddr
	Addresses []netip.Prefix
	Gateways  []netip.Addr
}

// Error is a mistake in a file.
type Error struct {
	File string
	// Line is zero, and Key empty, where there is none to blame.
	Line int
	Key  string
	// Problem gives the cause and the cure.
	Problem string
}

// Error has the form "file:line: key: problem".
func (e *Error) Error() string {
	s := e.File
	if e.Line > 0 {
		s += fmt.Sprintf(":%d", e.Line)
	}
	if e.Key != "" {
		s += ": " + e.Key
	}
	return strings.Map(printable, s+": "+e.Problem)
}

// printable keeps what a file holds from steering a terminal.
func printable(r rune) rune {
	if strconv.IsGraphic(r) {
		return r
	}
	return utf8.RuneError
}

// Load reads and checks a server's file. A mistake in it is an *[Error].
func Load(path string) (File, error) {
	file, err := load(path, parse)
	file.StateDir = beside(path, file.StateDir)
	file.Hook = programBeside(path, file.Hook)
	return file, err
}

func load[T any](path string, parse func([]byte) (T, *Error)) (none T, err error) {
	f, err := os.Open(path)
	if err != nil {
		return none, err
	}
	defer f.Close()
	tooLarge := &Error{File: path, Problem: "the file is over 16 MiB; is it the right one?"}
	if info, err := f.Stat(); err == nil && info.Size() > maxSize {
		return none, tooLarge
	}
	data, err := io.ReadAll(io.LimitReader(f, maxSize+1)) // A pipe has no size.
	if err != nil {
		return none, err
	}
	if len(data) > maxSize {
		return none, tooLarge
	}
	file, mistake := parse(data)
	if mistake != nil {
		mistake.File = path
		return none, mistake
	}
	return file, nil
}

// beside makes a directory that a file names relative to that file.
func beside(file, dir string) string {
	if dir == "" || filepath.IsAbs(dir) {
		return dir
	}
	return filepath.Join(filepath.Dir(file), dir)
}

// programBeside is like beside, but leaves a bare name to be looked for in PATH.
func programBeside(file, program string) string {
	if program == "" || filepath.Base(program) == program {
		return program
	}
	if program = beside(file, program); filepath.Base(program) == program {
		return "." + string(filepath.Separator) + program
	}
	return program
}

func parse(data []byte) (file File, mistake *Error) {
	mistake = decode(data, file.read, func(r *reader) *Error {
		if mistake := r.blame(file.Server.Validate()); mistake != nil {
			return mistake
		}
		if err := file.SettleNames(); err != nil {
			return &Error{Key: "names", Problem: err.Error()}
		}
		return nil
	})
	return file, mistake
}

// Invalid takes apart what the Validate of a server's or a router's configuration
// returns. Each has its own type of error, with the same two fields.
func Invalid(err error) (field, problem string, ok bool) {
	if e, ok := errors.AsType[*server.ConfigError](err); ok {
		return e.Field, e.Problem, true
	}
	if e, ok := errors.AsType[*sixstack.ConfigError](err); ok {
		return e.Field, e.Problem, true
	}
	return "", "", false
}

// blame traces what Validate found, if anything, to its key.
func (r *reader) blame(err error) *Error {
	field, problem, ok := Invalid(err)
	if !ok {
		return nil
	}
	return &Error{Key: r.pathOf(field), Problem: problem}
}

// decode gives a document to read, and if that finds no mistake, asks check.
func decode(data []byte, read func(*table), check func(*reader) *Error) *Error {
	text, mistake := decodeText(data)
	if mistake != nil {
		return mistake
	}
	var document map[string]any
	if err := toml.Unmarshal(text, &document); err != nil {
		return syntaxError(text, err)
	}
	r := &reader{paths: map[string]string{}, lookAlikes: map[string]string{}}
	value{reader: r, raw: document}.table(func(t *table) {
		if v := t.get("version"); v.number(1, math.MaxInt64) > version {
			v.fail("this program reads version %d; upgrade it", version)
			t.keys = nil // Its keys are not ours to judge.
		}
		read(t)
	})
	if r.mistake == nil {
		r.mistake = check(r)
	}
	if r.mistake != nil {
		r.mistake.Line = lineOf(text, r.mistake.Key)
		if lookAlike := r.lookAlikes[r.mistake.Key]; lookAlike != "" {
			r.mistake.Problem += "; " + lookAlike
		}
	}
	return r.mistake
}

// decodeText returns UTF-8 with LF line ends, whatever an editor saved.
func decodeText(data []byte) ([]byte, *Error) {
	if wide := wideEncoding(data); wide != nil {
		var err error
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return nil, &Error{Problem: fmt.Sprintf("%v; save the file as UTF-8", err)}
		}
	}
	data = bytes.TrimRight(bytes.TrimLeft(data, "\ufeff"), "\x1a") // DOS ends a file with Ctrl-Z.
	data = bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	number := 0
	for line := range bytes.Lines(data) {
		if number++; !utf8.Valid(line) {
			return nil, &Error{Line: number, Problem: "this line is in some legacy code page; save the file as UTF-8"}
		}
	}
	return data, nil
}

// wideEncoding goes by the byte-order mark, or by the zeros around the first
// character, which in TOML is ASCII.
func wideEncoding(data []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe"), len(data) > 1 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case starts("\xfe\xff"), starts("\x00"):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

func syntaxError(text []byte, err error) *Error {
	mistake := &Error{Problem: strings.TrimPrefix(err.Error(), "toml: ")}
	var line, lookAlike string
	if at, ok := errors.AsType[*toml.DecodeError](err); ok {
		var column int
		mistake.Line, column = at.Position()
		lines := strings.Split(string(text), "\n")
		line = lines[min(mistake.Line, len(lines))-1]
		// The parser stops at such a character, or just before it.
		lookAlike = nameLookAlike(line[:min(len(line), column+utf8.UTFMax)])
	}
	if key, _, ok := strings.Cut(line, "="); ok && bare(strings.TrimSpace(key)) {
		mistake.Key = strings.TrimSpace(key)
	}
	switch {
	case strings.Contains(mistake.Problem, "already"):
		mistake.Problem += "; give each key once, and begin each entry of a list with [[double brackets]]"
	case strings.HasPrefix(line, "```"):
		mistake.Problem = "this is the fence of a Markdown code block; delete it, and the one at the end"
	case lookAlike != "":
		mistake.Problem = lookAlike
	default:
		mistake.Problem += `; write key = "value", with addresses and times in quotes`
	}
	return mistake
}

func bare(key string) bool {
	return key != "" && strings.Trim(strings.ToLower(key), "abcdefghijklmnopqrstuvwxyz0123456789-_") == ""
}
