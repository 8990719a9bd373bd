package leasefile

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

const (
	client = "00:03:00:01:02:00:00:00:00:01"

	keaHead = keaFirstColumns + ",hwaddr,state,user_context,hwtype,hwaddr_source\n"
	keaText = keaHead +
		"2001:db8::1," + client + ",100,4000000000,1,50,0,1,128,0,0,old,,0,,1,0\n" +
		"2001:db8::2," + client + ",100,4000000000,1,50,0,2,128,0,0,,,0,,1,0\n" +
		"2001:db8::1," + client + `,100,4000000500,1,50,0,1,128,1,1,pc.example.,,0,{ "a": 1&#x2c "b": 2 },1,0` + "\n" +
		"2001:db8::2," + client + ",0,3999999900,1,0,0,2,128,0,0,,,0,,1,0\n" +
		"2001:db8::3,00,100,4000000000,1,0,0,0,128,0,0,,,1,,1,0\n" +
		"2001:db8::4," + client + ",100,4000000000,1,50,0,4,128,0,0,,,2,,1,0\n" +
		"2001:db8::5," + client + ",100,4000000000,1,50,0,5,128,0,0,,,3,,1,0\n" +
		"2001:db8::6," + client + `,100,4000000000,1,50,1,6,128,0,1,"open,,0,,1,0` + "\n" +
		"2001:db8:100::," + client + ",4294967295,6000000000,1,4294967295,2,4294967295,56,0,0,,,0,,1,0,7\n"

	dnsmasqText = "4000000000 02:00:00:00:00:01 192.0.2.7 pc 01:02:00:00:00:00:01\n" +
		"duid 00:01:00:01:2e:00:00:00:02:00:00:00:00:09\n" +
		"4000000000 1 2001:db8::1 pc " + client + "\n" +
		"0 T2 2001:db8::2 * " + client + "\n" +
		"3600 -1 2001:db8::3 * " + client + "\n"
)

func now() time.Time { return time.Unix(2_000_000_000, 0) }

func parseText(text string) (*File, error) {
	f, err := Parse("file", strings.NewReader(text), now())
	if err != nil {
		return nil, err
	}
	return f, f.Err()
}

func describe(f *File) (all []string) {
	for _, l := range f.Leases {
		all = append(all, fmt.Sprintf("%v %v %v %d %d %d %q %d", l.Prefix, l.State, l.Type, l.IAID,
			max(l.PreferredUntil.Unix(), 0), max(l.ValidUntil.Unix(), 0), l.Name, l.NameFlags))
	}
	return all
}

// saved returns text as editors save it.
func saved(t *testing.T, text string) []string {
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	require.NoError(t, err)
	return []string{
		text, "\ufeff" + text, utf16, strings.ReplaceAll(text, "\n", " \r\n\r\n"), strings.ReplaceAll(text, "\n", "\r"),
		strings.TrimSpace(text), "# a note\n" + text,
	}
}

func TestKeaJournal(t *testing.T) {
	for _, text := range append(saved(t, keaText), "sep=;\n"+strings.ReplaceAll(keaText, ",", ";"), keaText+keaText) {
		f, err := parseText(text)
		require.NoError(t, err)
		require.Equal(t, []string{
			`2001:db8::1/128 active IA_NA 1 4000000450 4000000500 "pc.example." 1`,
			`2001:db8::3/128 quarantined IA_NA 0 3999999900 4000000000 "" 0`,
			`2001:db8::6/128 active IA_TA 6 3999999950 4000000000 "\"open" 0`,
			`2001:db8:100::/56 active IA_PD 4294967295 0 0 "" 4`,
		}, describe(f))
		require.Equal(t, 3, f.Ended)
		require.Equal(t, client, f.Leases[0].Client.String())
	}
}

func TestKeaParts(t *testing.T) {
	path := filepath.Join(t.TempDir(), "leases6.csv")
	write := func(suffix string, hosts ...int) {
		text := keaFirstColumns + "\n"
		for _, host := range hosts {
			text += fmt.Sprintf("2001:db8::%d,%s,100,4000000000,1,50,0,1,128,0,0,from%s\n", host, client, suffix)
		}
		require.NoError(t, os.WriteFile(path+suffix, []byte(text), 0o600))
	}
	names := func() (all []string) {
		f, err := Read(path, now())
		require.NoError(t, err)
		for _, l := range f.Leases {
			all = append(all, l.Name)
		}
		return all
	}
	write(".2", 1, 2, 3)
	write(".1", 2, 3)
	write("", 3)
	require.Equal(t, []string{"from.2", "from.1", "from"}, names())
	write(".completed", 2, 3)
	require.Equal(t, []string{"from.completed", "from"}, names())
	_, err := Read(path+".2", now())
	require.ErrorContains(t, err, "only a part")
}

