package capfile_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/trace/internal/capfile"
	"github.com/sixstack/sixstack/trace/internal/dissect"
)

type record struct {
	capfile.Packet
	on capfile.Interface
}

func readAll(file []byte) (all []record, err error) {
	r, err := capfile.NewReader(bytes.NewReader(file))
	for err == nil {
		var p capfile.Packet
		if p, err = r.Next(); err == nil {
			p.Data = slices.Clone(p.Data)
			all = append(all, record{p, r.Interface(p)})
		}
	}
	if errors.Is(err, io.EOF) {
		return all, nil
	}
	return all, err
}

func TestWhatIsWrittenIsRead(t *testing.T) {
	// Two files, one after the other, are two sections of one.
	all, err := readAll(slices.Repeat(sampleCapture(t), 2))
	require.NoError(t, err)
	require.Len(t, all, 4)
	require.Equal(t, capfile.Packet{Time: captureTime, Direction: capfile.Outbound, Data: wholeFrame, Comment: "why\ufffd"}, all[2].Packet)
	require.Equal(t, capfile.Packet{Interface: 1, Time: captureTime, Direction: capfile.Inbound, Data: barePacket}, all[3].Packet)
	require.Equal(t, "tun10", all[3].on.Name)
	require.Equal(t, dissect.Raw, all[3].on.Link)
}

func TestFilesFromEditcap(t *testing.T) {
	editcap, dir := netlab.Require(t, "editcap"), t.TempDir()
	var file bytes.Buffer
	require.NoError(t, newCapture(t, &file).WritePacket(capfile.Packet{Time: captureTime, Data: wholeFrame}))
	in, out := filepath.Join(dir, "in"), filepath.Join(dir, "out")
	require.NoError(t, os.WriteFile(in, file.Bytes(), 0o600))
	for format, precision := range map[string]time.Duration{"pcap": time.Microsecond, "nsecpcap": 1, "pcapng": 1} {
		require.NoError(t, exec.Command(editcap, "-F", format, "-T", "linux-sll2", in, out).Run())
		converted, err := os.ReadFile(out)
		require.NoError(t, err)
		all, err := readAll(converted)
		require.NoError(t, err, format)
		require.Len(t, all, 1)
		require.Equal(t, wholeFrame, all[0].Data)
		require.Equal(t, captureTime.Truncate(precision), all[0].Time, format)
		require.Equal(t, dissect.Cooked2, all[0].on.Link, "a link type above 255")
	}
}

func words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = binary.BigEndian.AppendUint32(b, v)
	}
	return b
}

func block(kind uint32, body ...uint32) []byte {
	length := uint32(12 + 4*len(body))
	return slices.Concat(words(kind, length), words(body...), words(length))
}

var (
	bigPcap    = words(0xa1b2c3d4, 2<<16|4, 0, 0, 65535, 1, 7, 500_000, 4, 4, 0xdeadbeef)
	bigSection = block(0x0a0d0d0a, 0x1a2b3c4d, 1<<16, 0, 0)
	// The clock ticks 1,024 times a second, from 100 s.
	bigPcapng = slices.Concat(bigSection, block(1, 1<<16, 0, 9<<16|1, 0x8a<<24, 14<<16|8, 0, 100), block(0xbad, 1, 2),
		block(6, 0, 0, 1536, 4, 4, 0xdeadbeef), block(3, 3, 0xdeadbeef), block(2, 0xffff, 0, 2048, 4, 4, 0xdeadbeef))
)

func TestBigEndianFilesAndRareBlocks(t *testing.T) {
	all, err := readAll(bigPcap)
	require.NoError(t, err)
	require.Equal(t, capfile.Packet{Time: time.Unix(7, 5e8), Data: words(0xdeadbeef)}, all[0].Packet)

	all, err = readAll(bigPcapng)
	require.NoError(t, err)
	require.Equal(t, capfile.Packet{Time: time.Unix(101, 5e8), Data: words(0xdeadbeef)}, all[0].Packet)
	require.Equal(t, capfile.Packet{Time: time.Unix(101, 5e8), Data: []byte{0xde, 0xad, 0xbe}}, all[1].Packet)
	require.Equal(t, capfile.Packet{Time: time.Unix(102, 0), Data: words(0xdeadbeef)}, all[2].Packet)
}

func TestEveryCutIsReported(t *testing.T) {
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, err := w.Write(sampleCapture(t))
	require.NoError(t, errors.Join(err, w.Close()))
	for name, c := range map[string]struct {
		file   []byte
		proper int // shorter files that end between two records
	}{"pcap": {bigPcap, 1}, "pcapng": {sampleCapture(t), 4}, "gzip": {zipped.Bytes(), 0}} {
		proper := 0
		for n := 4; n < len(c.file); n++ {
			if _, err := readAll(c.file[:n]); err == nil {
				proper++
			} else {
				require.ErrorIs(t, err, capfile.ErrCutOff, "%s at %d", name, n)
			}
		}
		require.Equal(t, c.proper, proper, name)
	}
}

func TestDamageIsNamed(t *testing.T) {
	for want, file := range map[string][]byte{
		"it is empty":                    nil,
		"not a pcap or pcapng":           []byte("GET / HTTP/1.1"),
		"a record claims 4294967295":     append(bigPcap[:32:32], words(0xffffffff, 0)...),
		"an impossible length":           slices.Concat(bigSection, words(6, 8, 8)),
		"two lengths differ":             slices.Concat(bigSection, words(6, 12, 16)),
		"interface that was not":         slices.Concat(bigSection, block(6, 0, 0, 0, 0, 0)),
		"longer than its block":          slices.Concat(bigSection, block(6, 0, 0, 0, 9, 9)),
		"an interface has an impossible": slices.Concat(bigSection, block(1, 1<<16, 0, 9<<16|1, 64<<24)),
	} {
		_, err := readAll(file)
		require.ErrorContains(t, err, want)
	}
}

func FuzzReader(f *testing.F) {
	f.Add(bigPcap)
	f.Add(bigPcapng)
	f.Fuzz(func(t *testing.T, file []byte) {
		all, _ := readAll(file)
		for _, p := range all {
			require.Less(t, p.Time.Year(), 10_000)
		}
	})
}
