package configfile

import (
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

// ParseAddr reads an IPv6 address without a zone.
func ParseAddr(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(strings.TrimSpace(text))
	if err != nil || !addr.Is6() || addr.Is4In6() || addr.Zone() != "" {
		return addr, fmt.Errorf("%q is not an IPv6 address; write one such as 2001:db8::1", text)
	}
	return addr, nil
}

// ParsePrefix reads an IPv6 address with a prefix length.
func ParsePrefix(text string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(strings.TrimSpace(text))
	if err != nil || !prefix.Addr().Is6() || prefix.Addr().Is4In6() {
		return prefix, fmt.Errorf("%q is not an IPv6 prefix; write one such as 2001:db8::/64", text)
	}
	return prefix, nil
}

// ParseRange reads "FIRST-LAST", or a prefix for all the addresses in it.
func ParseRange(text string) (server.Range, error) {
	if prefix, err := ParsePrefix(text); err == nil && prefix == prefix.Masked() {
		last := prefix.Addr().As16()
		for bit := prefix.Bits(); bit < 128; bit++ {
			last[bit/8] |= 0x80 >> (bit % 8)
		}
		return server.Range{First: prefix.Addr(), Last: netip.AddrFrom16(last)}, nil
	}
	from, to, _ := strings.Cut(text, "-")
	first, err1 := ParseAddr(from)
	last, err2 := ParseAddr(to)
	if err1 != nil || err2 != nil {
		return server.Range{}, fmt.Errorf("%q is not a pool; write 2001:db8::100-2001:db8::1ff or 2001:db8::100/120", text)
	}
	return server.Range{First: first, Last: last}, nil
}

// ParseDuration reads seconds, a time with the units d, h, m and s, or "forever".
func ParseDuration(text string) (time.Duration, error) {
	const day = 24 * time.Hour
	rest := strings.ToLower(strings.ReplaceAll(text, " ", ""))
	if rest == "forever" || rest == "infinite" {
		return server.Forever, nil
	}
	if _, err := strconv.ParseUint(rest, 10, 32); err == nil {
		rest += "s"
	}
	var days uint64
	if number, after, ok := strings.Cut(rest, "d"); ok {
		if n, err := strconv.ParseUint(number, 10, 16); err == nil {
			days, rest = n, "0s"+after
		}
	}
	d, err := time.ParseDuration(rest)
	if total := d + time.Duration(days)*day; err == nil && total > 0 && total <= server.Forever && total%time.Second == 0 {
		return total, nil
	}
	return 0, fmt.Errorf(`%q is not a time; write whole seconds above zero, as in 90, "45m", "1d12h" or "forever"`, text)
}

// ParseHex reads bytes in hexadecimal, with colons, dashes, spaces or nothing between.
func ParseHex(text string) ([]byte, error) {
	digits := strings.NewReplacer(":", "", "-", "", " ", "", ".", "").Replace(strings.TrimPrefix(text, "0x"))
	b, err := hex.DecodeString(digits)
	if err != nil {
		return nil, fmt.Errorf("%q is not hexadecimal; write two digits for each byte, such as 01:ab:ff", text)
	}
	return b, nil
}

func parseMAC(text string) (net.HardwareAddr, error) {
	const ethernet, longest = 6, 20
	mac, err := ParseHex(text)
	if err != nil || len(mac) < ethernet || len(mac) > longest {
		return nil, fmt.Errorf("%q is not a link-layer address; write one such as 02:00:00:00:00:01", text)
	}
	return mac, nil
}

// ParseOpaque reads an identifier that may be binary: text as it stands, or
// hexadecimal after "0x".
func ParseOpaque(text string) (string, error) {
	if !strings.HasPrefix(text, "0x") {
		return text, nil
	}
	b, err := ParseHex(text)
	return string(b), err
}

// ParseListenAddr checks the address of a listener of the operating system's.
func ParseListenAddr(text string) (string, error) {
	_, port, err := net.SplitHostPort(text)
	if _, badPort := strconv.ParseUint(port, 10, 16); err != nil || badPort != nil {
		return "", fmt.Errorf("%q is not an address and a port; write one such as localhost:9547", text)
	}
	return text, nil
}
