package trace

import (
	"io"
	"strings"

	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/trace/internal/capfile"
	"github.com/sixstack/sixstack/trace/internal/dissect"
	"github.com/sixstack/sixstack/trace/internal/plain"
)

// A comment is what the packet is, then why it was sent, then what was decided
// since the packet before it.
const (
	commentWhy    = "Why: "
	commentBefore = "Before it: "
	maxBefore     = 32
)

// capture writes pcapng with the narration in its comments.
type capture struct {
	spool      *spool
	writer     *capfile.Writer // it cannot fail, since a spool does not
	interfaces map[*port]int
	before     []string
}

func newCapture(out io.Writer) *capture {
	c := &capture{spool: &spool{out: out}, interfaces: map[*port]int{}}
	c.writer, _ = capfile.NewWriter(c.spool)
	return c
}

// remember keeps a decision for the next packet's comment.
func (c *capture) remember(l line) {
	switch text := l.who + prefixed(": ", l.Message); {
	case len(c.before) < maxBefore:
		c.before = append(c.before, commentBefore+plain.Text(strings.TrimPrefix(text, ": ")))
	case len(c.before) == maxBefore:
		c.before = append(c.before, commentBefore+"and more")
	}
}

func (c *capture) write(p *port, f stack.Captured, l line) {
	before := c.before
	c.before = c.before[:0]
	ok, missed := c.spool.admit()
	if !ok {
		return
	}
	id, known := c.interfaces[p]
	if !known {
		name := p.node.name
		if p.name != name {
			name += "/" + p.name
		}
		id, _ = c.writer.AddInterface(plain.Text(name), linkOf(f))
		c.interfaces[p] = id
	}
	d := l.Detail.(packetDetail)
	comment := []string{plain.Text(l.who + ": " + d.what())}
	if d.Why != "" {
		comment = append(comment, commentWhy+plain.Text(d.Why))
	}
	if missed > 0 {
		comment = append(comment, commentBefore+"the reader fell behind, and missed "+dissect.Count(missed, "packet"))
	}
	direction := capfile.Inbound
	if f.Outbound {
		direction = capfile.Outbound
	}
	_ = c.writer.WritePacket(capfile.Packet{
		Interface: id, Time: f.Time, Direction: direction, Data: f.Data, Comment: strings.Join(append(comment, before...), "\n"),
	})
}
