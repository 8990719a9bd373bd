package dhcp

import (
	"bytes"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	d "github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/insomniacslk/dhcp/iana"
	"github.com/insomniacslk/dhcp/rfc1035label"
	"github.com/stretchr/testify/require"

	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
)

const (
	solicit     = d.MessageTypeSolicit
	advertise   = d.MessageTypeAdvertise
	request     = d.MessageTypeRequest
	confirm     = d.MessageTypeConfirm
	renew       = d.MessageTypeRenew
	rebind      = d.MessageTypeRebind
	reply       = d.MessageTypeReply
	release     = d.MessageTypeRelease
	decline     = d.MessageTypeDecline
	reconfigure = d.MessageTypeReconfigure
	inform      = d.MessageTypeInformationRequest
	relayForw   = d.MessageTypeRelayForward
	relayRepl   = d.MessageTypeRelayReply

	optionDNS, optionSearch = d.OptionDNSRecursiveNameServer, d.OptionDomainSearchList

	clientPort, serverPort = 546, 547

	second, minute, hour, day = time.Second, time.Minute, time.Hour, 24 * time.Hour
)

var (
	allAgents, allServers = w.Group("ff02::1:2"), w.Group("ff05::1:3")

	nameServers = []string{"2001:db8:53::1", "2001:db8:53::2"}
	domains     = []string{"one.example.org", "two.example.org"} // A suffix that could be compressed.

	unknownOption = raw(65000, 1, 2, 3)
	unknownVendor = raw(d.OptionVendorOpts, 0, 0, 0x7e, 0xd9, 0, 1, 0, 1, 7)
)

// family is what a client is after.
type family struct {
	ia d.OptionCode // Zero for options alone.
	// first and second suit the link, and foreign does not.
	first, second, foreign string
	none                   iana.StatusCode
	// sends lists what such a client sends.
	sends []d.MessageType
}

var (
	addresses = family{d.OptionIANA, "2001:db8:1::100", "2001:db8:1::101", "2001:db8:9::100", iana.StatusNoAddrsAvail,
		[]d.MessageType{solicit, request, confirm, renew, rebind, release, decline}}
	prefixes = family{d.OptionIAPD, "2001:db8:100::/56", "2001:db8:100:100::/56", "2001:db8:200::/56", iana.StatusNoPrefixAvail,
		[]d.MessageType{solicit, request, renew, rebind, release}}
	stateless = family{sends: []d.MessageType{inform}}
)

// ia is an IA_NA or an IA_PD, in a form that can be compared.
type ia struct {
	code   d.OptionCode
	id     [4]byte
	t1, t2 time.Duration
	leases []lease
	status iana.StatusCode
}

type lease struct {
	name             string
	preferred, valid time.Duration
}

// named returns leases with no lifetimes.
func named(names ...string) (leases []lease) {
	for _, name := range names {
		leases = append(leases, lease{name: name})
	}
	return leases
}

func (a ia) option() d.Option {
	var inside d.Options
	for _, l := range a.leases {
		if _, prefix, err := net.ParseCIDR(l.name); err == nil {
			inside.Add(&d.OptIAPrefix{Prefix: prefix, PreferredLifetime: l.preferred, ValidLifetime: l.valid})
		} else {
			inside.Add(&d.OptIAAddress{IPv6Addr: net.ParseIP(l.name), PreferredLifetime: l.preferred, ValidLifetime: l.valid})
		}
	}
	if a.status != iana.StatusSuccess {
		inside.Add(status(a.status))
	}
	if a.code == d.OptionIAPD {
		return &d.OptIAPD{IaId: a.id, T1: a.t1, T2: a.t2, Options: d.PDOptions{Options: inside}}
	}
	return &d.OptIANA{IaId: a.id, T1: a.t1, T2: a.t2, Options: d.IdentityOptions{Options: inside}}
}

