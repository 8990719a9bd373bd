// The driver takes long to compile, and the page is the same from every build.

//go:build linux && !race

package trace_test

import (
	"bytes"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/browser"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/trace"
)

// TestPageInABrowser leaves its pages and screenshots in the folder that
// SIXSTACK_SCREENSHOTS names, if it names one.
func TestPageInABrowser(t *testing.T) {
	t.Parallel()
	chromium := browser.Start(t)
	for name, test := range map[string]func(*tab){
		"slaac": selectFilterAndStep, "lease": timelineOfALease, "tcp": plotsOfTCP, "markup": markupStaysText,
		"large": tenThousandPackets, "explain": pageOfACapture, "empty": emptyPage, "home": futureOfAPrefix,
		"bbr": plotsOfBBR, "unpaced": plotsWithoutPacing,
	} {
		t.Run(name, func(t *testing.T) {
			b := &tab{chromium.NewTab(t)}
			test(b)
			b.CheckConsole()
		})
	}
}

type tab struct{ *browser.Tab }

func (b *tab) open(page *bytes.Buffer) {
	dir := os.Getenv("SIXSTACK_SCREENSHOTS")
	if dir == "" {
		dir = b.TempDir()
	}
	path, err := filepath.Abs(filepath.Join(dir, filepath.Base(b.Name())+".html"))
	require.NoError(b, err)
	require.NoError(b, os.WriteFile(path, page.Bytes(), 0o600))
	start := time.Now()
	b.Do(chromedp.EmulateViewport(1600, 900), chromedp.Navigate((&url.URL{Scheme: "file", Path: filepath.ToSlash(path)}).String()))
	b.Settle()
	b.Logf("%d bytes were on the screen after %v", page.Len(), time.Since(start))
}

// search takes back the "/" that the driver types even though the page took the key.
func (b *tab) search(words string) { b.Press("/" + kb.Backspace + words + kb.Enter) }

func selectFilterAndStep(b *tab) {
	b.open(&record(b.T, trace.Config{Title: "SLAAC"}, slaac).page)
	require.Equal(b, []string{"laptop", "router", "printer"}, b.Texts(".lane b"))
	all := b.Text("#count")
	require.Equal(b, "Router Advertisement", b.Text("#summary h2"), "it opens past the reports and probes")

	b.Click("#chip-mld", "")
	require.Zero(b, b.Count(".row.mld"))
	require.Contains(b, b.Text("#count"), " of "+all)

	b.Click(".label b", "Router Advertisement")
	require.Equal(b, "Router Advertisement", b.Text("#summary h2"))
	require.Contains(b, b.Text(".why"), "RFC 4861")
	b.Click(".field span", "Prefix length")
	require.Equal(b, "40", b.Text("#bytes .lit"))
	b.Press(strings.Repeat(kb.ArrowRight, 5))
	require.Equal(b, "Prefix 2001:db8::", b.Text(".field.lit span"))
	require.Equal(b, "20 01 0d b8"+strings.Repeat(" 00", 12), b.Text("#bytes .lit"))
	b.Screenshot("")

	b.search("echo")
	b.Press(kb.Home)
	require.Equal(b, []string{"Echo Request", "Echo Reply"}, b.Texts(".label b"))
	require.Equal(b, "Echo Request", b.Text("#summary h2"))
	b.Press(kb.ArrowDown + kb.ArrowDown)
	require.Equal(b, "Echo Reply", b.Text(`[aria-selected="true"] b`), "stepping stops at the end")
	require.Contains(b, b.Text("#summary"), "Received by laptop after 2 ms")
	b.Press("kr")
	require.Equal(b, "Echo Reply", b.Text(".later b"), "it is not revealed yet")

	b.Click(".lane", "router")
	require.Contains(b, b.Text("#empty:not([hidden])"), "Nothing passes")
	b.Press("r" + kb.Escape)
	require.Equal(b, all, b.Text("#count"))
	b.Press(kb.End)
	b.Screenshot("-end")
}

