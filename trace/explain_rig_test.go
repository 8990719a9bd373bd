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
	snap    int // zero keeps whole frames
	vlan    byte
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
		if c.vlan != 0 {
			f = slices.Insert(f, 12, 0x81, 0, 0, c.vlan)
		}
		c.add(f)
	}
	return c
}

func (c *tape) onVLAN(id byte) *tape {
	c.vlan = id
	return c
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
				return
			}
			inOrder(t, end, strings.Split(s.says, " … ")...)
			require.Equal(t, []string{fault}, conclusionOf(t, s.tape.bytes()).faults, end)
		})
	}
}
