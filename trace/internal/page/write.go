package page

import (
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"html"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/sixstack/sixstack/trace/internal/diagnose"
	"github.com/sixstack/sixstack/trace/internal/dissect"
	"github.com/sixstack/sixstack/trace/internal/plain"
)

//go:embed web
var web embed.FS

// scripts run in this order, as one script.
var scripts = []string{"common.js", "sequence.js", "inspector.js", "chart.js", "timeline.js", "tcp.js", "main.js"}

// document is the page's data.
type document struct {
	Version  int                `json:"version"`
	Title    string             `json:"title"`
	Start    string             `json:"start"`
	End      float64            `json:"end"`
	Notices  []string           `json:"notices"`
	Findings []diagnose.Finding `json:"findings"`
	Lanes    []laneJSON         `json:"lanes"`
	Rows     []*Row             `json:"rows"`
	Fields   []field            `json:"fields"`
	Tracks   []*track           `json:"tracks"`
	Flows    []*flow            `json:"flows"`
}

// Write finishes the page. closed is when the run ended.
func (p *Page) Write(out io.Writer, closed time.Time, remarks Remarks) error {
	// Marshal escapes "<", so that no text can end the script element.
	data, err := json.Marshal(p.document(closed, remarks))
	if err != nil {
		return err
	}
	style, script := asset("page.css"), "\"use strict\";\n"
	for _, name := range scripts {
		script += asset(name)
	}
	_, err = strings.NewReplacer(
		"{{title}}", html.EscapeString(plain.Text(p.title)),
		"{{policy}}", fmt.Sprintf("default-src 'none'; img-src data:; style-src %s; script-src %s", digest(style), digest(script)),
		"{{style}}", style, "{{script}}", script, "{{data}}", string(data),
	).WriteString(out, asset("page.html"))
	return err
}

// asset has the line ends that a browser computes the digest over, also after a
// checkout on Windows.
func asset(name string) string {
	b, _ := web.ReadFile("web/" + name) // the tests load every one
	return strings.ReplaceAll(string(b), "\r\n", "\n")
}

func digest(s string) string {
	sum := sha256.Sum256([]byte(s))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

func (p *Page) document(closed time.Time, remarks Remarks) document {
	for _, r := range p.rows {
		if r.Kind == "packet" {
			r.Ends = p.ends(r.route, closed)
		}
	}
	p.foretell()
	d := document{
		Version: 1, Title: plain.Text(p.title), Findings: remarks.Findings,
		Rows: p.rows, Fields: p.fields, Tracks: p.tracks, Flows: p.flows.flows,
	}
	if len(p.rows) > 0 {
		if !p.Full() && closed.After(p.end) {
			p.end = closed
		}
		d.Start, d.End = p.start.UTC().Format(time.DateTime)+" UTC", p.since(p.end)
	}
	for _, notice := range slices.Concat(p.limits(), remarks.Notices) {
		d.Notices = append(d.Notices, plain.Text(notice))
	}
	for _, l := range p.lanes {
		d.Lanes = append(d.Lanes, l.describe())
	}
	return d
}

// limits says what was left out.
func (p *Page) limits() (notices []string) {
	if left := p.leftOut; left.packets+left.events > 0 {
		notices = append(notices, fmt.Sprintf(
			"The page is full and ends after %s. It leaves out the %s and %s that came later; the narration and the capture have no such limit.",
			dissect.Count(p.packets, "packet"), dissect.Count(left.packets, "packet"), dissect.Count(left.events, "event")))
	}
	if len(p.lanes) > maxLanes {
		notices = append(notices, fmt.Sprintf("Nodes after the first %d share the last lane.", maxLanes))
	}
	if p.tracksAbove {
		notices = append(notices, fmt.Sprintf("The timeline has only the first %d addresses.", maxTracks))
	}
	if p.samples == maxSamples {
		notices = append(notices, fmt.Sprintf("The plot has only the first %d changes of congestion windows and pacing rates.", maxSamples))
	}
	return notices
}
