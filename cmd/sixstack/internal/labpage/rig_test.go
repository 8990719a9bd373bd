//go:build linux && !race

package labpage_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/lab"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/labpage"
	"github.com/sixstack/sixstack/internal/testkit/browser"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
	"github.com/sixstack/sixstack/trace"
)

// bench is a real lab with its page.
type bench struct {
	*lab.Lab
	recorder *trace.Recorder
	server   *labpage.Server
	// These hold up the page's actions, and the answers to its questions.
	actions, states delay
}

// Do waits before it acts.
func (b *bench) Do(ctx context.Context, a lab.Action) error {
	b.actions.pass()
	return b.Lab.Do(ctx, a)
}

// State waits after it has looked.
func (b *bench) State() lab.State {
	defer b.states.pass()
	return b.Lab.State()
}

// delay holds up one request at a time, as a slow tunnel might.
type delay struct{ next atomic.Pointer[chan struct{}] }

func (d *delay) pass() {
	if gate := d.next.Swap(nil); gate != nil {
		<-*gate
	}
}

// hold stops the next request that comes, until release.
func (s *student) hold(d *delay, cause func()) (release func()) {
	s.Helper()
	gate := make(chan struct{})
	release = sync.OnceFunc(func() { close(gate) })
	s.Cleanup(release)
	d.next.Store(&gate)
	cause()
	s.await("a request to come", func() bool { return d.next.Load() == nil })
	return release
}

func newBench(t *testing.T) *bench {
	recorder := liveRecorder(t)
	network, err := lab.New(recorder, lab.Config{})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, network.Close()) })
	b := &bench{Lab: network, recorder: recorder}
	b.server = serve(t, recorder, b)
	return b
}

func (b *bench) waitReady(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), netlab.Patience)
	defer cancel()
	require.NoError(t, b.WaitReady(ctx))
}

// node returns the zero value if there is none.
func (b *bench) node(name string) lab.Node {
	nodes := append(b.Lab.State().Nodes, lab.Node{Name: name})
	return nodes[slices.IndexFunc(nodes, func(n lab.Node) bool { return n.Name == name })]
}

// student is a tab with a lab's page.
type student struct {
	*browser.Tab
	*bench
}

func (s *student) open(url string, width, height int64) {
	s.Tab.Do(chromedp.EmulateViewport(width, height), chromedp.Navigate(url))
	s.sees("#picture", "laptop")
}

func (s *student) await(what string, holds func() bool) {
	s.Helper()
	for deadline := time.Now().Add(netlab.Patience); !holds(); time.Sleep(30 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.Screenshot("-failed")
			s.Logf("the rows in view: %q", s.Texts(".row"))
			s.Fatalf("the page shows the error %q, and this is still not true: %s", s.Text(".error"), what)
		}
	}
}

// holds waits until a condition of the page's script is true.
func (s *student) holds(format string, args ...any) {
	s.Helper()
	s.await(fmt.Sprintf(format, args...), func() bool { return browser.Eval[bool](s.Tab, "Boolean("+format+")", args...) })
}

func (s *student) sees(selector, text string) {
	s.Helper()
	s.await(fmt.Sprintf("%s shows %q", selector, text), func() bool { return strings.Contains(s.Text(selector), text) })
}

// follows waits for a row under the last caption that has some text. It looks at
// the row's lane, title, details, and whether it was lost.
func (s *student) follows(caption, row string) {
	s.Helper()
	s.holds(`(() => {
		const at = sequence.rows.findLastIndex((row) => row.kind === "note" && row.title.includes(%q));
		const words = (row) => [hasLane(row) && laneName(row.lane), row.title, row.details?.join(", "), row.lost && "lost"].filter(Boolean).join(" ");
		return at >= 0 && sequence.rows.slice(at + 1).some((row) => new RegExp(%q).test(words(row)));
	})()`, caption, row)
}

// has waits for a row with a title, which may be out of view by now.
func (s *student) has(title string) {
	s.Helper()
	s.holds(`sequence.rows.some((row) => row.title.includes(%q))`, title)
}

// choose clicks on a node or a link of the picture.
func (s *student) choose(name string) {
	s.Helper()
	s.sees("#picture", name)
	s.Click("#picture button", name)
	s.sees("#tab-part", name)
}

// fill types over an input of a form.
func (s *student) fill(form, name, text string) {
	selector := fmt.Sprintf(`form[name=%q] [name=%q]`, form, name)
	s.Click(selector, "")
	browser.Eval[bool](s.Tab, `document.activeElement.select(), true`)
	s.Press(kb.Backspace + text)
}

// pick steps to the option that begins with a text. Typing that would depend on
// the time between the keys.
func (s *student) pick(form, name, text string) {
	s.Helper()
	at := browser.Eval[int](s.Tab, `{
		const list = document.querySelector('form[name=%q] [name=%q]');
		list.focus();
		[...list.options].findIndex((option) => option.text.startsWith(%q));
	}`, form, name, text)
	require.NotEqual(s, -1, at, "%s offers no %s", name, text)
	s.Press(kb.Home + strings.Repeat(kb.ArrowDown, at))
}

// push clicks on a button of the controls.
func (s *student) push(text string) {
	s.Helper()
	s.sees(".controls button", text)
	s.Click(".controls button", text)
}
