package dhcpv6_test

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
	other "github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/insomniacslk/dhcp/rfc1035label"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
)

// TestCaptures compares us with github.com/insomniacslk/dhcp on real traffic.
func TestCaptures(t *testing.T) {
	dir := os.Getenv("SIXSTACK_CAPTURES")
	if dir == "" {
		t.Skip("set SIXSTACK_CAPTURES to a folder of pcap files")
	}
	files, err := filepath.Glob(filepath.Join(dir, "*.pcap"))
	require.NoError(t, err)
	total := 0
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			for _, packet := range dhcpPayloads(t, file) {
				sameMessage(t, otherDecode(t, packet), packet)
				total++
			}
		})
	}
	require.NotZero(t, total, "no DHCPv6 packets in %s", dir)
	t.Logf("%d packets", total)
}

func dhcpPayloads(t *testing.T, path string) (payloads [][]byte) {
	file, err := os.Open(path)
	require.NoError(t, err)
	defer file.Close()
	r, err := pcapgo.NewReader(file)
	require.NoError(t, err)
	for {
		frame, _, err := r.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return payloads
		}
		require.NoError(t, err)
		udp, ok := gopacket.NewPacket(frame, r.LinkType(), gopacket.Default).Layer(layers.LayerTypeUDP).(*layers.UDP)
		if ok && (udp.DstPort == dhcpv6.ClientPort || udp.DstPort == dhcpv6.ServerPort) {
			payloads = append(payloads, udp.Payload)
		}
	}
}

// refused is an option that the other decoder cannot read. We must refuse it too.
type refused struct{ *other.OptionGeneric }

// otherDecode goes option by option if need be, since the other decoder gives
// up a whole message for one bad option.
func otherDecode(t *testing.T, packet []byte) other.DHCPv6 {
	if whole, err := other.FromBytes(packet); err == nil {
		return whole
	}
	m, err := other.MessageFromBytes(packet[:4])
	require.NoError(t, err)
	require.NoError(t, m.Options.FromBytesWithParser(packet[4:], func(code other.OptionCode, data []byte) (other.Option, error) {
		if o, err := other.ParseOption(code, data); err == nil {
			return o, nil
		}
		return refused{&other.OptionGeneric{OptionCode: code}}, nil
	}))
	return m
}

// typed returns our type for an option code, or nil.
func typed(code dhcpv6.Code) dhcpv6.Decoder {
	for _, v := range vectors {
		if v.code == code {
			return blank(v.option)
		}
	}
	return nil
}

func sameMessage(t *testing.T, theirs other.DHCPv6, packet []byte) {
	switch want := theirs.(type) {
	case *other.RelayMessage:
		got, err := dhcpv6.ParseRelay(packet)
		require.NoError(t, err)
		require.Equal(t, dhcpv6.RelayMessage{
			Type: dhcpv6.MessageType(want.MessageType), HopCount: want.HopCount,
			LinkAddr: toAddr(want.LinkAddr), PeerAddr: toAddr(want.PeerAddr), Options: got.Options,
		}, got)
		sameOptions(t, want.Options.Options, got.Options)
		inner, _ := dhcpv6.Get[dhcpv6.Relayed](got.Options)
		sameMessage(t, want.Options.RelayMessage(), inner)
	case *other.Message:
		got, err := dhcpv6.Parse(packet)
		require.NoError(t, err)
		require.EqualValues(t, want.MessageType, got.Type)
		require.EqualValues(t, want.TransactionID, got.ID)
		sameOptions(t, want.Options.Options, got.Options)
		again, err := got.Append(nil)
		require.NoError(t, err)
		require.Equal(t, packet, again)
	}
}

func sameOptions(t *testing.T, theirs other.Options, ours dhcpv6.Options) {
	require.Len(t, ours, len(theirs))
	for i, o := range theirs {
		require.EqualValues(t, o.Code(), ours[i].Code())
		if o.Code() == other.OptionRelayMsg {
			continue // sameMessage follows it.
		}
		one := ours[i : i+1]
		if _, bad := o.(refused); bad {
			require.ErrorIs(t, one.Decode(typed(ours[i].Code())), dhcpv6.ErrMalformed)
			continue
		}
		want, nested := translate(t, o)
		got := blank(want)
		if raw, ok := got.(*dhcpv6.RawOption); ok {
			raw.Number = want.Code()
		}
		require.NoError(t, one.Decode(got))
		if inner := nestedOptions(got); inner != nil {
			sameOptions(t, nested, *inner)
			*inner = nil
		}
		if codes, ok := got.(*dhcpv6.OptionRequest); ok { // The other decoder drops repeats.
			seen := map[dhcpv6.Code]int{}
			*codes = slices.DeleteFunc(*codes, func(c dhcpv6.Code) bool { seen[c]++; return seen[c] > 1 })
		}
		require.Equal(t, want, value(got))
	}
}

func nestedOptions(o dhcpv6.Decoder) *dhcpv6.Options {
	switch o := o.(type) {
	case *dhcpv6.IA:
		return &o.Options
	case *dhcpv6.IAAddress:
		return &o.Options
	case *dhcpv6.IAPrefix:
		return &o.Options
	case *dhcpv6.VendorData:
		return &o.Options
	}
	return nil
}

