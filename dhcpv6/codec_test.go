package dhcpv6_test

import (
	"bytes"
	"crypto/hmac"
	"crypto/md5"
	"encoding/hex"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
)

const addrHex = "20010db8000000000000000000000001"

var (
	addr = netip.MustParseAddr("2001:db8::1")
	mac  = net.HardwareAddr{2, 0, 0, 0, 0, 1}
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func raw(code dhcpv6.Code, data string) *dhcpv6.RawOption {
	return &dhcpv6.RawOption{Number: code, Data: unhex(data)}
}

// vectors has every typed option, with the code and bytes that its RFC gives it.
var vectors = []struct {
	code   dhcpv6.Code
	data   string
	option dhcpv6.Option
}{
	{1, "0003 0001 020000000001", dhcpv6.ClientID(dhcpv6.NewDUIDLL(mac))},
	{2, "0002 00000009 ab", dhcpv6.ServerID(dhcpv6.NewDUIDEN(9, []byte{0xab}))},
	{3, "00000001 00000002 00000003 000d0002 0002", dhcpv6.IA{ID: 1, T1: 2, T2: 3, Options: dhcpv6.Options{raw(13, "0002")}}},
	{4, "00000001", dhcpv6.IA{Type: dhcpv6.IATA, ID: 1}},
	{5, addrHex + "00000001 ffffffff", dhcpv6.IAAddress{Addr: addr, Preferred: 1, Valid: dhcpv6.Infinity}},
	{6, "0017 0018", dhcpv6.OptionRequest{23, 24}},
	{7, "ff", dhcpv6.Preference(255)},
	{8, "0102", dhcpv6.ElapsedTime(258)},
	{9, "01020304", dhcpv6.Relayed{1, 2, 3, 4}},
	{11, "030100 0000000000000005 aa", dhcpv6.Authentication{Protocol: 3, Algorithm: 1, Replay: 5, Info: []byte{0xaa}}},
	{12, addrHex, dhcpv6.ServerUnicast{Addr: addr}},
	{13, "0006 6e6f", dhcpv6.Status{Result: dhcpv6.NoPrefixAvail, Message: "no"}},
	{14, "", dhcpv6.RapidCommit{}},
	{15, "0001 61 0002 6262", dhcpv6.UserClass{"a", "bb"}},
	{16, "00000009 0001 61", dhcpv6.VendorClass{Enterprise: 9, Classes: []string{"a"}}},
	{17, "00000009 0001 0001 61", dhcpv6.VendorData{Enterprise: 9, Options: dhcpv6.Options{raw(1, "61")}}},
	{18, "6530", dhcpv6.InterfaceID("e0")},
	{19, "05", dhcpv6.ReconfigureMessage(dhcpv6.Renew)},
	{20, "", dhcpv6.ReconfigureAccept{}},
	{21, "0161 0162 00", dhcpv6.SIPDomains{"a.b"}},
	{22, addrHex, dhcpv6.SIPServers{addr}},
	{23, addrHex + addrHex, dhcpv6.DNSServers{addr, addr}},
	{24, "0161 0162 00 0163 00", dhcpv6.DomainSearch{"a.b", "c"}},
	{25, "00000001 00000002 00000003", dhcpv6.IA{Type: dhcpv6.IAPD, ID: 1, T1: 2, T2: 3}},
	{26, "00000001 00000002 30" + addrHex, dhcpv6.IAPrefix{Prefix: netip.PrefixFrom(addr, 48), Preferred: 1, Valid: 2}},
	{27, addrHex, dhcpv6.NISServers{addr}},
	{28, addrHex, dhcpv6.NISPlusServers{addr}},
	{29, "0161 00", dhcpv6.NISDomain("a")},
	{30, "0161 00", dhcpv6.NISPlusDomain("a")},
	{31, addrHex, dhcpv6.SNTPServers{addr}},
	{32, "00000258", dhcpv6.RefreshTime(600)},
	{37, "00000009 01", dhcpv6.RemoteID{Enterprise: 9, ID: []byte{1}}},
	{39, "0c 0161", dhcpv6.FQDN{Flags: dhcpv6.FQDNNoDNS | dhcpv6.FQDNNoServerUpdates, Name: "a"}},
	{39, "01 0161 0162 00", dhcpv6.FQDN{Flags: dhcpv6.FQDNServerUpdates, Name: "a.b."}},
	{39, "00", dhcpv6.FQDN{}},
	{41, "55544330", dhcpv6.POSIXTimeZone("UTC0")},
	{42, "555443", dhcpv6.TimeZoneName("UTC")},
	{56, "0001 0010" + addrHex, dhcpv6.NTPServer{Addrs: []netip.Addr{addr}}},
	{56, "0002 0010 ff050000000000000000000000010003", dhcpv6.NTPServer{Addrs: []netip.Addr{dhcpv6.AllServers()}}},
	{56, "0003 0003 016100", dhcpv6.NTPServer{Names: []string{"a"}}},
	{59, "613a62", dhcpv6.BootFileURL("a:b")},
	{60, "0001 61 0000", dhcpv6.BootFileParams{"a", ""}},
	{61, "0007 0010", dhcpv6.ClientArch{7, 16}},
	{79, "0001 020000000001", dhcpv6.ClientLinkLayerAddr{HardwareType: 1, Addr: mac}},
	{82, "0000003c", dhcpv6.SolMaxRT(60)},
	{83, "0000003c", dhcpv6.InfMaxRT(60)},
	{135, "0400", dhcpv6.RelayPort(1024)},
	{251, "4001", dhcpv6.AddrParams{PrefixLen: 64}},
	{300, addrHex + "0161 0162 00", dhcpv6.BootParams{Number: 300, Server: addr, Protocol: "a", Path: "b"}},
}

// blank returns an empty option of the same type and code.
func blank(like dhcpv6.Option) dhcpv6.Decoder {
	switch o := like.(type) {
	case dhcpv6.IA:
		return &dhcpv6.IA{Type: o.Type}
	case dhcpv6.BootParams:
		return &dhcpv6.BootParams{Number: o.Number}
	}
	return reflect.New(reflect.TypeOf(like)).Interface().(dhcpv6.Decoder)
}

func value(d dhcpv6.Decoder) dhcpv6.Option {
	return reflect.ValueOf(d).Elem().Interface().(dhcpv6.Option)
}

func TestOptionsMatchTheirRFCs(t *testing.T) {
	for _, v := range vectors {
		require.Equal(t, v.code, v.option.Code())
		data, err := v.option.AppendData([]byte{})
		require.NoError(t, err)
		require.Equal(t, unhex(v.data), data, v.code)
		got := blank(v.option)
		require.NoError(t, dhcpv6.Options{raw(v.code, v.data)}.Decode(got))
		require.Equal(t, v.option, value(got))
	}
}

func TestDamagedOptionsAreRefused(t *testing.T) {
	for data, into := range map[string]dhcpv6.Decoder{
		"0001":                               new(dhcpv6.ClientID),
		strings.Repeat("00", 131):            new(dhcpv6.ServerID),
		"00000001 00000002 00000003 0005":    new(dhcpv6.IA),
		"00000001 00000002 81" + addrHex:     new(dhcpv6.IAPrefix),
		addrHex + "00":                       new(dhcpv6.DNSServers),
		"0161 c000":                          new(dhcpv6.DomainSearch), // Compressed.
		"0561":                               new(dhcpv6.DomainSearch),
		"03610a62 00":                        new(dhcpv6.DomainSearch), // A newline.
		strings.Repeat("0161", 128):          new(dhcpv6.NISDomain),
		"00 03612e62":                        new(dhcpv6.FQDN), // A dot inside a label.
		"0002 61":                            new(dhcpv6.UserClass),
		"8101":                               new(dhcpv6.AddrParams),
		"0009 0000":                          new(dhcpv6.NTPServer),
		addrHex + "0161 0162":                new(dhcpv6.BootParams),
		"00":                                 new(dhcpv6.RapidCommit),
		"001700":                             new(dhcpv6.OptionRequest),
		"030100 00000000000000":              new(dhcpv6.Authentication),
		addrHex + "00000001 00000002 00fb00": new(dhcpv6.IAAddress),
	} {
		require.ErrorIs(t, into.Decode(unhex(data)), dhcpv6.ErrMalformed, "%T", into)
	}
}

func TestImpossibleOptionsAreNotEncoded(t *testing.T) {
	for _, o := range []dhcpv6.Option{
		dhcpv6.ClientID(""), dhcpv6.DNSServers{}, dhcpv6.DNSServers{netip.MustParseAddr("192.0.2.1")},
		dhcpv6.DomainSearch{"a..b"}, dhcpv6.FQDN{Name: "my host"}, dhcpv6.NTPServer{}, dhcpv6.AddrParams{PrefixLen: 129},
		dhcpv6.BootParams{Server: addr}, dhcpv6.BootParams{Number: 300, Server: addr, Path: strings.Repeat("a", 256)},
		dhcpv6.UserClass{strings.Repeat("a", 1<<16)},
	} {
		_, err := dhcpv6.Message{Options: dhcpv6.Options{o}}.Append(nil)
		require.ErrorContains(t, err, o.Code().String())
	}
}

func TestFieldCases(t *testing.T) {
	packet := unhex("07 010203" +
		"0018 0002 0561" + // A damaged search list.
		"0017 0001 00" + "0017 0010" + addrHex + // Damaged DNS servers, then sound ones.
		"0027 0005 01 03666f6f" + // A name with no final zero label.
		"002a 0005 555443 007f" + // A string as Dibbler ends it.
		"fde8 0002 beef") // An unknown option.
	m, err := dhcpv6.Parse(packet)
	require.NoError(t, err)

	require.ErrorIs(t, m.Options.Decode(new(dhcpv6.DomainSearch)), dhcpv6.ErrMalformed)
	require.ErrorIs(t, m.Options.Decode(new(dhcpv6.SIPDomains)), dhcpv6.ErrNoOption)
	require.Equal(t, []dhcpv6.DNSServers{{addr}}, slices.Collect(dhcpv6.All[dhcpv6.DNSServers](m.Options)))
	name, _ := dhcpv6.Get[dhcpv6.FQDN](m.Options)
	require.Equal(t, "foo", name.Name)
	zone, _ := dhcpv6.Get[dhcpv6.TimeZoneName](m.Options)
	require.EqualValues(t, "UTC", zone)

	again, err := m.Append(nil)
	require.NoError(t, err)
	require.Equal(t, packet, again)
}

func wrap(t testing.TB, kind dhcpv6.MessageType, inner []byte, layers int) []byte {
	for hop := range layers {
		var err error
		m := dhcpv6.RelayMessage{Type: kind, HopCount: uint8(hop), PeerAddr: addr, Options: dhcpv6.Options{dhcpv6.Relayed(inner)}}
		inner, err = m.Append(nil)
		require.NoError(t, err)
	}
	return inner
}

func TestUnwrap(t *testing.T) {
	solicit := unhex("01 010203")
	for _, depth := range []int{0, 1, dhcpv6.MaxRelayDepth} {
		layers, inner, err := dhcpv6.Unwrap(wrap(t, dhcpv6.RelayForward, solicit, depth))
		require.NoError(t, err)
		require.Equal(t, solicit, inner)
		require.Len(t, layers, depth)
		for i, layer := range layers {
			require.EqualValues(t, depth-1-i, layer.HopCount)
			require.Equal(t, []netip.Addr{netip.IPv6Unspecified(), addr}, []netip.Addr{layer.LinkAddr, layer.PeerAddr})
		}
	}
	for _, bad := range [][]byte{
		wrap(t, dhcpv6.RelayForward, solicit, dhcpv6.MaxRelayDepth+1),
		wrap(t, dhcpv6.RelayForward, nil, 1),
		wrap(t, dhcpv6.RelayForward, wrap(t, dhcpv6.RelayReply, solicit, 1), 1),
		wrap(t, dhcpv6.RelayForward, solicit, 1)[:40],
		{byte(dhcpv6.RelayReply)},
	} {
		_, _, err := dhcpv6.Unwrap(bad)
		require.ErrorIs(t, err, dhcpv6.ErrMalformed)
	}
}

func TestDUID(t *testing.T) {
	want := dhcpv6.NewDUIDLLT(mac, time.Date(2000, 1, 1, 0, 2, 51, 0, time.UTC))
	require.Equal(t, "00:01:00:01:00:00:00:ab:02:00:00:00:00:01", want.String())
	require.Equal(t, mac, want.HardwareAddr())
	for _, s := range []string{
		want.String(), "00-01-00-01-00-00-00-AB-02-00-00-00-00-01", " 00010001000000aB020000000001\r\n", "0:1:0:1:0:0:0:ab:2:0:0:0:0:1",
	} {
		got, err := dhcpv6.ParseDUID(s)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	for _, s := range []string{"", "0001", "00010", "00:01:zz", strings.Repeat("00", 131)} {
		_, err := dhcpv6.ParseDUID(s)
		require.ErrorContains(t, err, "hexadecimal")
	}
	uuid := dhcpv6.NewDUIDUUID([16]byte{15: 1})
	require.Equal(t, dhcpv6.DUIDUUID, uuid.Type())
	require.Nil(t, uuid.HardwareAddr())
}

func TestSignatures(t *testing.T) {
	type key interface {
		Sign(b []byte, m dhcpv6.Message, replay uint64) ([]byte, error)
		Verify(packet []byte) (uint64, error)
	}
	secret := []byte("0123456789abcdef")
	for option, k := range map[string]key{
		"000b 001c 030100 0000000000000007 02":          dhcpv6.ReconfigureKey(secret),
		"000b 0020 020100 0000000000000007 72 00000009": dhcpv6.DelayedKey{Realm: "r", ID: 9, Secret: secret},
	} {
		head := unhex("0a 000000 0013 0001 05" + option)
		digest := hmac.New(md5.New, secret)
		digest.Write(append(slices.Clone(head), make([]byte, 16)...))
		want := digest.Sum(head)

		m := dhcpv6.Message{Type: dhcpv6.Reconfigure, Options: dhcpv6.Options{dhcpv6.ReconfigureMessage(dhcpv6.Renew)}}
		signed, err := k.Sign([]byte{0xee}, m, 7)
		require.NoError(t, err)
		require.Equal(t, want, signed[1:])
		replay, err := k.Verify(want)
		require.NoError(t, err)
		require.EqualValues(t, 7, replay)
		require.Equal(t, want, signed[1:], "Verify changed its input")

		for i := range want {
			altered := slices.Clone(want)
			altered[i] ^= 1
			_, err = k.Verify(altered)
			require.Error(t, err, "byte %d", i)
		}
		m.Options = append(m.Options, dhcpv6.RequestDelayedAuth())
		twice, err := k.Sign(nil, m, 7)
		require.NoError(t, err)
		_, err = k.Verify(twice)
		require.ErrorIs(t, err, dhcpv6.ErrAuth)
	}
}

func FuzzMessage(f *testing.F) {
	f.Add(unhex("07 010203 0017 0010" + addrHex))
	f.Add(wrap(f, dhcpv6.RelayForward, unhex("01 010203 000e 0000"), 2))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if layer, err := dhcpv6.ParseRelay(packet); err == nil {
			again, err := layer.Append(nil)
			require.NoError(t, err)
			require.Equal(t, packet, again)
		}
		_, inner, _ := dhcpv6.Unwrap(packet)
		if m, err := dhcpv6.Parse(inner); err == nil {
			again, err := m.Append(nil)
			require.NoError(t, err)
			require.Equal(t, inner, again)
		}
		_, err := dhcpv6.DelayedKey{Secret: []byte("unknown")}.Verify(packet)
		require.Error(t, err)
	})
}