func iasOf(m *d.Message) (all []ia) {
	for _, o := range m.Options.IANA() {
		a := ia{code: d.OptionIANA, id: o.IaId, t1: o.T1, t2: o.T2, status: codeOf(o.Options.Status())}
		for _, l := range o.Options.Addresses() {
			a.leases = append(a.leases, lease{l.IPv6Addr.String(), l.PreferredLifetime, l.ValidLifetime})
		}
		all = append(all, a)
	}
	for _, o := range m.Options.IAPD() {
		a := ia{code: d.OptionIAPD, id: o.IaId, t1: o.T1, t2: o.T2, status: codeOf(o.Options.Status())}
		for _, l := range o.Options.Prefixes() {
			a.leases = append(a.leases, lease{l.Prefix.String(), l.PreferredLifetime, l.ValidLifetime})
		}
		all = append(all, a)
	}
	return all
}

func codeOf(s *d.OptStatusCode) iana.StatusCode {
	if s == nil {
		return iana.StatusSuccess
	}
	return s.StatusCode
}

func status(code iana.StatusCode) d.Option { return &d.OptStatusCode{StatusCode: code} }

func raw(code d.OptionCode, data ...byte) d.Option {
	return &d.OptionGeneric{OptionCode: code, OptionData: data}
}

func duidOf(n w.Node) d.DUID { return &d.DUIDLL{HWType: iana.HWTypeEthernet, LinkLayerAddr: n.MAC} }

// oddDUIDs must all be taken as they are (RFC 9915 §11).
var oddDUIDs = map[string]d.DUID{
	"LLT":          &d.DUIDLLT{HWType: iana.HWTypeEthernet, Time: 7, LinkLayerAddr: w.NewNode(7).MAC},
	"EN":           &d.DUIDEN{EnterpriseNumber: 32473, EnterpriseIdentifier: []byte("seven")},
	"LL":           duidOf(w.NewNode(7)),
	"UUID":         &d.DUIDUUID{UUID: [16]byte{7}},
	"unknown type": &d.DUIDOpaque{Type: 999, Data: []byte{7}},
	"longest":      &d.DUIDOpaque{Type: 999, Data: bytes.Repeat([]byte{7}, 128)},
}

// wellFormedDUID checks the layouts of RFC 9915 §11.2 to §11.5.
func wellFormedDUID(t *testing.T, duid d.DUID, mac net.HardwareAddr) {
	t.Helper()
	switch duid := duid.(type) {
	case *d.DUIDLLT:
		since2000 := uint32(time.Since(time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)) / second)
		require.Equal(t, &d.DUIDLLT{HWType: iana.HWTypeEthernet, Time: since2000, LinkLayerAddr: mac}, duid)
	case *d.DUIDLL:
		require.Equal(t, duidOf(w.Node{MAC: mac}), duid)
	case *d.DUIDUUID:
		require.Equal(t, []byte{4, 2}, []byte{duid.UUID[6] >> 4, duid.UUID[8] >> 6}, "version and variant")
	default:
		t.Fatalf("%v is of no type that sixstack makes", duid)
	}
}

func dnsOption(servers ...string) d.Option {
	var ips []net.IP
	for _, s := range servers {
		ips = append(ips, net.ParseIP(s))
	}
	return d.OptDNS(ips...)
}

func searchOption(names ...string) d.Option {
	return d.OptDomainSearchList(&rfc1035label.Labels{Labels: names})
}

func message(kind d.MessageType, id d.TransactionID, options ...d.Option) *d.Message {
	return &d.Message{MessageType: kind, TransactionID: id, Options: d.MessageOptions{Options: options}}
}

func wrap(kind d.MessageType, hops uint8, link, peer string, inner []byte, options ...d.Option) *d.RelayMessage {
	return &d.RelayMessage{
		MessageType: kind, HopCount: hops, LinkAddr: net.ParseIP(link), PeerAddr: net.ParseIP(peer),
		Options: d.RelayOptions{Options: append(slices.Clone(options), raw(d.OptionRelayMsg, inner...))},
	}
}

// parse wants a message with no byte to spare, in itself or in any option.
func parse(t *testing.T, data []byte) *d.Message {
	t.Helper()
	m, err := d.MessageFromBytes(data)
	require.NoError(t, err)
	require.Equal(t, data, m.ToBytes())
	return m
}

