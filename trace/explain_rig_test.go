package trace_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/trace"
)

// tape is a pcap file in the making. Unlike gopacket's, it can have any link type.
type tape struct {
	link    uint32
	snap    int                       // zero keeps whole frames
	wrap    func(frame []byte) []byte // nil leaves Ethernet frames as they are
	now     time.Duration
	records []byte
}

func ethernetTape() *tape { return &tape{link: 1} }

func (c *tape) wait(d time.Duration) *tape {
	c.now += d
	return c
}

// add records frames, a millisecond apart.
func (c *tape) add(frames ...[]byte) *tape {
	for _, f := range frames {
		kept := f
		if c.snap > 0 {
			kept = f[:min(len(f), c.snap)]
		}
		for _, word := range []int64{1e9 + int64(c.now/time.Second), (c.now % time.Second).Microseconds(), int64(len(kept)), int64(len(f))} {
			c.records = binary.LittleEndian.AppendUint32(c.records, uint32(word))
		}
		c.records = append(c.records, kept...)
		c.wait(time.Millisecond)
	}
	return c
}

func (c *tape) send(packets ...wiretest.Packet) *tape {
	for _, p := range packets {
		f := p.Frame()
		if c.wrap != nil {
			f = c.wrap(f)
		}
		c.add(f)
	}
	return c
}

func (c *tape) onVLAN(id byte) *tape {
	c.wrap = func(f []byte) []byte { return slices.Insert(f, 12, 0x81, 0, 0, id) }
	return c
}

// labeled puts the frames in an MPLS pseudowire, which has a label for each direction.
func (c *tape) labeled(label byte) *tape {
	c.wrap = func(f []byte) []byte {
		return slices.Concat(f[:12], []byte{0x88, 0x47, 0, label, 1, 64, 0, 0, 0, 0}, f)
	}
	return c
}

// anyTape is from "tcpdump -i any", and needs onInterface.
func anyTape() *tape { return &tape{link: 276} }

func (c *tape) onInterface(index byte) *tape {
	c.wrap = func(f []byte) []byte {
		return slices.Concat(f[12:14], []byte{0, 0, 0, 0, 0, index, 0, 1, 0, 6}, f[6:12], []byte{0, 0}, f[14:])
	}
	return c
}

// replay records each frame of c again, as often as a capture of several
// interfaces would, and cut to a snap length.
func (c *tape) replay(copies, snap int) *tape {
	again := &tape{link: c.link, snap: snap}
	for rest := c.records; len(rest) > 0; {
		word := func(i int) int64 { return int64(binary.LittleEndian.Uint32(rest[4*i:])) }
		for range copies {
			again.now = time.Duration(word(0)-1e9)*time.Second + time.Duration(word(1))*time.Microsecond
			again.add(rest[16:][:word(2)])
		}
		rest = rest[16+word(2):]
	}
	return again
}

// idle lets the capture go on with nothing of interest.
func (c *tape) idle(d time.Duration) *tape {
	return c.wait(d).send(wiretest.NewNode(99).UDP(wiretest.AllNodes(), 9, 9, ""))
}

func (c *tape) bytes() (file []byte) {
	for _, word := range []uint32{0xa1b2c3d4, 4<<16 | 2, 0, 0, 1 << 18, c.link} {
		file = binary.LittleEndian.AppendUint32(file, word)
	}
	return append(file, c.records...)
}

func (c *tape) text(t *testing.T) string {
	return explain(t, bytes.NewReader(c.bytes()), trace.Config{})
}

// conclusion is what the JSON lines end with.
type conclusion struct {
	Packets         int
	Skipped, Unread map[string]int
	Verdict         string
	faults          []string
}

func conclusionOf(t *testing.T, capture []byte) (c conclusion) {
	for line := range strings.Lines(explain(t, bytes.NewReader(capture), trace.Config{JSON: true})) {
		var l struct {
			Kind   string
			Detail json.RawMessage
		}
		switch require.NoError(t, json.Unmarshal([]byte(line), &l)); l.Kind {
		case "summary":
			require.NoError(t, json.Unmarshal(l.Detail, &c))
		case "diagnosis":
			var f struct {
				Fault, Advice string
				Packet        int
				Evidence      []int
			}
			require.NoError(t, json.Unmarshal(l.Detail, &f))
			require.NotEmpty(t, f.Advice)
			require.Contains(t, f.Evidence, f.Packet)
			c.faults = append(c.faults, f.Fault)
		}
	}
	return c
}

// story is a capture, and what the diagnosis must say of it. One that says
// nothing must be found healthy.
type story struct {
	tape *tape
	says string
}

// diagnoses checks that each story has the one fault, or none.
func diagnoses(t *testing.T, fault string, stories map[string]story) {
	for name, s := range stories {
		t.Run(name, func(t *testing.T) {
			_, end, _ := strings.Cut(s.tape.text(t), "\nRead ")
			if s.says == "" {
				require.Contains(t, end, "no fault is plain")
				staysHealthy(t, s.tape)
				return
			}
			inOrder(t, end, strings.Split(s.says, " … ")...)
			require.Equal(t, []string{fault}, conclusionOf(t, s.tape.bytes()).faults, end)
		})
	}
}

// staysHealthy checks that no fault comes from the way in which a capture is taken.
func staysHealthy(t *testing.T, c *tape) {
	require.Empty(t, conclusionOf(t, c.replay(2, 0).bytes()).faults, "with each packet twice")
	for snap := 68; snap <= 170; snap += 2 {
		require.Empty(t, conclusionOf(t, c.replay(1, snap).bytes()).faults, "with a snap length of %d", snap)
	}
}
