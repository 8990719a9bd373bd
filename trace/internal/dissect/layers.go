package dissect

import "fmt"

// maxLayers bounds the headers around one IPv6 packet.
const maxLayers = 32

// Some of the values of [Packet.Unread].
const (
	CutShort = "cut short"
	damaged  = "damaged"
	tooDeep  = "nested too deeply"
)

// layer reads one header, and returns what reads the next, or nil at the end.
//
// gopacket has decoders for most of these headers. They keep no offsets for a
// page to light, index past the end of a cut frame, and for 802.11 drop four
// bytes whether or not a checksum is there. So it only builds the tests' frames.
type layer func(*cursor) layer

// layers reads from next to the end of the packet.
func (c *cursor) layers(next layer) {
	for p := c.p; next != nil; {
		if p.layers++; p.layers > maxLayers {
			c.unread(tooDeep)
			return
		}
		if next = next(c); p.Problem != "" && p.Protocol == Other {
			c.unread(p.damage())
			return
		}
	}
}

// damage says why a packet with a Problem was not read to its end.
func (p *Packet) damage() string {
	if p.cut {
		return CutShort
	}
	return damaged
}

// without ends a frame that holds no IPv6.
func (c *cursor) without(kind string) layer {
	c.p.Title = kind
	return nil
}

// unread ends a frame that may hold IPv6, for all we know.
func (c *cursor) unread(reason string) layer {
	if c.p.Unread = reason; c.p.Protocol == Other {
		c.p.Title = reason
	}
	return nil
}

// via names a wrapping.
func (c *cursor) via(format string, args ...any) {
	c.p.Via = append(c.p.Via, fmt.Sprintf(format, args...))
}

// viaLink names a wrapping that makes a link of its own.
func (c *cursor) viaLink(format string, args ...any) {
	c.via(format, args...)
	c.onLink(c.p.Via[len(c.p.Via)-1])
}

// viaNetwork names a link whose number is the same in both directions.
func (c *cursor) viaNetwork(format string, args ...any) {
	c.viaLink(format, args...)
	c.p.Network += c.p.Via[len(c.p.Via)-1] + "/"
}

func (c *cursor) onLink(id string) { c.p.LinkID += id + "/" }

// between names the link that two ends make, the same in both directions.
func (c *cursor) between(a, b fmt.Stringer) {
	x, y := a.String(), b.String()
	c.onLink(min(x, y) + "-" + max(x, y))
}

// has reports whether n more bytes are there to look at.
func (c *cursor) has(name string, n int) bool {
	if n > c.left() {
		c.endsInside(name)
		return false
	}
	return true
}

// Captured dissects a frame of anybody's capture. Unlike [Frame] it looks into
// tunnels, and returns the innermost IPv6 packet. An 802.11 aggregate gives
// several packets, and any other frame one.
func Captured(link Link, frame []byte, wantFields bool) (packets []*Packet) {
	for more := true; more; {
		p := &Packet{wantFields: wantFields, intoTunnels: true, subframe: len(packets)}
		p.read(link, frame)
		packets, more = append(packets, p), p.moreSubframes
	}
	return packets
}

func (p *Packet) read(link Link, frame []byte) {
	p.DataAt = len(frame)
	c := &cursor{p: p, frame: frame, end: len(frame)}
	if c.layers(c.ofLink(link)); p.Protocol == Other && c.left() > 0 {
		c.data()
	}
}