func timelineOfALease(b *tab) {
	b.open(&record(b.T, trace.Config{Title: "A lease's life"}, leaseLife("laptop")).page)
	require.Equal(b, []string{"T1", "T1", "T2"}, b.Texts("g:not(.cancelled) > .mark-name"))
	require.Equal(b, 1, b.Count("rect.deprecated"))
	b.Click("rect.deprecated", "")
	require.Contains(b, b.Text("#summary .where"), "at 0:3", "a click on the chart goes to that moment")
	b.Click("#chip-events", "")
	b.Press(kb.Home + "x")
	b.Click("#chip-events", "")
	require.Equal(b, "Renew", b.Text("#summary h2"))
	require.Equal(b, "Lost: it never reached router. ", b.Text("#summary .fate"))
	require.Equal(b, "✕", b.Text(`[aria-selected="true"] .stop`))
	b.Screenshot("")
}

func futureOfAPrefix(b *tab) {
	b.open(&record(b.T, trace.Config{Title: "A home network"}, home).page)
	require.Contains(b, b.Text("#chart"), "home, delegated prefix")
	require.Regexp(b, `^T1 at \S+, T2 at `, b.Text(".mark-ahead"), "the run ends long before either")
	require.Zero(b, b.Count(".mark-name"))
	b.Press(kb.End)
	b.Screenshot("")
	b.Click("#future", "")
	require.Contains(b, b.Texts(".mark-name"), "T2")
	b.Press("c")
	b.Screenshot("-future")
}

func plotsOfTCP(b *tab) {
	out := record(b.T, trace.Config{Title: "TCP under loss"}, transfer(600_000, 0.015))
	b.open(&out.page)
	lost := strings.Count(strings.Join(dataOf(b, &out.page).fates("TCP data"), " "), "lost")
	require.Positive(b, lost)
	strokes := func(class, command string) int {
		return strings.Count(browser.Eval[string](b.Tab, `document.querySelector("path.%s").getAttribute("d")`, class), command)
	}
	require.Equal(b, lost, strokes("lost", "M"))
	require.GreaterOrEqual(b, strokes("again", "M"), lost)
	require.Greater(b, strokes("window", "V"), 20)
	require.Greater(b, strokes("pacing", "V"), 20)
	require.Contains(b, b.Text(".heading"), "ssthresh")
	b.Press("x")
	b.Screenshot("")

	const y = 800
	b.Do(chromedp.DragAndDropXY(200, y, 300, y))
	require.Less(b, strokes("lost", "M"), lost/2, "a drag zooms in")
	b.Press("c")
	b.Screenshot("-zoom")
	b.Click("#unzoom", "")
	require.Equal(b, lost, strokes("lost", "M"))
	b.Press("zz")
	require.Less(b, strokes("lost", "M"), lost/2, "so does a key")
	require.Positive(b, strokes("lost", "M"), "around the selected loss")
	b.Press("Z")
	require.Equal(b, lost, strokes("lost", "M"))
}

func plotsOfBBR(b *tab) {
	b.open(&record(b.T, trace.Config{Title: "BBR"}, transferWith(tcp.Config{Congestion: tcp.NewBBR}, 2_000_000, 0.002)).page)
	require.NotContains(b, b.Text(".heading"), "ssthresh")
	require.Contains(b, b.Text("#chart > svg:last-child"), "Mbit/s")
	for _, class := range []string{"flight", "window", "pacing"} {
		height := browser.Eval[float64](b.Tab, `document.querySelector("path.%s").getBBox().height / byId("chart").clientHeight`, class)
		require.Greater(b, height, 0.2, "%s is not pressed flat", class)
	}

	b.search("wrote data")
	b.Press(kb.End)
	var rate float64
	_, err := fmt.Sscanf(b.Text(".reading"), "%f Mbit/s", &rate)
	require.NoError(b, err)
	require.InDelta(b, 20, rate, 6, "near the speed of the link")
	b.Press("t")
	require.Equal(b, 1, b.Count("path.pacing"), "the only connection stays")
	b.Screenshot("")
}

func plotsWithoutPacing(b *tab) {
	out := record(b.T, trace.Config{}, transferWith(tcp.Config{NoPacing: true}, 100_000, 0))
	b.open(&out.page)
	require.Equal(b, 2, b.Count("#chart > svg"))
	require.NotContains(b, b.Text("#chart"), "Pacing rate")

	var page bytes.Buffer
	capture := record(b.T, trace.Config{}, greetings).pcapng
	require.NoError(b, trace.Explain(&capture, trace.Config{Page: &page}))
	b.open(&page)
	b.Press("t")
	require.Equal(b, 2, b.Count("#chart > svg"))
	require.Contains(b, b.Text(".heading"), "packets do not show cwnd or pacing")
	first := b.Text("#flow :checked")
	b.Press("t")
	require.NotEqual(b, first, b.Text("#flow :checked"))
	b.Screenshot("")
}

