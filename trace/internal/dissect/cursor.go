package dissect

import (
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"
)

// What one packet can make us remember.
const (
	maxFields  = 1000
	maxDetails = 24
	maxDepth   = 40
)

// cursor reads fields from frame[at:end]. Reading past the end gives zeros and
// marks the packet, so that a format can be written down without checks.
type cursor struct {
	p              *Packet
	frame          []byte
	at, end, depth int
	short          bool
}

func (c *cursor) left() int    { return c.end - c.at }
func (c *cursor) rest() []byte { return c.frame[c.at:c.end] }

// peek returns the number in n bytes, skip bytes ahead, or zero.
func (c *cursor) peek(skip, n int) int {
	if skip+n > c.left() {
		return 0
	}
	return int(number(c.rest()[skip : skip+n]))
}

func (c *cursor) problem(format string, args ...any) {
	if c.p.Problem == "" {
		c.p.Problem = fmt.Sprintf(format, args...)
	}
}

// endsInside notes that bytes are missing. Below IPv6, which has a length to
// tell by, the frame is taken to be cut short.
func (c *cursor) endsInside(name string) {
	if c.p.Problem == "" && c.p.Protocol == Other {
		c.p.cut = true
	}
	c.problem("it ends inside %s", name)
}

func (c *cursor) detail(format string, args ...any) {
	switch n := len(c.p.Details); {
	case c.short || n > maxDetails:
	case n == maxDetails:
		c.p.Details = append(c.p.Details, "and more")
	default:
		c.p.Details = append(c.p.Details, fmt.Sprintf(format, args...))
	}
}

func (c *cursor) name(protocol Protocol, title, purpose string) {
	c.p.Protocol, c.p.Title, c.p.Purpose = protocol, title, purpose
}

// show adds a field for the next n bytes, and stays where it is.
func (c *cursor) show(name string, n int, format func([]byte) string) {
	if c.p.wantFields && n <= c.left() && len(c.p.Fields) < maxFields {
		c.p.Fields = append(c.p.Fields, Field{c.depth, name, format(c.rest()[:n]), c.at, n})
	}
}

// take adds a field for the next n bytes, and returns them.
func (c *cursor) take(name string, n int, format func([]byte) string) []byte {
	if n > c.left() {
		c.endsInside(name)
		c.at, c.short = c.end, true
		return make([]byte, n)
	}
	c.show(name, n, format)
	c.at += n
	return c.frame[c.at-n : c.at]
}

func (c *cursor) uint(name string, n int) uint32 { return number(c.take(name, n, decimal)) }

func (c *cursor) addr(name string) netip.Addr {
	return netip.AddrFrom16([16]byte(c.take(name, 16, address)))
}

func (c *cursor) seconds(name string, n int) time.Duration {
	return duration(c.take(name, n, func(b []byte) string { return Lifetime(duration(b)) }))
}

// remainder adds a field for what is left, if anything is.
func (c *cursor) remainder(name string, format func([]byte) string) {
	if c.left() > 0 {
		c.take(name, c.left(), format)
	}
}

// data ends a packet with bytes that are not ours to understand.
func (c *cursor) data() {
	c.p.DataAt = c.at
	c.remainder("Data", size)
}

// group adds a field for the next n bytes, and returns a cursor for its parts.
func (c *cursor) group(name string, n int) *cursor {
	if n > c.left() {
		c.endsInside(name)
		n, c.short = c.left(), true
	}
	c.show(name, n, size)
	inner := &cursor{p: c.p, frame: c.frame, at: c.at, end: c.at + n, depth: c.depth + 1}
	c.at += n
	if inner.depth > maxDepth {
		c.problem("it is nested too deeply")
		inner.at = inner.end
	}
	return inner
}

func number(b []byte) (n uint32) {
	for _, x := range b {
		n = n<<8 | uint32(x)
	}
	return n
}

func duration(b []byte) time.Duration { return time.Duration(number(b)) * time.Second }

// The formats of fields.

func decimal(b []byte) string     { return strconv.FormatUint(uint64(number(b)), 10) }
func hexadecimal(b []byte) string { return "0x" + hex.EncodeToString(b) }
func address(b []byte) string     { return netip.AddrFrom16([16]byte(b)).String() }
func mac(b []byte) string         { return net.HardwareAddr(b).String() }
func size(b []byte) string        { return Count(len(b), "byte") }
func quoted(b []byte) string      { return quote(string(b)) }

// opaque shows the start of bytes that have no structure.
func opaque(b []byte) string {
	const most = 24
	if len(b) > most {
		return hex.EncodeToString(b[:most]) + "…"
	}
	return hex.EncodeToString(b)
}

func quote(s string) string {
	const most = 255
	if len(s) > most {
		return strconv.Quote(s[:most]) + "…"
	}
	return strconv.Quote(s)
}

// named shows a number with its meaning.
func named(meaning func(uint32) string) func([]byte) string {
	return func(b []byte) string {
		if name := meaning(number(b)); name != "" {
			return decimal(b) + " (" + name + ")"
		}
		return decimal(b)
	}
}

// text shows a value that is known already.
func text(value string) func([]byte) string { return func([]byte) string { return value } }

// flags shows the names of the bits that are set, the highest first.
func flags(names ...string) func([]byte) string {
	return func(b []byte) string {
		var set []string
		for i, name := range names {
			if name != "" && b[i/8]&(0x80>>(i%8)) != 0 {
				set = append(set, name)
			}
		}
		if set == nil {
			return hexadecimal(b)
		}
		return hexadecimal(b) + " (" + strings.Join(set, ", ") + ")"
	}
}

// Lifetime writes 1h30m for 1h30m0s.
func Lifetime(d time.Duration) string {
	if d == 0xffffffff*time.Second {
		return "infinite"
	}
	s := d.String()
	if strings.HasSuffix(s, "m0s") {
		s = strings.TrimSuffix(s, "0s")
	}
	if strings.HasSuffix(s, "h0m") {
		s = strings.TrimSuffix(s, "0m")
	}
	return s
}

// Count returns "1 byte" or "2 bytes".
func Count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return strconv.Itoa(n) + " " + noun + "s"
}
