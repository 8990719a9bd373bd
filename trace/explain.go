package trace

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/sixstack/sixstack/trace/internal/capfile"
	"github.com/sixstack/sixstack/trace/internal/diagnose"
	"github.com/sixstack/sixstack/trace/internal/dissect"
	"github.com/sixstack/sixstack/trace/internal/page"
)

// Explain narrates a capture, draws its page, and ends with a diagnosis where
// one is plain. It reads pcap and pcapng, with or without gzip, and finds IPv6 on
// Ethernet, PPP, 802.11, raw, loopback and Linux cooked links, inside VLANs, MPLS
// and tunnels. It counts what is not IPv6 apart from what it cannot read, and
// calls a capture healthy only if it could read all of it.
//
// It narrates each packet as it reads it, and its memory does not grow with the
// capture. If that is cut off or damaged, Explain finishes its outputs with what
// came before, and then returns the error. If it is no capture at all, nothing
// is written. cfg.Pcapng must be nil.
func Explain(capture io.Reader, cfg Config) error {
	if err := cfg.Validate(); err != nil {
		return err
	}
	if cfg.Pcapng != nil {
		return errors.New("a capture is explained, not copied; leave Config.Pcapng nil")
	}
	e := &explainer{
		out:         bufio.NewWriter(cmp.Or(cfg.Narration, io.Discard)),
		connections: newConnections(), doctor: diagnose.New(), summary: summary{Skipped: tally{}, Unread: tally{}},
	}
	e.narrator = newNarrator(e.out, cfg, time.Time{})
	if cfg.Page != nil {
		e.page = page.New(cfg.Title, cfg.Protocols...)
	}
	file, err := capfile.NewReader(flushFirst{capture, e.out})
	if err != nil {
		return err
	}
	err = e.read(file)
	if failed := e.out.Flush(); failed != nil {
		return failed
	}
	return errors.Join(err, e.finish(cfg.Page, err))
}

// flushFirst shows what has been narrated before it waits for a live capture.
type flushFirst struct {
	in  io.Reader
	out *bufio.Writer
}

func (f flushFirst) Read(b []byte) (int, error) {
	if err := f.out.Flush(); err != nil {
		return 0, err
	}
	return f.in.Read(b)
}

type explainer struct {
	out         *bufio.Writer
	narrator    *narrator
	page        *page.Page // nil if not wanted
	connections connections
	doctor      *diagnose.Doctor
	summary     summary
	last        time.Time
}

func (e *explainer) read(file *capfile.Reader) error {
	for {
		p, err := file.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return fmt.Errorf("after %s: %w", dissect.Count(e.summary.Packets, "packet"), err)
		}
		e.explain(p, file.Interface(p), file.Ours())
	}
}

func (e *explainer) explain(p capfile.Packet, on capfile.Interface, recorded bool) {
	if e.summary.Packets++; e.summary.Packets == 1 {
		e.narrator.start = p.Time
		if e.page != nil {
			e.page.Start(p.Time)
		}
	}
	e.last = p.Time
	packets := dissect.Captured(on.Link, p.Data, e.page != nil && !e.page.Full())
	e.summary.count(packets, p.Missing > 0)
	for _, inner := range packets {
		e.doctor.See(diagnose.Sighting{Packet: inner, Number: e.summary.Packets, Time: p.Time, Interface: p.Interface, Recorded: recorded})
		if inner.Protocol != dissect.Other {
			e.narrate(page.Packet{Packet: inner, Number: e.summary.Packets, Time: p.Time, Frame: p.Data}, p, on)
		}
	}
}

func (e *explainer) narrate(k page.Packet, p capfile.Packet, on capfile.Interface) {
	k.Stream = e.connections.place(k.Packet)
	if len(k.Via) > 0 {
		k.Details = append(k.Details, "in "+strings.Join(k.Via, " / "))
	}
	var ours bool
	if k.Why, ours = whyIn(p.Comment, k.Purpose); ours && p.Direction == capfile.Outbound {
		k.Sender, _, _ = strings.Cut(on.Name, "/")
	}
	if e.narrator.wants(k.Protocol) {
		l := packetLine(k, k.Src.String(), page.GroupName(k.Dst))
		l.Interface, l.who = on.Name, fmt.Sprintf("#%d %s", k.Number, l.who)
		e.narrator.say(l)
	}
	if e.page != nil {
		e.page.AddPacket(k)
	}
}

// whyIn returns the reason in a comment that a [Recorder] wrote. Anybody else's
// comment is added to the packet's purpose.
func whyIn(comment, purpose string) (why string, ours bool) {
	const most = 500
	if _, rest, found := strings.Cut(comment, "\n"+commentWhy); found {
		why, _, _ = strings.Cut(rest, "\n")
		return strings.Clone(why[:min(len(why), most)]), true
	}
	if comment == "" {
		return purpose, false
	}
	return strings.TrimPrefix(fmt.Sprintf("%s; comment %q", purpose, comment[:min(len(comment), most)]), "; "), false
}

// finish writes the count, the diagnosis and the page.
func (e *explainer) finish(pageOut io.Writer, stopped error) error {
	remarks := page.Remarks{Findings: e.doctor.Findings()}
	if stopped != nil {
		e.summary.Error = stopped.Error()
		remarks.Notices = append(remarks.Notices, "Reading stopped "+e.summary.Error+".")
	}
	e.summary.judge(len(remarks.Findings))
	if len(e.summary.Skipped) > 0 || len(e.summary.Unread) > 0 {
		remarks.Notices = append(remarks.Notices, e.summary.String())
	}
	if len(e.summary.Unread) > 0 {
		remarks.Notices = append(remarks.Notices, e.summary.verdict())
	}
	e.conclude(remarks.Findings)
	if err := e.out.Flush(); err != nil || e.page == nil {
		return err
	}
	return e.page.Write(pageOut, e.last, remarks)
}

func (e *explainer) conclude(findings []diagnose.Finding) {
	n := e.narrator
	if n.cfg.JSON {
		n.say(line{Time: e.last, Kind: kindSummary, Message: e.summary.String(), Detail: e.summary})
		for _, f := range findings {
			n.say(line{Time: e.last, Kind: kindDiagnosis, Message: f.Text, Detail: finding{f}})
		}
		return
	}
	fmt.Fprintf(e.out, "\n%s\n", e.summary)
	for _, f := range findings {
		fmt.Fprintf(e.out, "%s %s %s\n  %s\n", n.paint(bold+";"+red, "Diagnosis:"), n.paint("", f.Text), see(f.Evidence), f.Advice)
	}
	if verdict := e.summary.verdict(); verdict != "" {
		fmt.Fprintln(e.out, verdict)
	}
}

// see points to the evidence.
func see(packets []int) string {
	text := fmt.Sprintf("See packet %d", packets[0])
	for i, n := range packets[1:] {
		switch i {
		case 0:
			text += fmt.Sprintf(", then %d", n)
		case len(packets) - 2:
			text += fmt.Sprintf(" and %d", n)
		default:
			text += fmt.Sprintf(", %d", n)
		}
	}
	return text + "."
}

// finding is a [diagnose.Finding] as the Detail of a line.
type finding struct{ diagnose.Finding }

func (finding) Kind() string     { return kindDiagnosis }
func (f finding) String() string { return f.Text }