// translate restates the other decoder's values in our types.
func translate(t *testing.T, o other.Option) (want dhcpv6.Option, nested other.Options) {
	switch o := o.(type) {
	case *other.OptIANA:
		return dhcpv6.IA{ID: toID(o.IaId), T1: toSeconds(o.T1), T2: toSeconds(o.T2)}, o.Options.Options
	case *other.OptIATA:
		return dhcpv6.IA{Type: dhcpv6.IATA, ID: toID(o.IaId)}, o.Options.Options
	case *other.OptIAPD:
		return dhcpv6.IA{Type: dhcpv6.IAPD, ID: toID(o.IaId), T1: toSeconds(o.T1), T2: toSeconds(o.T2)}, o.Options.Options
	case *other.OptIAAddress:
		return dhcpv6.IAAddress{Addr: toAddr(o.IPv6Addr), Preferred: toSeconds(o.PreferredLifetime), Valid: toSeconds(o.ValidLifetime)}, o.Options.Options
	case *other.OptIAPrefix:
		prefix := netip.MustParsePrefix(o.Prefix.String())
		return dhcpv6.IAPrefix{Prefix: prefix, Preferred: toSeconds(o.PreferredLifetime), Valid: toSeconds(o.ValidLifetime)}, o.Options.Options
	case *other.OptVendorOpts:
		return dhcpv6.VendorData{Enterprise: o.EnterpriseNumber}, o.VendorOpts
	case *other.OptVendorClass:
		return dhcpv6.VendorClass{Enterprise: o.EnterpriseNumber, Classes: each(o.Data, toString)}, nil
	case *other.OptUserClass:
		return dhcpv6.UserClass(each(o.UserClasses, toString)), nil
	case *other.OptStatusCode:
		return dhcpv6.Status{Result: dhcpv6.StatusCode(o.StatusCode), Message: o.StatusMessage}, nil
	case *other.OptFQDN:
		name := strings.Join(o.DomainName.Labels, ".")
		if data := o.ToBytes(); name != "" && data[len(data)-1] == 0 {
			name += "."
		}
		return dhcpv6.FQDN{Flags: dhcpv6.FQDNFlags(o.Flags), Name: name}, nil
	case *other.OptNTPServer:
		return translateNTP(o), nil
	case *other.OptionGeneric:
		if o.OptionCode == other.OptionSIPServersDomainNameList {
			names, err := rfc1035label.FromBytes(o.OptionData)
			require.NoError(t, err)
			return dhcpv6.SIPDomains(names.Labels), nil
		}
		return dhcpv6.RawOption{Number: dhcpv6.Code(o.OptionCode), Data: append([]byte{}, o.OptionData...)}, nil
	}
	return translateHidden(t, o), nil
}

// translateHidden covers the options whose types the other decoder does not export.
func translateHidden(t *testing.T, o other.Option) dhcpv6.Option {
	get := other.MessageOptions{Options: other.Options{o}}
	switch o.Code() {
	case other.OptionClientID:
		return dhcpv6.ClientID(get.ClientID().ToBytes())
	case other.OptionServerID:
		return dhcpv6.ServerID(get.ServerID().ToBytes())
	case other.OptionORO:
		return dhcpv6.OptionRequest(each(get.RequestedOptions(), func(c other.OptionCode) dhcpv6.Code { return dhcpv6.Code(c) }))
	case other.OptionPreference:
		return dhcpv6.Preference(get.GetOne(other.OptionPreference).ToBytes()[0])
	case other.OptionElapsedTime:
		return dhcpv6.ElapsedTime(get.ElapsedTime() / (10 * time.Millisecond))
	case other.OptionDNSRecursiveNameServer:
		return dhcpv6.DNSServers(each(get.DNS(), toAddr))
	case other.OptionDomainSearchList:
		return dhcpv6.DomainSearch(get.DomainSearchList().Labels)
	case other.OptionBootfileURL:
		return dhcpv6.BootFileURL(get.BootFileURL())
	case other.OptionInterfaceID:
		return dhcpv6.InterfaceID(other.RelayOptions(get).InterfaceID())
	}
	t.Fatalf("the test cannot compare %v", o.Code())
	return nil
}

func translateNTP(o *other.OptNTPServer) (want dhcpv6.NTPServer) {
	for _, sub := range o.Suboptions {
		switch sub := sub.(type) {
		case *other.NTPSuboptionSrvAddr:
			want.Addrs = append(want.Addrs, toAddr(net.IP(*sub)))
		case *other.NTPSuboptionMCAddr:
			want.Addrs = append(want.Addrs, toAddr(net.IP(*sub)))
		case *other.NTPSuboptionSrvFQDN:
			want.Names = slices.Concat(want.Names, sub.Labels.Labels)
		}
	}
	return want
}

func each[A, B any](list []A, f func(A) B) (out []B) {
	for _, v := range list {
		out = append(out, f(v))
	}
	return out
}

func toString(b []byte) string                 { return string(b) }
func toAddr(ip net.IP) netip.Addr              { return netip.AddrFrom16([16]byte(ip)) }
func toSeconds(d time.Duration) dhcpv6.Seconds { return dhcpv6.Seconds(d / time.Second) }
func toID(b [4]byte) uint32                    { return binary.BigEndian.Uint32(b[:]) }