// FuzzOption holds that whatever decodes can be encoded, and then reads the same.
func FuzzOption(f *testing.F) {
	for i, v := range vectors {
		f.Add(uint8(i), unhex(v.data))
	}
	f.Fuzz(func(t *testing.T, which uint8, data []byte) {
		like := vectors[int(which)%len(vectors)].option
		first, second := blank(like), blank(like)
		if first.Decode(data) != nil {
			return
		}
		wire, err := first.AppendData([]byte{})
		require.NoError(t, err)
		require.NoError(t, second.Decode(wire))
		again, err := second.AppendData([]byte{})
		require.NoError(t, err)
		require.True(t, bytes.Equal(wire, again))
	})
}

func FuzzParseDUID(f *testing.F) {
	f.Add("0:3:00-01-ab")
	f.Fuzz(func(t *testing.T, s string) {
		if d, err := dhcpv6.ParseDUID(s); err == nil {
			again, err := dhcpv6.ParseDUID(d.String())
			require.NoError(t, err)
			require.Equal(t, d, again)
		}
	})
}

// BenchmarkExchange is a server's use of the codec: read a Request, write a Reply.
func BenchmarkExchange(b *testing.B) {
	duid := dhcpv6.NewDUIDLL(mac)
	request, err := dhcpv6.Message{Type: dhcpv6.Request, Options: dhcpv6.Options{
		dhcpv6.ClientID(duid), dhcpv6.ServerID(duid), dhcpv6.ElapsedTime(0), dhcpv6.OptionRequest{23},
		dhcpv6.IA{Options: dhcpv6.Options{dhcpv6.IAAddress{Addr: addr}}},
	}}.Append(nil)
	require.NoError(b, err)
	buf := make([]byte, 0, 1500)
	b.ReportAllocs()
	for b.Loop() {
		m, _ := dhcpv6.Parse(request)
		reply := dhcpv6.Options{dhcpv6.ClientID(m.Options.ClientID()), dhcpv6.ServerID(m.Options.ServerID())}
		for ia := range m.Options.IAs() {
			lease, _ := dhcpv6.Get[dhcpv6.IAAddress](ia.Options)
			reply = append(reply, dhcpv6.IA{ID: ia.ID, Options: dhcpv6.Options{lease}})
		}
		if wanted, _ := dhcpv6.Get[dhcpv6.OptionRequest](m.Options); slices.Contains(wanted, 23) {
			reply = append(reply, dhcpv6.DNSServers{addr})
		}
		if _, err := (dhcpv6.Message{Type: dhcpv6.Reply, ID: m.ID, Options: reply}).Append(buf); err != nil {
			b.Fatal(err)
		}
	}
}
