package dhcpv6

import (
	"fmt"
	"net/netip"
)

// These options tell a client where the services of its network are.

// DNSServers lists recursive name servers, best first (RFC 3646).
type DNSServers []netip.Addr

// Code implements [Option].
func (DNSServers) Code() Code { return CodeDNSServers }

// AppendData implements [Option].
func (o DNSServers) AppendData(b []byte) ([]byte, error) { return appendAddrs(b, o...) }

// Decode implements [Decoder].
func (o *DNSServers) Decode(data []byte) error { return decodeAddrs(o, data) }

// DomainSearch lists the domains to try for short names, without final dots
// (RFC 3646).
type DomainSearch []string

// Code implements [Option].
func (DomainSearch) Code() Code { return CodeDomainSearch }

// AppendData implements [Option].
func (o DomainSearch) AppendData(b []byte) ([]byte, error) { return appendNames(b, o...) }

// Decode implements [Decoder].
func (o *DomainSearch) Decode(data []byte) error { return decodeNames(o, data) }

// SIPDomains lists SIP proxies by name (RFC 3319).
type SIPDomains []string

// Code implements [Option].
func (SIPDomains) Code() Code { return CodeSIPDomains }

// AppendData implements [Option].
func (o SIPDomains) AppendData(b []byte) ([]byte, error) { return appendNames(b, o...) }

// Decode implements [Decoder].
func (o *SIPDomains) Decode(data []byte) error { return decodeNames(o, data) }

// SIPServers lists SIP proxies by address (RFC 3319).
type SIPServers []netip.Addr

// Code implements [Option].
func (SIPServers) Code() Code { return CodeSIPServers }

// AppendData implements [Option].
func (o SIPServers) AppendData(b []byte) ([]byte, error) { return appendAddrs(b, o...) }

// Decode implements [Decoder].
func (o *SIPServers) Decode(data []byte) error { return decodeAddrs(o, data) }

// NISServers lists NIS servers (RFC 3898).
type NISServers []netip.Addr

// Code implements [Option].
func (NISServers) Code() Code { return CodeNISServers }

// AppendData implements [Option].
func (o NISServers) AppendData(b []byte) ([]byte, error) { return appendAddrs(b, o...) }

// Decode implements [Decoder].
func (o *NISServers) Decode(data []byte) error { return decodeAddrs(o, data) }

// NISPlusServers lists NIS+ servers (RFC 3898).
type NISPlusServers []netip.Addr

// Code implements [Option].
func (NISPlusServers) Code() Code { return CodeNISPlusServers }

// AppendData implements [Option].
func (o NISPlusServers) AppendData(b []byte) ([]byte, error) { return appendAddrs(b, o...) }

// Decode implements [Decoder].
func (o *NISPlusServers) Decode(data []byte) error { return decodeAddrs(o, data) }

// NISDomain is the client's NIS domain (RFC 3898).
type NISDomain string

// Code implements [Option].
func (NISDomain) Code() Code { return CodeNISDomain }

// AppendData implements [Option].
func (o NISDomain) AppendData(b []byte) ([]byte, error) { return appendNames(b, string(o)) }

// Decode implements [Decoder].
func (o *NISDomain) Decode(data []byte) error { return decodeName(o, data) }

// NISPlusDomain is the client's NIS+ domain (RFC 3898).
type NISPlusDomain string

// Code implements [Option].
func (NISPlusDomain) Code() Code { return CodeNISPlusDomain }

// AppendData implements [Option].
func (o NISPlusDomain) AppendData(b []byte) ([]byte, error) { return appendNames(b, string(o)) }

// Decode implements [Decoder].
func (o *NISPlusDomain) Decode(data []byte) error { return decodeName(o, data) }

// SNTPServers lists time servers (RFC 4075). [NTPServer] replaces it.
type SNTPServers []netip.Addr

// Code implements [Option].
func (SNTPServers) Code() Code { return CodeSNTPServers }

// AppendData implements [Option].
func (o SNTPServers) AppendData(b []byte) ([]byte, error) { return appendAddrs(b, o...) }

// Decode implements [Decoder].
func (o *SNTPServers) Decode(data []byte) error { return decodeAddrs(o, data) }

// POSIXTimeZone is a rule such as "CET-1CEST,M3.5.0,M10.5.0/3" (RFC 4833).
type POSIXTimeZone string

// Code implements [Option].
func (POSIXTimeZone) Code() Code { return CodePOSIXTimeZone }

// AppendData implements [Option].
func (o POSIXTimeZone) AppendData(b []byte) ([]byte, error) { return append(b, o...), nil }

// Decode implements [Decoder].
func (o *POSIXTimeZone) Decode(data []byte) error { *o = POSIXTimeZone(text(data)); return nil }

// TimeZoneName is a name such as "Europe/Warsaw" (RFC 4833).
type TimeZoneName string

// Code implements [Option].
func (TimeZoneName) Code() Code { return CodeTimeZoneName }

// AppendData implements [Option].
func (o TimeZoneName) AppendData(b []byte) ([]byte, error) { return append(b, o...), nil }

// Decode implements [Decoder].
func (o *TimeZoneName) Decode(data []byte) error { *o = TimeZoneName(text(data)); return nil }

// The suboptions of [NTPServer].
const (
	ntpUnicast Code = iota + 1
	ntpMulticast
	ntpName
)

// NTPServer locates time sources. RFC 5908 §4 wants one address or one name in
// each option, and the option repeated; some servers put them all in one.
type NTPServer struct {
	// Addrs are unicast servers or multicast groups.
	Addrs []netip.Addr
	Names []string
}

// Code implements [Option].
func (NTPServer) Code() Code { return CodeNTPServer }

// AppendData implements [Option].
func (o NTPServer) AppendData(b []byte) ([]byte, error) {
	var subs Options
	for _, addr := range o.Addrs {
		data, err := appendAddrs(nil, addr)
		if err != nil {
			return nil, err
		}
		code := ntpUnicast
		if addr.IsMulticast() {
			code = ntpMulticast
		}
		subs = append(subs, RawOption{code, data})
	}
	for _, name := range o.Names {
		data, err := appendNames(nil, name)
		if err != nil {
			return nil, err
		}
		subs = append(subs, RawOption{ntpName, data})
	}
	if len(subs) == 0 {
		return nil, errEmpty
	}
	return subs.Append(b)
}

// Decode implements [Decoder].
func (o *NTPServer) Decode(data []byte) error {
	*o = NTPServer{}
	for len(data) > 0 {
		sub, rest, ok := cutOption(data)
		if !ok {
			return errOverrun
		}
		switch data = rest; sub.Number {
		case ntpUnicast, ntpMulticast:
			if len(sub.Data) != 16 {
				return errLength
			}
			o.Addrs = append(o.Addrs, addrAt(sub.Data))
		case ntpName:
			var name string
			if err := decodeName(&name, sub.Data); err != nil {
				return err
			}
			o.Names = append(o.Names, name)
		}
	}
	if len(o.Addrs)+len(o.Names) == 0 {
		return fmt.Errorf("%w: no time source", ErrMalformed)
	}
	return nil
}