// greetings has data in both directions of a connection.
func greetings(l *lab) {
	a, b := l.host("a", static("2001:db8::a/64")), l.host("b", static("2001:db8::b/64"))
	time.Sleep(3 * time.Second)
	listener, err := b.Listen("tcp", ":7")
	require.NoError(l, err)
	out, err := a.Dial("tcp", "[2001:db8::b]:7")
	require.NoError(l, err)
	in, err := listener.Accept()
	require.NoError(l, err)
	for _, c := range []io.WriteCloser{out, in} {
		defer c.Close()
		_, err = io.WriteString(c, "hello")
		require.NoError(l, err)
	}
	time.Sleep(time.Second)
}

func markupStaysText(b *tab) {
	const markup = `</script><img src=x onerror=alert(1)><!--{{data}}`
	out := record(b.T, trace.Config{Title: "</title>" + markup}, func(l *lab) {
		l.host(markup, sixstack.Config{})
		l.rec.Note(markup)
		time.Sleep(time.Second)
	})
	b.open(&out.page)
	assert.Equal(b, "</title>"+markup, browser.Eval[string](b.Tab, `document.title`))
	assert.Equal(b, markup, b.Text(".lane b"))
	assert.Equal(b, markup, b.Text(".caption"))
	assert.Zero(b, b.Count("img"))

	var page bytes.Buffer
	require.NoError(b, trace.Explain(solicitFrom(b.T, markup), trace.Config{Page: &page}))
	b.open(&page)
	assert.Equal(b, markup, b.Text(".lane b"))
	assert.Contains(b, b.Text(".label"), markup)
	assert.Contains(b, b.Text("#fields"), markup)
	assert.Zero(b, b.Count("img"))
}

func tenThousandPackets(b *tab) {
	page := &record(b.T, trace.Config{Title: "A long transfer"}, transfer(9_500_000, 0.002)).page
	b.open(page)
	require.Regexp(b, `^1\d,\d\d\d packets$`, b.Text("#count"))
	b.Press(kb.End)
	require.Equal(b, fmt.Sprintf("row-%d", len(dataOf(b, page).Rows)-1), browser.Eval[string](b.Tab, `document.querySelector('[aria-selected="true"]').id`))
	require.Less(b, b.Count("*"), 1500, "only what is on the screen is in the document")
	b.Logf("%s; milliseconds until the next frame: %v", b.Text("#count"), browser.Eval[map[string]float64](b.Tab, `(async () => {
		const time = async (times, work) => {
			const start = performance.now();
			for (let i = 0; i < times; i++) work(), await new Promise(requestAnimationFrame);
			return Math.round((performance.now() - start) / times);
		};
		const search = () => (filter.words = ["again"], applyFilter());
		return {step: await time(20, () => step(-1)), charts: await time(3, drawCharts), search: await time(1, search)};
	})()`))
	b.Press(kb.Escape)
	b.search("lost")
	require.Regexp(b, `^[1-9]\d? of `, b.Text("#count"))
	b.Screenshot("")
}

func pageOfACapture(b *tab) {
	var page bytes.Buffer
	capture := record(b.T, trace.Config{}, leaseLife("laptop")).pcapng
	capture.Truncate(capture.Len() - 5)
	require.Error(b, trace.Explain(&capture, trace.Config{Page: &page, Title: "lease.pcapng"}))
	b.open(&page)
	require.Contains(b, b.Text("#notices"), "Diagnosis: Nobody answered a Renew")
	require.Contains(b, b.Text("#notices"), "the capture is cut off")
	require.Equal(b, []string{"T1", "T1", "T2"}, b.Texts("g:not(.cancelled) > .mark-name"))
	b.Click("#notices button", "")
	require.Equal(b, "Renew", b.Text("#summary h2"))
	b.Do(chromedp.EmulateViewport(1280, 720))
	b.Settle()
	b.Screenshot("")
}

func emptyPage(b *tab) {
	b.open(&record(b.T, trace.Config{}, func(*lab) {}).page)
	b.Press("jkxcrt" + kb.End + kb.ArrowRight + "?")
	require.Equal(b, "There is no IPv6 packet to show.", b.Text("#empty"))
	require.Equal(b, 1, b.Count("#help[open]"))
	b.Screenshot("")
}
