package trace

import (
	"cmp"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/trace/internal/page"
)

// keptLine is what a capture needs of a row of a live page.
type keptLine struct {
	line  line
	port  *port // nil unless it is a packet
	frame stack.Captured
}

func (r *Recorder) keep(row *page.Row, k keptLine) {
	if r.kept != nil && row != nil {
		k.frame.Data = row.Frame()
		r.kept[row] = k
	}
}

// Handler serves the sequence page as it grows, for a recorder with [Config.Live]:
//
//	/                the page, which passes its own query on to the others
//	/changes?since=  what the page asks for, several times a second
//	/page.html       what is kept, as a page that stands alone
//	/capture.pcapng  what is kept, as a capture
//
// No packet waits for a browser, and nothing is remembered about one. The handler
// shows every packet to whoever asks, so guard it.
//
// script and style, which may be empty, follow the live page's own. What they
// find in that page may change from one release to the next.
func (r *Recorder) Handler(script, style string) http.Handler {
	mux := http.NewServeMux()
	// A write fails when the browser has gone, and then there is nobody to tell.
	handle := func(pattern, contentType string, write func(io.Writer, *http.Request) error) {
		mux.HandleFunc("GET "+pattern, func(w http.ResponseWriter, request *http.Request) {
			if r.kept == nil {
				http.Error(w, "the recorder keeps nothing to show; set trace.Config.Live", http.StatusNotFound)
				return
			}
			w.Header().Set("Content-Type", contentType)
			w.Header().Set("Cache-Control", "no-store")
			_ = write(w, request)
		})
	}
	const html = "text/html; charset=utf-8"
	handle("/{$}", html, func(w io.Writer, _ *http.Request) error { return r.since(0).WriteLive(w, script, style) })
	handle("/page.html", html, func(w io.Writer, _ *http.Request) error { return r.since(0).WritePage(w) })
	handle("/capture.pcapng", "application/x-pcapng", func(w io.Writer, _ *http.Request) error { return r.writeKept(w) })
	handle("/changes", "application/json", func(w io.Writer, request *http.Request) error {
		revision, _ := strconv.Atoi(request.URL.Query().Get("since")) // without one, everything
		return r.since(revision).WriteJSON(w)
	})
	return mux
}

func (r *Recorder) since(revision int) *page.Snapshot {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.page.Since(revision, time.Now())
}

// writeKept writes the live page's packets as a capture. The first comment says
// what is missing.
func (r *Recorder) writeKept(out io.Writer) error {
	c := newCapture(out)
	for _, k := range r.keptLines() {
		if k.port == nil {
			c.remember(k.line)
		} else {
			c.write(k.port, k.frame, k.line)
		}
	}
	c.spool.flush()
	return c.spool.close("packet")
}

func (r *Recorder) keptLines() (lines []keptLine) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, notice := range r.page.Losses() {
		lines = append(lines, keptLine{line: line{Message: notice}})
	}
	for _, row := range slices.SortedFunc(maps.Keys(r.kept), func(a, b *page.Row) int { return cmp.Compare(a.Index, b.Index) }) {
		lines = append(lines, r.kept[row])
	}
	return lines
}
