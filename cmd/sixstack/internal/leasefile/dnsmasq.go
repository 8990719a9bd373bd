package leasefile

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

// dnsmasq keeps both protocols in one file, and writes "*" for what it lacks:
//
//	EXPIRY MAC IPV4-ADDRESS NAME CLIENT-ID
//	duid SERVER-DUID
//	EXPIRY IAID IPV6-ADDRESS NAME CLIENT-DUID      with T before the IAID of an IA_TA
const dnsmasqFields = 5

// firstDate is in 2001. A smaller expiry is a lease's length, which is what dnsmasq
// stores on a machine without a clock.
const firstDate = 1_000_000_000

func isDnsmasqLine(text string) bool {
	words := strings.Fields(text)
	if len(words) < 3 {
		return words[0] == "duid"
	}
	_, err := netip.ParseAddr(words[2])
	return err == nil
}

func (f *File) readDnsmasq(in *lines, now time.Time) error {
	f.Paths = []string{in.path}
	var ipv4, undated int
	for more := true; more; more = in.next() {
		var p fields
		switch words := strings.Fields(in.text); {
		case words[0] == "duid":
			f.DUID = p.wholeDUID(strings.Join(words[1:], " "), in)
		case words[0] == "vendorclass" || words[0] == "agent-info": // more about an IPv4 lease
		case len(words) > 2 && isIPv4(words[2]):
			ipv4++
		case len(words) != dnsmasqFields:
			p.err = fmt.Errorf("the line has %d fields, and a lease has %d: expiry, IAID, address, name and DUID", len(words), dnsmasqFields)
		default:
			l, dated := p.dnsmasqLease(words, in, now)
			if p.err == nil {
				f.add(l, in)
			}
			if !dated {
				undated++
			}
		}
		if p.err != nil {
			f.fail(in, p.err)
		}
	}
	if ipv4 > 0 {
		f.Notes = append(f.Notes, fmt.Sprintf("IPv4 leases were left out: %d", ipv4))
	}
	if undated > 0 {
		f.Notes = append(f.Notes, fmt.Sprintf("leases with a length in place of a date were taken to begin now: %d", undated))
	}
	if onlyIPv4 := f.DUID == "" && len(f.Leases) == 0 && f.faultCount == 0; onlyIPv4 {
		return errors.Join(in.err(), fmt.Errorf("%s has only IPv4 leases, and sixstack serves only DHCPv6", in.path))
	}
	return in.err()
}

func isIPv4(text string) bool {
	addr, _ := netip.ParseAddr(text)
	return addr.Is4()
}

func (p *fields) dnsmasqLease(words []string, in *lines, now time.Time) (l server.Lease, dated bool) {
	expiry := p.date("expiry", words[0])
	iaid, temporary := strings.CutPrefix(words[1], "T")
	l = server.Lease{IAID: p.iaid(iaid), Prefix: netip.PrefixFrom(p.addr(words[2]), 128), Client: p.wholeDUID(words[4], in)}
	if temporary {
		l.Type = dhcpv6.IATA
	}
	if words[3] != "*" { // dnsmasq answers for the name itself.
		l.Name, l.NameFlags = strings.Clone(words[3]), dhcpv6.FQDNServerUpdates
	}
	switch {
	case expiry == 0: // never
	case expiry < firstDate:
		l.ValidUntil = now.Add(time.Duration(expiry) * time.Second)
	default:
		l.ValidUntil = time.Unix(expiry, 0)
	}
	l.PreferredUntil = l.ValidUntil
	return l, expiry == 0 || expiry >= firstDate
}

// wholeDUID reads the DUID that ends a line. Half of one is a DUID too, so at the
// end of a file it must have the length of its type (RFC 9915 §11).
func (p *fields) wholeDUID(text string, in *lines) dhcpv6.DUID {
	duid := p.duid(text)
	if !in.unended {
		return duid
	}
	usual := map[dhcpv6.DUIDType]int{dhcpv6.DUIDLLT: 14, dhcpv6.DUIDLL: 10, dhcpv6.DUIDUUID: 18}[duid.Type()]
	if halfByte := strings.LastIndex(text, ":") == len(text)-2; halfByte || len(duid) < usual {
		p.fail("DUID", text, "longer: the file seems cut short; copy it again, or end the line if it is whole")
	}
	return duid
}
