package dissect

import (
	"strings"

	"github.com/miekg/dns"
)

// dns reads RFC 1035 §4.1. Package dns follows the compression, and escapes
// whatever is not plain in a name.
func (c *cursor) dns() {
	c.name(DNS, "DNS query", "looking up a name (RFC 1035 §4.1)")
	message, start := c.rest(), c.at
	c = c.group("DNS", c.left())
	c.take("Transaction ID", 2, hexadecimal)
	bits := int(number(c.take("Flags", 2, flags("response", "", "", "", "", "authoritative", "truncated", "recursion desired", "recursion available"))))
	switch {
	case bits&0x8000 != 0:
		c.name(DNS, "DNS response", "answering a query (RFC 1035 §4.1)")
	case bits>>11 == dns.OpcodeUpdate:
		c.name(DNS, "DNS update", "changing the records of a zone (RFC 2136 §2)")
	default:
		c.p.Query = true
	}
	if code := bits & 0xf; code != 0 {
		c.detail("error %s", named(func(n uint32) string { return dns.RcodeToString[int(n)] })([]byte{byte(code)}))
	}
	questions := c.uint("Questions", 2)
	counts := [...]uint32{c.uint("Answers", 2), c.uint("Authority records", 2), c.uint("Additional records", 2)}
	for ; questions > 0 && c.p.Problem == ""; questions-- {
		name, end, err := dns.UnpackDomainName(message, c.at-start)
		if err != nil {
			c.problem("a name is damaged")
			break
		}
		c.question(name, start+end-c.at)
	}
	for i, section := range [...]string{"Answer", "Authority", "Additional"} {
		for n := counts[i]; n > 0 && c.p.Problem == ""; n-- {
			record, end, err := dns.UnpackRR(message, c.at-start)
			if err != nil || start+end <= c.at {
				c.problem("a record is damaged or missing")
				break
			}
			line := strings.Join(strings.Fields(record.String()), " ")
			c.take(section, start+end-c.at, text(line))
			if aaaa, ok := record.(*dns.AAAA); ok && i == 0 {
				c.detail("is %v", aaaa.AAAA)
			}
		}
	}
	c.remainder("Unreadable", opaque)
}

func (c *cursor) question(name string, nameLen int) {
	q := c.group("Question", nameLen+4)
	q.take("Name", nameLen, text(name))
	kind := number(q.take("Type", 2, named(func(n uint32) string { return dns.Type(n).String() })))
	q.uint("Class", 2)
	q.detail("%v %s", dns.Type(kind), name)
}
