package configfile

import (
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

func reference(t testing.TB) string {
	text, err := os.ReadFile("../../../../docs/dhcpv6-server.toml")
	require.NoError(t, err)
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

func read(t *testing.T, text string) File {
	t.Helper()
	file, mistake := parse([]byte(text))
	require.Nil(t, mistake)
	return file
}

func TestReference(t *testing.T) {
	file := read(t, reference(t))
	require.Equal(t, []string{"eth1", "eth0"}, file.Ifaces)
	require.Equal(t, []netip.Addr{netip.MustParseAddr("fe80::1")}, file.TAPs[0].Gateways)
	require.Equal(t, server.Lifetimes{Preferred: time.Hour, Valid: 2 * time.Hour, Renew: 30 * time.Minute, Rebind: 48 * time.Minute}, file.Server.Lifetimes)
	require.Contains(t, file.Server.Options, dhcpv6.NTPServer{Names: []string{"ntp.example.org"}})
	require.Contains(t, file.Server.Options, dhcpv6.RawOption{Number: 65010, Data: []byte{1, 2, 0xff}})
	office, branch, legacy := file.Server.Networks[0], file.Server.Networks[1], file.Server.Networks[2]
	require.Equal(t, "2001:db8:0:1:1:ffff:ffff:ffff", office.Subnets[0].Pools[1].Last.String())
	require.Equal(t, server.Match{VendorClass: "HTTPClient*", Enterprise: 343, Arch: []uint16{16}}, office.Classes[0].Match)
	require.Equal(t, []string{"vlan20", "\x00\x00\x15\xb3"}, branch.InterfaceIDs)
	require.Equal(t, server.Exclusion{Bits: 64, SubnetID: 0xff}, office.Delegations[0].Exclude)
	require.Equal(t, "2001:db8:300::/64", office.Hosts[0].Exclude.String())
	require.Equal(t, "2001:db8:100::/56", office.Undelegated[0].String())
	require.Equal(t, []string{"www"}, file.Server.ReservedNames)
	require.Len(t, legacy.Keys[1].Secret, 16)
}

// The keys of each table are taken from the message about an unknown one.
func TestReferenceHasEveryKey(t *testing.T) {
	text := reference(t)
	headers := regexp.MustCompile(`(?m)^\[.*\]$|^version.*$`).FindAllStringIndex(text, -1)
	require.NotEmpty(t, headers)
	for _, at := range headers {
		_, mistake := parse([]byte(text[:at[1]] + "\nzzzzzzzz = 1" + text[at[1]:]))
		require.NotNil(t, mistake)
		_, keys, found := strings.Cut(mistake.Problem, "The keys here are ")
		require.True(t, found, mistake)
		for key := range strings.SplitSeq(keys, ", ") {
			require.Regexp(t, `[\s\[.]`+key+`( = |\]|\.)`, text)
		}
	}
}

func TestAsPeopleSaveIt(t *testing.T) {
	clean := reference(t)
	encoded := func(e encoding.Encoding) string {
		text, err := e.NewEncoder().String(strings.ReplaceAll(clean, "\n", "\r\n"))
		require.NoError(t, err)
		return text
	}
	duids := func(separator string) string {
		return regexp.MustCompile(`00:03:00:01[:0-9]+`).ReplaceAllStringFunc(clean, strings.NewReplacer(":", separator).Replace)
	}
	for name, text := range map[string]string{
		"BOM":              "\ufeff" + clean,
		"CRLF":             strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":               strings.ReplaceAll(clean, "\n", "\r"),
		"UTF-16LE":         encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":         encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16, no BOM":   encoded(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-32":           encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"upper case":       regexp.MustCompile(`"(2001|fd00|fe80):[^"]*"`).ReplaceAllStringFunc(clean, strings.ToUpper),
		"DUID with dashes": duids("-"),
		"capital word":     strings.Replace(clean, `= "automatic"`, `= "Automatic"`, 1),
		"bare DUID":        duids(""),
	} {
		require.NotEqual(t, clean, text, name)
		require.Equal(t, read(t, clean), read(t, text), name)
	}
}

func TestMistakesGiveLineKeyAndCure(t *testing.T) {
	const head = "[[network]]\niface = \"eth0\"\n[[network.subnet]]\nprefix = \"2001:db8::/64\"\n"
	for text, want := range map[string]string{
		"":                         `: network: there is nothing to serve; add`,
		"version = 2\nnew = 1":     `:1: version: this program reads version 1; upgrade it`,
		"preference = 256":         `:1: preference: 256 is out of range; give 0 to 255`,
		"rapid-commit = \"yes\"":   `:1: rapid-commit: .* write true or false`,
		"\n# caf\xe9":              `:2: .* save the file as UTF-8`,
		"\nduid = “00:01”":         `:2: duid: there is a curly quote \(U\+201C\)`,
		head + "pool = \"::1\"":    `:5: network\[0\].subnet\[0\].pool: unknown key; did you mean "pools"`,
		head + "prefix = \"::/0\"": `:5: prefix: .* give each key once`,
		head + "pools = [\n\"2001:db8::1-2001:db8::9\",\n\"2001:db8::8/126\"]":                        `:7: network\[0\].subnet\[0\].pools\[1\]: .* overlaps the pool .* remove or shrink`,
		head + "pools = \"2001:db9::/120\"":                                                           `:5: .*pools: .* is not inside the subnet`,
		head + "pools = \"2001:db8::9-2001:db8::1\"":                                                  `:5: .* put the lower address first`,
		head + "valid-lifetime = 60\npreferred-lifetime = \"2m\"":                                     `:6: .*preferred-lifetime: .* shorten it`,
		head + "renew-time = \"2h\"":                                                                  `:5: .*renew-time: .* renew sooner`,
		head + "valid-lifetime = -1":                                                                  `:5: .*valid-lifetime: "-1" is not a time`,
		head + "[[network.subnet]]\nprefix = \"2001:db8:1::1/64\"":                                    `:6: .*subnet\[1\].prefix: .* write 2001:db8:1::/64`,
		head + "[[network.delegation]]\nprefix = \"2001:db8::/48\"\nlength = 56":                      `:6: .*delegation\[0\].prefix: .* overlaps`,
		head + "[[network.delegation]]\nprefix = \"2001:db9::/48\"":                                   `:5: .*length: this key is missing`,
		head + "[[network.host]]\nmac = \"02:00:00:00:00:01\"\naddress = \"fd00::1\"":                 `:7: .*host\[0\].address: .* add its subnet`,
		head + "[options]\ndns = \"2001:db8::53\"\nsearch = [\"a b\"]":                                `:7: options.search: .*not a domain name`,
		head + "[options]\ncustom = [{ code = 3, hex = \"00\" }]":                                     `:6: options.custom\[0\]: .* remove it`,
		"[names]\nserve = \"::1\"\n" + head:                                                           `:1: names: names need a domain`,
		"[names]\nforward = \"::1\"\n" + head:                                                         `:2: names.forward: only the built-in`,
		"[names.update]\nserver = \"::1\"\n" + head:                                                   `:1: names.update.key: this key is missing`,
		head + "[[network.delegation]]\nprefix = \"2001:db9::/48\"\nlength = 56\nexclude.length = 56": `:8: .*delegation\[0\].exclude`,
		head + head: `:6: network\[1\].iface: "eth0" already belongs`,
		head + "[[network.key]]\nrealm = \"r\"\nid = 1\nsecret = \"0xsecret\"":              `:8: .*secret: after "0x", write two hexadecimal digits for each byte$`,
		"[[network]]\niface = \"eth0\"\nallow = []":                                         `:3: network\[0\].allow: an empty list`,
		"[[network]]\niface = \"eth0\"\ndeny = [{ user-class = \"a\" },\n{ arch = \"x\" }]": `:4: network\[0\].deny\[1\].arch: .* a whole number`,
	} {
		_, mistake := parse([]byte(text))
		require.NotNil(t, mistake, text)
		require.Regexp(t, "^"+want, mistake.Error(), text)
	}
}

func TestLoad(t *testing.T) {
	path := filepath.Join(t.TempDir(), "server.toml")
	require.NoError(t, os.WriteFile(path, []byte("state-dir = \"state\"\n[[network]]\niface = \"eth0\"\n"), 0o600))
	file, err := Load(path)
	require.NoError(t, err)
	require.Equal(t, filepath.Join(filepath.Dir(path), "state"), file.StateDir)

	require.NoError(t, os.Truncate(path, maxSize+1))
	_, err = Load(path)
	require.EqualError(t, err, path+": the file is over 16 MiB; is it the right one?")
}

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"90": 90 * time.Second, "1d12h": 36 * time.Hour, "2 H": 2 * time.Hour, "Forever": server.Forever,
		"0": 0, "1.5s": 0, "-1h": 0, "1d-1h": 0, "1w": 0, "": 0, "65535d": 0,
	} {
		got, err := ParseDuration(text)
		require.Equal(t, want, got, text)
		require.Equal(t, want == 0, err != nil, text)
	}
}

// FuzzFile shows that a file is either valid or refused at a line that it has,
// in words that are safe to print.
func FuzzFile(f *testing.F) {
	f.Add([]byte(reference(f)))
	for part := range strings.SplitSeq(reference(f), "\n\n") {
		f.Add([]byte("[[network]]\niface = \"e\"\n" + regexp.MustCompile(`#.*`).ReplaceAllString(part, "")))
	}
	f.Add([]byte("\xff\xfea\x00=\x001\x00"))
	f.Add([]byte("tap = [{ name = \"\\u001b\" }, { name = \"\\u001b\" }]"))
	f.Fuzz(func(t *testing.T, data []byte) {
		file, mistake := parse(data)
		if mistake == nil {
			require.NoError(t, file.Server.Validate())
			return
		}
		require.NotEmpty(t, mistake.Problem)
		require.LessOrEqual(t, mistake.Line, 1+strings.Count(string(data), "\n")+strings.Count(string(data), "\r"))
		require.NotContains(t, mistake.Error(), "\x1b")
	})
}
