//go:build linux && !race

package browser

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"
)

// Browser is a running Chromium.
type Browser struct{ ctx context.Context }

// Start runs Chromium until the test ends, or skips the test. It can resolve no name.
func Start(t *testing.T) Browser {
	path, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip("chromium is not installed; .ci/run lists the packages")
	}
	options := []chromedp.ExecAllocatorOption{chromedp.ExecPath(path), chromedp.WSURLReadTimeout(time.Minute)}
	for flag := range strings.FieldsSeq(`headless disable-gpu disable-quic no-first-run disable-background-networking
		disable-component-update disable-sync disable-extensions disable-dev-shm-usage
		disable-background-timer-throttling disable-backgrounding-occluded-windows disable-renderer-backgrounding`) {
		options = append(options, chromedp.Flag(flag, true))
	}
	options = append(options, chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, cancel := context.WithTimeout(context.Background(), 8*time.Minute)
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
	return Browser{ctx}
}

// Tab is a page in a test.
type Tab struct {
	*testing.T
	// CheckConsole fails the test if the page has thrown or logged anything, other
	// than messages that begin as expected. Call it once, last.
	CheckConsole func(expected ...string)

	ctx context.Context
}

// NewTab opens a tab until the test ends.
func (c Browser) NewTab(t *testing.T) *Tab {
	ctx, cancel := chromedp.NewContext(c.ctx)
	t.Cleanup(cancel)
	console, b := chromedp.Console(ctx), &Tab{T: t, ctx: ctx}
	b.CheckConsole = func(expected ...string) {
		// The console keeps order, so whatever went wrong comes before this.
		Eval[bool](b, `console.log("the end"), true`)
		for message, err := range console {
			require.NoError(t, err)
			if slices.ContainsFunc(expected, func(start string) bool { return strings.HasPrefix(message.Text, start) }) {
				continue
			}
			require.Equal(t, "the end", message.Text)
			break
		}
	}
	return b
}

// Do runs steps of the driver.
func (b *Tab) Do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	require.NoError(b, chromedp.Do(b.ctx, steps...))
}

// Eval returns the value of a script, or of its promise.
func Eval[T any](b *Tab, format string, args ...any) T {
	b.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](fmt.Sprintf(format, args...), chromedp.EvalAwaitPromise))
	require.NoError(b, err)
	return value
}

// Settle waits until what was done has been drawn.
func (b *Tab) Settle() {
	Eval[bool](b, `new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(() => done(true))))`)
}

// PNG returns what the tab shows.
func (b *Tab) PNG() []byte {
	png, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
	require.NoError(b, err)
	return png
}

// Screenshot leaves a picture in the folder that SIXSTACK_SCREENSHOTS names, if it names one.
func (b *Tab) Screenshot(suffix string) {
	if dir := os.Getenv("SIXSTACK_SCREENSHOTS"); dir != "" {
		require.NoError(b, os.WriteFile(filepath.Join(dir, filepath.Base(b.Name())+suffix+".png"), b.PNG(), 0o600))
	}
}

// Texts returns the text of each match.
func (b *Tab) Texts(selector string) []string {
	return Eval[[]string](b, `[...document.querySelectorAll(%q)].map((node) => node.textContent)`, selector)
}

// Text returns the texts of all matches as one.
func (b *Tab) Text(selector string) string { return strings.Join(b.Texts(selector), " ") }

// Count returns the number of matches.
func (b *Tab) Count(selector string) int {
	return Eval[int](b, `document.querySelectorAll(%q).length`, selector)
}

// Press types keys.
func (b *Tab) Press(keys string) {
	b.Do(chromedp.KeyEvent(keys))
	b.Settle()
}

// aim returns the middle of a node, and leaves window.hit to say whether the next
// click was on it. If the node has moved by then, the page gets none of that click.
const aim = `{
	const node = [...document.querySelectorAll(%q)].find((node) => node.textContent.startsWith(%q));
	node.scrollIntoView({block: "center"});
	const box = node.getBoundingClientRect();
	if (box.width === 0) throw new Error("hidden: " + node.outerHTML);
	const [x, y] = [box.x + box.width / 2, box.y + box.height / 2];
	const inPlace = () => {
		const now = node.getBoundingClientRect();
		return now.left < x && x < now.right && now.top < y && y < now.bottom;
	};
	const watch = new AbortController();
	const listen = (type, listener) => addEventListener(type, listener, {capture: true, signal: watch.signal});
	let hit = false;
	listen("pointerdown", () => (hit = inPlace()));
	listen("pointerup", () => (hit &&= !node.isConnected || inPlace()));
	for (const type of ["pointerdown", "mousedown", "pointerup", "mouseup", "click"]) {
		listen(type, (event) => hit || (event.preventDefault(), event.stopPropagation()));
	}
	window.hit = () => (watch.abort(), hit);
	[x, y];
}`

// Click uses the mouse on the first match whose text begins with prefix. A live page
// may move that while the mouse is on its way, and then Click aims again.
func (b *Tab) Click(selector, prefix string) {
	b.Helper()
	for range 20 {
		at := Eval[[2]float64](b, aim, selector, prefix)
		b.Do(chromedp.MouseClickXY(at[0], at[1]))
		if Eval[bool](b, `window.hit()`) {
			b.Settle()
			return
		}
	}
	b.Fatalf("%s with the text %q does not hold still for a click", selector, prefix)
}
