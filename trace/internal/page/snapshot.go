package page

import (
	"cmp"
	"encoding/json"
	"io"
	"slices"
	"sort"
	"time"

	"github.com/sixstack/sixstack/trace/internal/dissect"
)

// lateness is how long past its usual time a packet on a live page may still come
// before it is drawn as lost. If it comes even so, its row changes again.
const lateness = 400 * time.Millisecond

// liveJSON tells the script where it stands.
type liveJSON struct {
	// Revision is what to ask for next.
	Revision int `json:"revision"`
	// Oldest has for each class the index below which its rows are gone.
	Oldest [classes]int `json:"oldest"`
	// SamplesFrom is the time before which the samples of flows are gone.
	SamplesFrom float64 `json:"samplesFrom"`
}

// Snapshot is what has changed on a live page. It shares nothing that will change
// again, so the slow work of writing it needs no lock. It can be written once.
type Snapshot struct {
	document
	subjects []dissect.Protocol
}

// Since returns the changes to a live page after a revision: after zero, all.
func (p *Page) Since(revision int, now time.Time) *Snapshot {
	w := p.window
	p.retireLanes(now)
	for r := range w.travelling {
		if !travels(p.ends(r.route, now.Add(-lateness))) {
			w.revise(r)
		}
	}
	var rows []*Row
	for e := w.byRevision.Back(); e != nil && e.Value.(*Row).revision > revision; e = e.Prev() {
		r := e.Value.(*Row)
		p.settle(r, now)
		rows = append(rows, new(*r))
	}
	s := &Snapshot{p.document(now, Remarks{}), p.subjects}
	s.Rows, s.Flows, s.Live = rows, w.flowsOf(rows, revision), &liveJSON{Revision: w.revision}
	if p.tracksRevision > revision {
		s.Tracks = p.foretell()
	}
	for c := range w.classes {
		s.Live.Oldest[c] = w.classes[c].oldest
	}
	if w.samples.Len() > 0 {
		s.Live.SamplesFrom = w.samples.Items()[0].values[0]
	}
	return s
}

func travels(ends []end) bool {
	return slices.ContainsFunc(ends, func(e end) bool { return e.Fate == "travelling" })
}

// settle brings the ends of a packet up to date.
func (p *Page) settle(r *Row, now time.Time) {
	if r.settled || r.Kind != "packet" {
		return
	}
	r.Ends, r.settled = p.ends(r.route, now.Add(-lateness)), true
	if delete(p.window.travelling, r); travels(r.Ends) {
		p.window.travelling[r] = true
	}
}

// flowsOf returns copies of the flows that rows belong to or that have samples
// after a revision, with those samples.
func (w *window) flowsOf(rows []*Row, revision int) (flows []*flow) {
	copies := map[*flow]*flow{}
	copyOf := func(f *flow) *flow {
		if copies[f] == nil {
			copies[f] = new(*f)
			flows = append(flows, copies[f])
		}
		return copies[f]
	}
	for _, r := range rows {
		if r.TCP != nil {
			copyOf(r.TCP.flow)
			copyOf(r.TCP.back)
		}
	}
	samples := w.samples.Items()
	for _, s := range samples[sort.Search(len(samples), func(i int) bool { return samples[i].revision > revision }):] {
		f := copyOf(s.flow)
		f.Window = append(f.Window, s.values)
	}
	return flows
}

// finish orders the rows and takes their packets apart.
func (s *Snapshot) finish() {
	slices.SortFunc(s.Rows, func(a, b *Row) int { return cmp.Compare(a.Index, b.Index) })
	var table fieldTable
	for _, r := range s.Rows {
		switch {
		case r.Kind != "packet":
		case r.bare:
			r.Fields = table.intern(dissect.BarePacket(r.frame, true).Fields)
		default:
			r.Fields = table.intern(dissect.Frame(dissect.Ethernet, r.frame, true).Fields)
		}
	}
	s.Fields = table.fields
}

// WriteJSON writes the changes for the script of a live page.
func (s *Snapshot) WriteJSON(out io.Writer) error {
	s.finish()
	return json.NewEncoder(out).Encode(s.document)
}

// WritePage writes a page that stands alone.
func (s *Snapshot) WritePage(out io.Writer) error {
	s.finish()
	s.Live, s.Opens = nil, opening(s.Rows, s.subjects, nil)
	return s.write(out, "", "")
}

// WriteLive writes a page that asks for changes, with more script and style.
func (s *Snapshot) WriteLive(out io.Writer, script, style string) error {
	s.finish()
	return s.write(out, asset("live.js")+script, style)
}