// unwrap reads one relay layer, and leaves its options as bytes.
func unwrap(t *testing.T, data []byte) (layer *d.RelayMessage, inner []byte) {
	t.Helper()
	require.Greater(t, len(data), d.RelayHeaderSize)
	layer, err := d.RelayMessageFromBytes(data[:d.RelayHeaderSize])
	require.NoError(t, err)
	require.NoError(t, layer.Options.FromBytesWithParser(data[d.RelayHeaderSize:], func(code d.OptionCode, b []byte) (d.Option, error) {
		return raw(code, b...), nil
	}))
	require.Len(t, layer.GetOption(d.OptionRelayMsg), 1)
	return layer, layer.GetOneOption(d.OptionRelayMsg).ToBytes()
}

func codes(options d.Options) (all []d.OptionCode) {
	for _, o := range options {
		all = append(all, o.Code())
	}
	return all
}

// namesServer tells the messages that are for one server (RFC 9915 §16).
func namesServer(kind d.MessageType) bool {
	return kind == request || kind == renew || kind == release || kind == decline
}

// configures tells the messages that ask for options (RFC 9915 §21.7).
func configures(kind d.MessageType) bool {
	return kind != confirm && kind != release && kind != decline
}

// damage turns a valid message into another. reason is the counter that it must
// raise, or empty if the message must still be accepted.
type damage struct {
	reason string
	do     func(*d.Message) []byte
}

func edited(reason string, edit func(*d.Message)) damage {
	return damage{reason, func(m *d.Message) []byte { edit(m); return m.ToBytes() }}
}

func with(reason string, options ...d.Option) damage {
	return edited(reason, func(m *d.Message) { m.Options.Options = slices.Concat(options, m.Options.Options) })
}

func without(reason string, code d.OptionCode) damage {
	return edited(reason, func(m *d.Message) { m.Options.Del(code) })
}

func replaced(reason string, o d.Option) damage {
	return edited(reason, func(m *d.Message) { m.UpdateOption(o) })
}

// anyDamage holds for every message, whoever reads it.
func anyDamage(more map[string]damage) map[string]damage {
	maps.Copy(more, map[string]damage{
		"empty":                   {"malformed", func(*d.Message) []byte { return nil }},
		"half a header":           {"malformed", func(m *d.Message) []byte { return m.ToBytes()[:3] }},
		"half an option header":   {"malformed", func(m *d.Message) []byte { return append(m.ToBytes(), 0, 23) }},
		"an option past the end":  {"malformed", func(m *d.Message) []byte { return append(m.ToBytes(), 0, 23, 0, 16, 1) }},
		"valid: unknown option":   with("", unknownOption),
		"valid: unknown vendor":   with("", unknownVendor),
		"valid: options reversed": edited("", func(m *d.Message) { slices.Reverse(m.Options.Options) }),
	})
	return more
}

// retyped returns a message of another type with the same content.
func retyped(reason string, kind d.MessageType) damage {
	return damage{reason, func(m *d.Message) []byte {
		if kind == relayForw || kind == relayRepl {
			return wrap(kind, 0, "2001:db8:1::1", "fe80::a", m.ToBytes()).ToBytes()
		}
		m.MessageType = kind
		return m.ToBytes()
	}}
}

// counted wants send to raise one counter by one, and no other.
func counted(t *testing.T, drops func() map[string]uint64, reason string, send func()) {
	t.Helper()
	want := drops()
	want[reason]++
	send()
	require.Equal(t, want, drops())
}

type test = func(*testing.T)

// all runs the parts of an id.
func all(parts ...test) test {
	return func(t *testing.T) {
		for _, part := range parts {
			t.Run("part", part)
		}
	}
}

// each makes a test of every row of a table.
func each[Row any](rows map[string]Row, build func(Row) test) test {
	return func(t *testing.T) {
		for _, name := range slices.Sorted(maps.Keys(rows)) {
			t.Run(name, build(rows[name]))
		}
	}
}

func eachKind(kinds []d.MessageType, build func(d.MessageType) test) test {
	return func(t *testing.T) {
		for _, kind := range kinds {
			t.Run(strings.ToLower(kind.String()), build(kind))
		}
	}
}

func between(t *testing.T, got, least, most time.Duration) {
	t.Helper()
	require.True(t, least <= got && got <= most, "%v is not between %v and %v", got, least, most)
}

func nets(prefix string) []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix(prefix)} }
