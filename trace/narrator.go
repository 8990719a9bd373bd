package trace

import (
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/trace/internal/dissect"
	"github.com/sixstack/sixstack/trace/internal/page"
	"github.com/sixstack/sixstack/trace/internal/plain"
)

// The kinds of line that are not those of events.
const (
	kindPacket    = "packet"
	kindNote      = "note"
	kindSummary   = "summary"
	kindDiagnosis = "diagnosis"
)

// line is one line of narration. As JSON it extends that of a [stack.Event].
type line struct {
	Time      time.Time        `json:"time"`
	Node      string           `json:"node,omitzero"`
	Interface string           `json:"interface,omitzero"`
	Kind      string           `json:"kind"`
	Protocol  dissect.Protocol `json:"protocol,omitzero"`
	Message   string           `json:"message"`
	Detail    stack.Detail     `json:"detail,omitzero"`

	who string // the node, or a packet's two ends
}

// packetDetail is the Detail of a packet's line.
type packetDetail struct {
	Number  int        `json:"number"`
	From    string     `json:"from"`
	To      string     `json:"to"`
	Src     netip.Addr `json:"src"`
	Dst     netip.Addr `json:"dst"`
	Length  int        `json:"length"`
	Title   string     `json:"title"`
	Details []string   `json:"details,omitzero"`
	Problem string     `json:"problem,omitzero"`
	Why     string     `json:"why,omitzero"`
}

func (packetDetail) Kind() string { return kindPacket }

func (d packetDetail) String() string { return d.what() + prefixed(" — ", d.Why) }

func (d packetDetail) what() string {
	return d.Title + prefixed(": ", strings.Join(d.Details, ", ")) + prefixed("; damaged: ", d.Problem)
}

func prefixed(prefix, s string) string {
	if s == "" {
		return ""
	}
	return prefix + s
}

func packetLine(k page.Packet, from, to string) line {
	if !k.Src.IsValid() {
		from, to = k.SrcMAC.String(), k.DstMAC.String()
	}
	d := packetDetail{k.Number, from, to, k.Src, k.Dst, len(k.Frame), k.Title, k.Details, k.Problem, k.Why}
	return line{Time: k.Time, Kind: kindPacket, Protocol: k.Protocol, Message: d.String(), Detail: d, who: from + " → " + to}
}

// narrator formats lines. Its writer keeps any error.
type narrator struct {
	out    io.Writer
	cfg    Config
	start  time.Time
	colour bool
	width  int // of the column of names, which only grows
}

func newNarrator(out io.Writer, cfg Config, start time.Time) *narrator {
	return &narrator{out: out, cfg: cfg, start: start, colour: showsColour(cfg.Narration), width: 24}
}

func showsColour(w io.Writer) bool {
	file, ok := w.(*os.File)
	oldConsole := runtime.GOOS == "windows" && os.Getenv("WT_SESSION") == ""
	if !ok || oldConsole || os.Getenv("NO_COLOR") != "" || os.Getenv("TERM") == "dumb" {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}

func (n *narrator) wants(p dissect.Protocol) bool {
	return len(n.cfg.Protocols) == 0 || p == dissect.Other || slices.Contains(n.cfg.Protocols, string(p))
}

// The parameters of the terminal's "select graphic rendition".
const (
	bold = "1"
	dim  = "2"
	red  = "31"
)

var colours = map[dissect.Protocol]string{
	dissect.ND: "34", dissect.DHCPv6: "35", dissect.TCP: "32", dissect.DNS: "33", dissect.ICMPv6: "36", dissect.MLD: dim,
}

// paint is the way by which all text reaches a terminal.
func (n *narrator) paint(style, text string) string {
	if text = plain.Text(text); !n.colour || style == "" || text == "" {
		return text
	}
	return "\x1b[" + style + "m" + text + "\x1b[0m"
}

func (n *narrator) say(l line) {
	if n.cfg.JSON {
		n.sayJSON(l)
		return
	}
	text := n.paint(dim, n.stamp(l.Time)) + " "
	if l.Kind == kindNote && l.who == "" {
		fmt.Fprintln(n.out, text+n.paint(bold, "== "+l.Message))
		return
	}
	const widest = 40
	length := utf8.RuneCountInString(l.who)
	n.width = max(n.width, min(length, widest))
	text += n.paint(colours[l.Protocol], fmt.Sprintf("%-6s", l.Protocol)) + " " + n.paint("", l.who) + strings.Repeat(" ", max(n.width-length, 0)+2)
	switch d := l.Detail.(type) {
	case packetDetail:
		text += n.paint(bold, d.Title) + n.paint("", strings.TrimPrefix(d.what(), d.Title)) + n.paint(dim, prefixed(" — ", d.Why))
	case stack.DropEvent:
		text += n.paint(red, l.Message)
	default:
		text += n.paint("", l.Message)
	}
	fmt.Fprintln(n.out, text)
}

func (n *narrator) sayJSON(l line) {
	l.Message = plain.Text(l.Message)
	b, err := json.Marshal(l)
	if err != nil { // a Detail of the user's own
		l.Detail = nil
		b, _ = json.Marshal(l)
	}
	// JSON leaves some control characters bare, and its reader may be a terminal.
	fmt.Fprintln(n.out, plain.JSON(string(b)))
}

// stamp gives the time since the start as seconds, or with minutes and hours.
func (n *narrator) stamp(t time.Time) string {
	if n.cfg.TimeOfDay {
		return t.Format("15:04:05.000")
	}
	since, sign := t.Sub(n.start), ""
	if since < 0 { // a capture need not be in order
		since, sign = since.Abs(), "-"
	}
	ms := since.Milliseconds()
	text := fmt.Sprintf("%d.%03d", ms/1000, ms%1000)
	if since >= time.Minute {
		text = fmt.Sprintf("%d:%02d:%02d.%03d", ms/3600_000, ms/60_000%60, ms/1000%60, ms%1000)
	}
	return fmt.Sprintf("%11s", sign+text)
}
