// The driver takes long to compile, and the page is the same from every build.

//go:build linux && !race

package trace_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/trace"
)

// TestPageInABrowser leaves its pages and screenshots in the folder that
// SIXSTACK_SCREENSHOTS names, if it names one.
func TestPageInABrowser(t *testing.T) {
	t.Parallel()
	browser := startBrowser(t)
	for name, test := range map[string]func(*tab){
		"slaac": selectFilterAndStep, "lease": timelineOfALease, "tcp": plotsOfTCP, "markup": markupStaysText,
		"large": tenThousandPackets, "explain": pageOfACapture, "empty": emptyPage, "home": futureOfAPrefix,
		"bbr": plotsOfBBR, "unpaced": plotsWithoutPacing,
	} {
		t.Run(name, func(t *testing.T) {
			ctx, cancel := chromedp.NewContext(browser)
			defer cancel()
			console, b := chromedp.Console(ctx), &tab{t, ctx}
			test(b)
			// The console keeps order, so whatever went wrong comes before this.
			eval[bool](b, `console.log("the end"), true`)
			for message, err := range console {
				require.NoError(t, err)
				require.Equal(t, "the end", message.Text)
				break
			}
		})
	}
}

func startBrowser(t *testing.T) context.Context {
	path, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip("chromium is not installed; .ci/run lists the packages")
	}
	options := []chromedp.ExecAllocatorOption{chromedp.ExecPath(path), chromedp.WSURLReadTimeout(time.Minute)}
	for flag := range strings.FieldsSeq(`headless disable-gpu disable-quic no-first-run disable-background-networking
		disable-component-update disable-sync disable-extensions disable-dev-shm-usage`) {
		options = append(options, chromedp.Flag(flag, true))
	}
	options = append(options, chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND"))
	ctx, cancel := context.WithTimeout(context.Background(), 4*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	failure := chromedp.Do(ctx)
	if failure != nil && strings.Contains(failure.Error(), "No usable sandbox") {
		t.Skip("Chromium has no usable sandbox for this user, as in some containers")
	}
	require.NoError(t, failure)
	return ctx
}

type tab struct {
	*testing.T
	ctx context.Context
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	require.NoError(b, chromedp.Do(b.ctx, steps...))
}

func eval[T any](b *tab, format string, args ...any) T {
	b.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](fmt.Sprintf(format, args...), chromedp.EvalAwaitPromise))
	require.NoError(b, err)
	return value
}

// settle waits until what was done has been drawn.
func (b *tab) settle() {
	eval[bool](b, `new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(() => done(true))))`)
}

func (b *tab) open(page *bytes.Buffer) {
	dir := os.Getenv("SIXSTACK_SCREENSHOTS")
	if dir == "" {
		dir = b.TempDir()
	}
	path, err := filepath.Abs(filepath.Join(dir, filepath.Base(b.Name())+".html"))
	require.NoError(b, err)
	require.NoError(b, os.WriteFile(path, page.Bytes(), 0o600))
	start := time.Now()
	b.do(chromedp.EmulateViewport(1600, 900), chromedp.Navigate((&url.URL{Scheme: "file", Path: filepath.ToSlash(path)}).String()))
	b.settle()
	b.Logf("%d bytes were on the screen after %v", page.Len(), time.Since(start))
}

func (b *tab) screenshot(suffix string) {
	if dir := os.Getenv("SIXSTACK_SCREENSHOTS"); dir != "" {
		png, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
		require.NoError(b, err)
		require.NoError(b, os.WriteFile(filepath.Join(dir, filepath.Base(b.Name())+suffix+".png"), png, 0o600))
	}
}

func (b *tab) texts(selector string) []string {
	return eval[[]string](b, `[...document.querySelectorAll(%q)].map((node) => node.textContent)`, selector)
}

func (b *tab) text(selector string) string { return strings.Join(b.texts(selector), " ") }

func (b *tab) count(selector string) int {
	return eval[int](b, `document.querySelectorAll(%q).length`, selector)
}

func (b *tab) press(keys string) {
	b.do(chromedp.KeyEvent(keys))
	b.settle()
}

// search takes back the "/" that the driver types even though the page took the key.
func (b *tab) search(words string) { b.press("/" + kb.Backspace + words + kb.Enter) }

// click uses the mouse on the first match whose text begins with prefix.
func (b *tab) click(selector, prefix string) {
	at := eval[[2]float64](b, `{
		const node = [...document.querySelectorAll(%q)].find((node) => node.textContent.startsWith(%q));
		node.scrollIntoView({block: "center"});
		const box = node.getBoundingClientRect();
		[box.x + box.width / 2, box.y + box.height / 2];
	}`, selector, prefix)
	b.do(chromedp.MouseClickXY(at[0], at[1]))
	b.settle()
}

