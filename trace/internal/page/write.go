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
var scripts = []string{"common.js", "run.js", "sequence.js", "inspector.js", "chart.js", "timeline.js", "tcp.js", "charts.js", "main.js"}

// document is the page's data, or for a live page what has changed in it.
type document struct {
	Version  int                `json:"version"`
	Title    string             `json:"title"`
	Start    string             `json:"start"`
	End      float64            `json:"end"`
	Opens    int                `json:"opens,omitzero"` // the number of the packet to select
	Notices  []string           `json:"notices"`
	Findings []diagnose.Finding `json:"findings"`
	Lanes    []laneJSON         `json:"lanes"`
	Rows     []*Row             `json:"rows"`
	Fields   []field            `json:"fields"`
	Tracks   []track            `json:"tracks"` // null if unchanged
	Flows    []*flow            `json:"flows"`
	Live     *liveJSON          `json:"live,omitzero"`
}

// Write finishes the page. closed is when the run ended.
func (p *Page) Write(out io.Writer, closed time.Time, remarks Remarks) error {
	if p.window != nil {
		return p.Since(0, closed).WritePage(out)
	}
	for _, r := range p.rows {
		if r.Kind == "packet" {
			r.Ends = p.ends(r.route, closed)
		}
	}
	d := p.document(closed, remarks)
	d.Rows, d.Fields, d.Tracks, d.Flows = p.rows, p.fields.fields, p.foretell(), p.flows.flows
	d.Opens = opening(p.rows, p.subjects, remarks.Findings)
	return d.write(out, "", "")
}

// write makes the page, with more script and style after its own.
func (d document) write(out io.Writer, script, style string) error {
	// Marshal escapes "<", so that no text can end the script element.
	data, err := json.Marshal(d)
	if err != nil {
		return err
	}
	own := "\"use strict\";\n"
	for _, name := range scripts {
		own += asset(name)
	}
	script, style = lineFeeds(own+script), lineFeeds(asset("page.css")+style)
	policy := fmt.Sprintf("default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:; style-src %s; script-src %s", digest(style), digest(script))
	if d.Live != nil {
		policy += "; connect-src 'self'"
	}
	_, err = strings.NewReplacer(
		"{{title}}", html.EscapeString(d.Title), "{{policy}}", policy,
		"{{style}}", style, "{{script}}", script, "{{data}}", string(data),
	).WriteString(out, asset("page.html"))
	return err
}

func asset(name string) string {
	b, _ := web.ReadFile("web/" + name) // the tests load every one
	return string(b)
}

// lineFeeds gives the line ends that a browser computes the digest over, also
// after a checkout on Windows.
func lineFeeds(s string) string { return strings.ReplaceAll(s, "\r\n", "\n") }

func digest(s string) string {
	sum := sha256.Sum256([]byte(s))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

// document returns what is small enough to be given whole each time.
func (p *Page) document(now time.Time, remarks Remarks) document {
	d := document{Version: 1, Title: plain.Text(p.title), Findings: remarks.Findings}
	if len(p.rows) > 0 || p.window != nil {
		if !p.Full() && now.After(p.end) {
			p.end = now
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
	if p.window != nil {
		notices = p.Losses()
	} else if left := p.leftOut; left.packets+left.events > 0 {
		notices = append(notices, fmt.Sprintf(
			"The page is full and ends after %s. It leaves out the %s and %s that came later; the narration and the capture have no such limit.",
			dissect.Count(p.packets, "packet"), dissect.Count(left.packets, "packet"), dissect.Count(left.events, "event")))
	}
	if p.others != nil {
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
