package icmpv6

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tun"
)

const (
	mldV1Len    = 24
	queryV2Len  = 28
	addrLen     = 16
	reportSpace = ipv6.MinMTU - ipv6.HeaderLen - 8 - HeaderLen // for records, after the Router Alert
)

// query asks which groups have listeners (RFC 9777 §5.1).
type query struct {
	v1       bool
	maxDelay time.Duration
	group    netip.Addr // unspecified in a general query
	sources  []netip.Addr
	// The querier's own settings; zero if not given.
	robustness int
	interval   time.Duration
}

func parseQuery(m Message) (query, error) {
	// The length tells the versions apart (RFC 9777 §8.1).
	if len(m) != mldV1Len && len(m) < queryV2Len {
		return query{}, drop.BadMLD
	}
	code := int(m.Word() >> 16)
	q := query{v1: len(m) == mldV1Len, group: netip.AddrFrom16([16]byte(m.Body()))}
	if !q.group.IsUnspecified() && !q.group.IsMulticast() {
		return query{}, drop.BadMLD
	}
	if q.v1 {
		q.maxDelay = time.Duration(code) * time.Millisecond
		return q, nil
	}
	q.maxDelay = time.Duration(expand(code, 12)) * time.Millisecond
	q.robustness = int(m[24] & 7)
	q.interval = time.Duration(expand(int(m[25]), 4)) * time.Second
	count, list := int(binary.BigEndian.Uint16(m[26:])), m[queryV2Len:]
	if len(list) < count*addrLen || count > 0 && q.group.IsUnspecified() {
		return query{}, drop.BadMLD
	}
	for i := range count {
		q.sources = append(q.sources, netip.AddrFrom16([16]byte(list[i*addrLen:])))
	}
	return q, nil
}

// expand decodes a field whose large values are a three-bit exponent and a
// mantissa (RFC 9777 §5.1.3, §5.1.9).
func expand(code, mantissaBits int) int {
	if code < 8<<mantissaBits {
		return code
	}
	one := 1 << mantissaBits
	return (code&(one-1) | one) << (code>>mantissaBits&7 + 3)
}

// Record types (RFC 9777 §5.2.13). We listen to every source, which MLDv2
// spells "exclude none", and leave by changing to "include none".
const (
	modeIsInclude   = 1
	modeIsExclude   = 2
	changeToInclude = 3
	changeToExclude = 4
)

// record is what a report says of one group.
type record struct {
	kind    uint8
	group   netip.Addr
	sources []netip.Addr
}

func (r record) size() int { return 4 + addrLen*(1+len(r.sources)) }

// packReport puts as many records as fit into one report, and returns the rest.
func packReport(records []record) (Message, []record) {
	var body []byte
	n := 0
	for ; n < len(records) && len(body)+records[n].size() <= reportSpace; n++ {
		r := records[n]
		body = binary.BigEndian.AppendUint16(append(body, r.kind, 0), uint16(len(r.sources)))
		body = append(body, r.group.AsSlice()...)
		for _, source := range r.sources {
			body = append(body, source.AsSlice()...)
		}
	}
	return New(ListenerReport, 0, uint32(n), body), records[n:]
}

// mldPacket wraps a message so that it stays on the link and yet routers see it
// (RFC 9777 §5).
func mldPacket(src, dst netip.Addr, m Message) *tun.Frame {
	f := m.Frame(src, dst)
	alert := ipv6.RouterAlertHeader(ipv6.ProtoICMP)
	copy(f.Prepend(len(alert)), alert[:])
	n := f.Len()
	ipv6.Header(f.Prepend(ipv6.HeaderLen)).Encode(src, dst, ipv6.Fields{Protocol: ipv6.ProtoHopByHop, HopLimit: 1}, n)
	return f
}