func TestDnsmasq(t *testing.T) {
	for _, text := range saved(t, dnsmasqText) {
		f, err := parseText(text)
		require.NoError(t, err)
		require.Equal(t, []string{
			`2001:db8::1/128 active IA_NA 1 4000000000 4000000000 "pc" 1`,
			`2001:db8::2/128 active IA_TA 2 0 0 "" 0`,
			`2001:db8::3/128 active IA_NA 4294967295 2000003600 2000003600 "" 0`,
		}, describe(f))
		require.Equal(t, "00:01:00:01:2e:00:00:00:02:00:00:00:00:09", f.DUID.String())
		require.Len(t, f.Notes, 2)
	}
}

func TestFaultsNameTheirLines(t *testing.T) {
	row := "2001:db8::1," + client + ",100,4000000000,1,50,0,1,128,0,0,,,0,,1,0\n"
	for text, want := range map[string]string{
		"\n":                  "nothing to read",
		"lease6 {\x1b[2J\n":   `file:1: "lease6 {\x1b[2J" does not begin`,
		"\x00\x00\x04":        "is not text",
		backupMagic + "2\n":   "upgrade the program",
		keaHead + row[:60]:    "file:2: the row has 6 fields, and the header 17",
		"duid,valid_lifetime": `lacks the column "address"`,
		"address,hwaddr,client_id,valid_lifetime,expire\n":            "DHCPv4",
		keaHead + row + strings.Replace(row, "4000000000", "4E+9", 1): `file:3: the expire is "4E+9"`,
		keaHead + strings.Replace(row, ",50,0,", ",50,3,", 1):         `file:2: the lease_type is "3"`,
		keaHead + strings.Repeat("x\n", 150):                          "file:101: the row has 1 fields, and the header 17\nand 50 more",
		keaHead + strings.Repeat("x", maxLine):                        "file:2: the line is longer",
		dnsmasqText[:63]:                                              "only IPv4",
		dnsmasqText[:len(dnsmasqText)-4]:                              "cut short",
		dnsmasqText + "0 1 2001:db8::9 * *\n0 1\n":                    "hexadecimal\nfile:7: the line has 2 fields",
	} {
		_, err := parseText(text)
		require.ErrorContains(t, err, want)
	}
}

// backupText is that of a store with the leases of keaText.
func backupText(t require.TestingT) string {
	f, err := parseText(keaText)
	require.NoError(t, err)
	var store server.MemoryStore
	_, err = server.ImportLeases(&store, server.Import{Leases: f.Leases, DUID: f.Leases[0].Client})
	require.NoError(t, err)
	var text strings.Builder
	require.NoError(t, WriteBackup(&text, store.Load))
	return text.String()
}

func TestBackupDetectsAnyDamage(t *testing.T) {
	text := backupText(t)
	for _, text := range saved(t, text) {
		f, err := parseText(text)
		require.NoError(t, err)
		require.Len(t, f.Records, 5)
		require.Equal(t, client, f.DUID.String())
	}
	for i := range len(text) - 1 {
		_, err := parseText(text[:i])
		require.Error(t, err, "cut at %d", i)
		changed := []byte(text)
		changed[i] ^= 1
		_, err = parseText(string(changed))
		require.ErrorContains(t, err, fmt.Sprintf("file:%d: ", 1+strings.Count(text[:i], "\n")), "changed at %d", i)
	}
	_, err := parseText(strings.Join(slices.Delete(strings.SplitAfter(text, "\n"), 2, 3), ""))
	require.ErrorContains(t, err, "some were lost")
	_, err = parseText(text + text)
	require.ErrorContains(t, err, "more after the backup's end")
}

// FuzzImport checks that whatever is imported leaves a store that opens, and that
// a second import adds nothing.
func FuzzImport(f *testing.F) {
	for _, seed := range []string{keaText, dnsmasqText, backupText(f)} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := Parse("file", bytes.NewReader(data), now())
		if err != nil {
			require.NotContains(t, err.Error(), "\x1b")
			return
		}
		if err := file.Err(); err != nil {
			require.NotContains(t, err.Error(), "\x1b")
		}
		importTwice(t, server.Import{Leases: file.Leases, Backup: file.Records})
	})
}

// FuzzBackupRecord gets past the checksums, to the records themselves.
func FuzzBackupRecord(f *testing.F) {
	file, err := parseText(backupText(f))
	require.NoError(f, err)
	for _, r := range file.Records[1:] {
		f.Add(file.Records[0].Value, r.Value)
	}
	f.Fuzz(func(t *testing.T, identity, record []byte) {
		importTwice(t, server.Import{Backup: []server.Record{{Value: identity}, {Key: 1, Value: record}}})
	})
}

func importTwice(t *testing.T, in server.Import) {
	var store server.MemoryStore
	if _, err := server.ImportLeases(&store, in); err != nil {
		return
	}
	again, err := server.ImportLeases(&store, in)
	require.NoError(t, err)
	require.Zero(t, again.Added)
}
