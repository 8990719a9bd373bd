package leasefile

import (
	"fmt"
	"math"
	"net/netip"
	"strconv"

	"github.com/sixstack/sixstack/dhcpv6"
)

// fields parses the values of one line, and keeps the first fault.
type fields struct{ err error }

func (p *fields) fail(name, text, want string) {
	if p.err == nil {
		p.err = fmt.Errorf("the %s is %s, and should be %s", name, quote(text), want)
	}
}

func (p *fields) number(name, text string, limit uint64) uint64 {
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil || n > limit {
		p.fail(name, text, fmt.Sprintf("a whole number from 0 to %d", limit))
		return 0
	}
	return n
}

// maxDate is the end of the year 9999, in Unix time.
const maxDate = 253402300799

func (p *fields) date(name, text string) int64 {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < 0 || n > maxDate {
		p.fail(name, text, "whole seconds since 1970")
		return 0
	}
	return n
}

// iaid also takes one that was printed with a sign.
func (p *fields) iaid(text string) uint32 {
	if n, err := strconv.ParseInt(text, 10, 32); err == nil {
		return uint32(n)
	}
	return uint32(p.number("IAID", text, math.MaxUint32))
}

func (p *fields) addr(text string) netip.Addr {
	addr, err := netip.ParseAddr(text)
	if err != nil || !addr.Is6() || addr.Zone() != "" {
		p.fail("address", text, "an IPv6 address")
	}
	return addr
}

func (p *fields) duid(text string) dhcpv6.DUID {
	duid, err := dhcpv6.ParseDUID(text)
	if err != nil {
		p.fail("DUID", text, "3 to 130 bytes in hexadecimal")
	}
	return duid
}