func selectFilterAndStep(b *tab) {
	b.open(&record(b.T, trace.Config{Title: "SLAAC"}, slaac).page)
	require.Equal(b, []string{"laptop", "router", "printer"}, b.texts(".lane b"))
	all := b.text("#count")

	b.click("#chip-mld", "")
	require.Zero(b, b.count(".row.mld"))
	require.Contains(b, b.text("#count"), " of "+all)

	b.click(".label b", "Router Advertisement")
	require.Equal(b, "Router Advertisement", b.text("#summary h2"))
	require.Contains(b, b.text(".why"), "RFC 4861")
	b.click(".field span", "Prefix length")
	require.Equal(b, "40", b.text("#bytes .lit"))
	b.press(strings.Repeat(kb.ArrowRight, 5))
	require.Equal(b, "Prefix 2001:db8::", b.text(".field.lit span"))
	require.Equal(b, "20 01 0d b8"+strings.Repeat(" 00", 12), b.text("#bytes .lit"))
	b.screenshot("")

	b.search("echo")
	b.press(kb.Home)
	require.Equal(b, []string{"Echo Request", "Echo Reply"}, b.texts(".label b"))
	require.Equal(b, "Echo Request", b.text("#summary h2"))
	b.press(kb.ArrowDown + kb.ArrowDown)
	require.Equal(b, "Echo Reply", b.text(`[aria-selected="true"] b`), "stepping stops at the end")
	require.Contains(b, b.text("#summary"), "Received by laptop after 2 ms")
	b.press("kr")
	require.Equal(b, "Echo Reply", b.text(".later b"), "it is not revealed yet")

	b.click(".lane", "router")
	require.Contains(b, b.text("#empty:not([hidden])"), "Nothing passes")
	b.press("r" + kb.Escape)
	require.Equal(b, all, b.text("#count"))
	b.press(kb.End)
	b.screenshot("-end")
}

func timelineOfALease(b *tab) {
	b.open(&record(b.T, trace.Config{Title: "A lease's life"}, leaseLife("laptop")).page)
	require.Equal(b, []string{"T1", "T1", "T2"}, b.texts("g:not(.cancelled) > .mark-name"))
	require.Equal(b, 1, b.count("rect.deprecated"))
	b.click("rect.deprecated", "")
	require.Contains(b, b.text("#summary .where"), "at 0:3", "a click on the chart goes to that moment")
	b.click("#chip-events", "")
	b.press(kb.Home + "x")
	b.click("#chip-events", "")
	require.Equal(b, "Renew", b.text("#summary h2"))
	require.Equal(b, "Lost: it never reached router. ", b.text("#summary .fate"))
	require.Equal(b, "✕", b.text(`[aria-selected="true"] .stop`))
	b.screenshot("")
}

func futureOfAPrefix(b *tab) {
	b.open(&record(b.T, trace.Config{Title: "A home network"}, home).page)
	require.Contains(b, b.text("#chart"), "home, delegated prefix")
	require.Regexp(b, `^T1 at \S+, T2 at `, b.text(".mark-ahead"), "the run ends long before either")
	require.Zero(b, b.count(".mark-name"))
	b.press(kb.End)
	b.screenshot("")
	b.click("#future", "")
	require.Contains(b, b.texts(".mark-name"), "T2")
	b.press("c")
	b.screenshot("-future")
}

func plotsOfTCP(b *tab) {
	out := record(b.T, trace.Config{Title: "TCP under loss"}, transfer(600_000, 0.015))
	b.open(&out.page)
	lost := strings.Count(strings.Join(dataOf(b, &out.page).fates("TCP data"), " "), "lost")
	require.Positive(b, lost)
	strokes := func(class, command string) int {
		return strings.Count(eval[string](b, `document.querySelector("path.%s").getAttribute("d")`, class), command)
	}
	require.Equal(b, lost, strokes("lost", "M"))
	require.GreaterOrEqual(b, strokes("again", "M"), lost)
	require.Greater(b, strokes("window", "V"), 20)
	require.Greater(b, strokes("pacing", "V"), 20)
	require.Contains(b, b.text(".heading"), "ssthresh")
	b.press("x")
	b.screenshot("")

	const y = 800
	b.do(chromedp.DragAndDropXY(200, y, 300, y))
	require.Less(b, strokes("lost", "M"), lost/2, "a drag zooms in")
	b.press("c")
	b.screenshot("-zoom")
	b.click("#unzoom", "")
	require.Equal(b, lost, strokes("lost", "M"))
}

func plotsOfBBR(b *tab) {
	b.open(&record(b.T, trace.Config{Title: "BBR"}, transferWith(tcp.Config{Congestion: tcp.NewBBR}, 2_000_000, 0.002)).page)
	require.NotContains(b, b.text(".heading"), "ssthresh")
	require.Contains(b, b.text("#chart > svg:last-child"), "Mbit/s")
	for _, class := range []string{"flight", "window", "pacing"} {
		height := eval[float64](b, `document.querySelector("path.%s").getBBox().height / byId("chart").clientHeight`, class)
		require.Greater(b, height, 0.2, "%s is not pressed flat", class)
	}

	b.search("wrote data")
	b.press(kb.End)
	var rate float64
	_, err := fmt.Sscanf(b.text(".reading"), "%f Mbit/s", &rate)
	require.NoError(b, err)
	require.InDelta(b, 20, rate, 6, "near the speed of the link")
	b.press("t")
	require.Equal(b, 1, b.count("path.pacing"), "the only connection stays")
	b.screenshot("")
}

func plotsWithoutPacing(b *tab) {
	out := record(b.T, trace.Config{}, transferWith(tcp.Config{NoPacing: true}, 100_000, 0))
	b.open(&out.page)
	require.Equal(b, 2, b.count("#chart > svg"))
	require.NotContains(b, b.text("#chart"), "Pacing rate")

	var page bytes.Buffer
	capture := record(b.T, trace.Config{}, greetings).pcapng
	require.NoError(b, trace.Explain(&capture, trace.Config{Page: &page}))
	b.open(&page)
	b.press("t")
	require.Equal(b, 2, b.count("#chart > svg"))
	require.Contains(b, b.text(".heading"), "packets do not show cwnd or pacing")
	first := b.text("#flow :checked")
	b.press("t")
	require.NotEqual(b, first, b.text("#flow :checked"))
	b.screenshot("")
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
	assert.Equal(b, "</title>"+markup, eval[string](b, `document.title`))
	assert.Equal(b, markup, b.text(".lane b"))
	assert.Equal(b, markup, b.text(".caption"))
	assert.Zero(b, b.count("img"))

	var page bytes.Buffer
	require.NoError(b, trace.Explain(solicitFrom(b.T, markup), trace.Config{Page: &page}))
	b.open(&page)
	assert.Equal(b, markup, b.text(".lane b"))
	assert.Contains(b, b.text(".label"), markup)
	assert.Contains(b, b.text("#fields"), markup)
	assert.Zero(b, b.count("img"))
}

func tenThousandPackets(b *tab) {
	page := &record(b.T, trace.Config{Title: "A long transfer"}, transfer(9_500_000, 0.002)).page
	b.open(page)
	require.Regexp(b, `^1\d,\d\d\d packets$`, b.text("#count"))
	b.press(kb.End)
	require.Equal(b, fmt.Sprintf("row-%d", len(dataOf(b, page).Rows)-1), eval[string](b, `document.querySelector('[aria-selected="true"]').id`))
	require.Less(b, b.count("*"), 1500, "only what is on the screen is in the document")
	b.Logf("%s; milliseconds until the next frame: %v", b.text("#count"), eval[map[string]float64](b, `(async () => {
		const time = async (times, work) => {
			const start = performance.now();
			for (let i = 0; i < times; i++) work(), await new Promise(requestAnimationFrame);
			return Math.round((performance.now() - start) / times);
		};
		const search = () => (filter.words = ["again"], applyFilter());
		return {step: await time(20, () => step(-1)), charts: await time(3, drawCharts), search: await time(1, search)};
	})()`))
	b.press(kb.Escape)
	b.search("lost")
	require.Regexp(b, `^[1-9]\d? of `, b.text("#count"))
	b.screenshot("")
}

func pageOfACapture(b *tab) {
	var page bytes.Buffer
	capture := record(b.T, trace.Config{}, leaseLife("laptop")).pcapng
	capture.Truncate(capture.Len() - 5)
	require.Error(b, trace.Explain(&capture, trace.Config{Page: &page, Title: "lease.pcapng"}))
	b.open(&page)
	require.Contains(b, b.text("#notices"), "Diagnosis: Nobody answered a Renew")
	require.Contains(b, b.text("#notices"), "the capture is cut off")
	require.Equal(b, []string{"T1", "T1", "T2"}, b.texts("g:not(.cancelled) > .mark-name"))
	b.click("#notices button", "")
	require.Equal(b, "Renew", b.text("#summary h2"))
	b.do(chromedp.EmulateViewport(1280, 720))
	b.settle()
	b.screenshot("")
}

func emptyPage(b *tab) {
	b.open(&record(b.T, trace.Config{}, func(*lab) {}).page)
	b.press("jkxcrt" + kb.End + kb.ArrowRight + "?")
	require.Equal(b, "There is no IPv6 packet to show.", b.text("#empty"))
	require.Equal(b, 1, b.count("#help[open]"))
	b.screenshot("")
}
