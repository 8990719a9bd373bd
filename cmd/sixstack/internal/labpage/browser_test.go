//go:build linux && !race

package labpage_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/lab"
	"github.com/sixstack/sixstack/internal/testkit/browser"
	"github.com/sixstack/sixstack/internal/testkit/wiretest"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/trace"
)

// TestLabInABrowser gives each story a lab of its own. They all start at once,
// since a network takes seconds to configure itself.
func TestLabInABrowser(t *testing.T) {
	t.Parallel()
	chromium := browser.Start(t)
	for name, story := range map[string]func(*student){
		"links": cablesAndLinks, "hosts": hostsComeAndGo, "routers": flagsServerAndPrefix,
		"keyboard": keyboardAlone, "following": followPauseAndEnd, "markup": markupStaysText, "flood": floodStaysBounded,
		"slow": slowAnswersLoseNothing, "wide": farLanesComeIntoView,
	} {
		b := newBench(t)
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := &student{chromium.NewTab(t), b}
			b.waitReady(t)
			s.open(b.server.URL, 1366, 768)
			story(s)
			s.Screenshot("")
			s.CheckConsole("Failed to load resource") // as a refused action is called
		})
	}
}

func cablesAndLinks(s *student) {
	s.choose("nas")
	s.push("Pull the cable")
	s.sees("#picture .bad", "unplugged")
	s.choose("lan")
	s.sees("#table-cables .bad", "pulled")
	s.choose("laptop")
	s.fill("ping", "count", "1")
	s.push("Ping")
	s.follows("laptop pings nas", "^laptop Neighbor Solicitation .* lost$")
	s.choose("nas")
	s.push("Plug in the cable")
	s.follows("is plugged in", "^nas Router Solicitation")

	s.choose("access")
	s.fill("set-link", "mtu", "100\r")
	s.sees(".error", "use 1280")
	s.fill("set-link", "delay", "60")
	s.fill("set-link", "mtu", "1280\r")
	s.sees("#picture .link", "60 ms\nMTU 1280")
	require.Empty(s, s.Text(".error"))
	s.await("the router to learn the MTU", func() bool { return s.node("router").Ports[0].MTU == 1280 })
	s.choose("laptop")
	s.pick("ping", "target", "other")
	s.fill("ping", "other-target", "www.example.net")
	s.fill("ping", "size", "1400\r")
	s.follows("laptop pings www.example.net with 1400 bytes", "^router Packet Too Big")
	s.fill("download", "size", "30")
	s.pick("download", "congestion", "BBR")
	s.push("Download")
	s.follows("downloads 30000 bytes from provider", "has downloaded 30000 bytes")
	s.has("sends with bbr")
	s.holds(`run.rows.some((row) => row.title === "TCP data" && row.ends[0]?.after >= 0.06)`)
	s.sees("#tab-tcp:not([hidden])", "TCP")
	s.Click("#tab-tcp", "")
	s.holds(`document.querySelector("path.window")?.getAttribute("d")`)

	s.choose("laptop")
	s.pick("ping", "target", "legacy")
	s.fill("ping", "size", "56\r")
	s.follows("laptop pings legacy", "^legacy Echo Reply")
	s.choose("nat64")
	s.sees("#table-leases", "given to")

	// Each link in turn is nearer to the laptop.
	for _, hop := range [][2]string{{"ipv4", "nat64"}, {"ipv6", "provider"}, {"lan", "laptop"}} {
		link, sender := hop[0], hop[1]
		s.choose(link)
		s.fill("set-link", "loss", "100\r")
		s.sees(`#picture [aria-pressed="true"]`, "100% loss")
		s.choose("laptop")
		s.push("Ping")
		s.follows(link+" now has 100% loss", "^"+sender+" .* lost$")
	}
}

func hostsComeAndGo(s *student) {
	s.Click("#add", "")
	s.Press("nas\r")
	s.sees(".error", "choose another name")
	s.fill("add-host", "name", "phone")
	s.pick("add-host", "mode", "stateful")
	s.push("Add host")
	s.follows("phone joins the LAN, and asks DHCPv6", "^phone Request")

	s.choose("nas")
	s.fill("add-twin", "name", "double\r")
	s.follows("double joins", "^double .* is duplicate")
	s.sees("#picture .bad", "duplicate")

	s.choose("phone")
	s.sees("#table-addresses", "preferred, DHCPv6")
	s.sees("#table-routes", "defaultrouter")
	s.sees("#table-neighbors", "a router")
	s.sees("#table-leases", "its own")
	s.sees("#table-names", "server")
	s.sees("#table-ports", s.node("phone").Ports[0].MAC.String())
	const valid = "#table-leases td:last-child"
	before := s.Text(valid)
	require.Regexp(s, `^1:[23]\d:\d\d$`, before)
	s.await("the lifetime to run down", func() bool { return s.Text(valid) < before })

	s.fill("download", "size", "50000\r")
	s.sees("#table-connections", "]:80")
	s.push("Remove")
	s.sees(".lane.left", "phone")
	s.await("phone to leave the picture", func() bool { return !strings.Contains(s.Text("#picture"), "phone") })
	require.Equal(s, "laptop", browser.Eval[string](s.Tab, `document.activeElement.title`), "the focus is not lost with the host")
}

func flagsServerAndPrefix(s *student) {
	s.choose("router")
	s.sees("#table-leases", "given to nas")
	s.Click("[name=managed]", "")
	s.follows("M=0 and O=1", "^router Router Advertisement M=0 O=1")
	s.Click("[name=other]", "")
	s.follows("M=0 and O=0", "^router Router Advertisement M=0 O=0")

	s.push("Stop the DHCPv6 server")
	s.sees("#picture .bad", "no DHCPv6")
	require.NoError(s, s.Lab.Do(s.Context(), lab.Action{Verb: lab.AddHost, Name: "late", Mode: lab.ModeStateful}))
	s.holds(`run.rows.filter((row) => row.title === "Solicit" && laneName(row.lane) === "late").length >= 2`)
	require.Empty(s, s.node("late").Leases)
	s.fill("set-lifetime", "lifetime", "600\r")
	s.push("Start the DHCPv6 server")
	s.follows("server starts again", "^router Reply .* for 10m")

	s.choose("provider")
	s.fill("renumber", "prefix", "soon\r")
	s.sees(".error", `"soon" is not a prefix`)
	s.fill("renumber", "prefix", "2001:db8:7::/48\r")
	s.sees(".controls code", "2001:db8:7::/48")
	s.choose("laptop")
	s.sees("#table-addresses", "2001:db8:7:")
	s.sees("#table-addresses", "deprecated")

	s.choose("router")
	s.push("Pull the cable to access")
	s.sees(".controls button", "Plug in the cable to access")
	require.True(s, s.node("router").Ports[1].Plugged, "the cable to the LAN stays")
	s.pick("ping", "target", "provider")
	s.push("Ping")
	s.follows("to access is pulled", "^ping 1 of 3 from router to provider .*: (?!answered)")
}

// slowAnswersLoseNothing goes on typing and clicking while the lab has yet to answer.
func slowAnswersLoseNothing(s *student) {
	s.choose("router")
	browser.Eval[bool](s.Tab, `performance.setResourceTimingBufferSize(1e6), true`)
	release := s.hold(&s.actions, func() { s.fill("set-lifetime", "lifetime", "600\r") })
	s.fill("set-lifetime", "lifetime", "70")
	s.push("Stop the DHCPv6 server")
	s.hold(&s.states, func() {})() // time enough for the click to overtake
	release()
	s.sees("#picture .bad", "no DHCPv6")
	s.holds(`lab.network.lifetime === 600`)
	s.has("server stops")
	captions := browser.Eval[string](s.Tab, `run.rows.filter((row) => row.kind === "note").map((row) => row.title).join()`)
	assert.Regexp(s, "valid for 10m.*server stops", captions, "actions keep their order")
	assert.Equal(s, "70", browser.Eval[string](s.Tab, `document.querySelector("[name=lifetime]").value`), "what was typed meanwhile stays")

	stale := s.hold(&s.states, func() {})
	s.Click("[name=managed]", "")
	s.await("the flag to be cleared", func() bool { return !s.Lab.State().Managed })
	s.holds(`performance.getEntriesByName(Live.url("do")).length === 3`)
	defer s.hold(&s.states, stale)()
	assert.Zero(s, s.Count("[name=managed]:checked"), "an answer from before the click does not undo it")
}

func keyboardAlone(s *student) {
	focus := func() string {
		return browser.Eval[string](s.Tab, `document.activeElement.name || document.activeElement.title || document.activeElement.textContent`)
	}
	s.Press("n" + kb.ArrowLeft + kb.ArrowLeft)
	require.Equal(s, "The link lan", focus())
	require.Equal(s, "solid", browser.Eval[string](s.Tab, `getComputedStyle(document.activeElement).outlineStyle`))
	s.Press("\r\t\t4")
	require.Equal(s, "delay", focus())

	// Another tab changes the same link, and adds a lane.
	require.NoError(s, s.Lab.Do(s.Context(), lab.Action{Verb: lab.SetLink, Link: "lan", Delay: new(9.0), MTU: new(1400)}))
	require.NoError(s, s.Lab.Do(s.Context(), lab.Action{Verb: lab.AddHost, Name: "phone"}))
	s.sees("#picture", "phone")
	s.holds(`document.querySelector("[name=mtu]").value === "1400"`)
	s.Press("0\r")
	s.sees("#picture .link", "40 ms")
	require.Equal(s, lab.Link{Name: "lan", Delay: 40, MTU: 1400}, s.State().Links[1])

	s.Press("\t\t\tprx/[\r") // each is also a key of the page
	s.sees("#picture", "prx/[")
	require.Equal(s, "Live", s.Text("#status"))

	s.Press(kb.Escape + kb.ArrowRight + kb.ArrowRight + "\r\t\t\t1\r")
	s.follows("laptop pings nas", "ping 1 of 1 .*answered")
	s.Press(kb.Escape + kb.Escape + kb.ArrowUp + "[")
	s.holds(`sequence.selected.kind === "note" && !byId("inspector").hidden`)
	s.Press(kb.End)
	s.holds(`sequence.following && !byId("part").hidden`)

	parts := s.Texts("#picture b")
	require.Len(s, parts, len(s.State().Nodes)+len(s.State().Links))
	for _, part := range parts {
		s.choose(part)
		require.Empty(s, browser.Eval[[]string](s.Tab, `[...document.querySelectorAll("#lab :is(input, select)")]
			.filter((input) => !input.ariaLabel && !input.labels[0]?.firstChild.nodeValue && input.type !== "checkbox").map((input) => input.name)`))
	}
}

// farLanesComeIntoView has more lanes than fit, and no key scrolls sideways.
func farLanesComeIntoView(s *student) {
	const inView = `(() => {
		const lane = sequence.laneButtons.get(%s).getBoundingClientRect(), view = sequence.view.getBoundingClientRect();
		return lane.left >= view.left && lane.right <= view.right;
	})()`
	var far *trace.Node
	for i := range 14 {
		far = s.recorder.Node(fmt.Sprint("far", i))
	}
	s.sees(".lane", "far13")
	browser.Eval[bool](s.Tab, `filter.lanes.add([...run.lanes.keys()].at(-1)), applyFilter(), true`)
	s.recorder.Note("far13 is plugged in")
	far.Event(stack.Event{Time: time.Now(), Detail: stack.LinkEvent{Up: true}})
	s.follows("far13 is plugged in", "^far13")
	assert.True(s, browser.Eval[bool](s.Tab, inView, `sequence.rows.at(-1).lane`), "what follows a caption")

	s.Press(kb.Escape + kb.Home)
	assert.True(s, browser.Eval[bool](s.Tab, inView, `sequence.selected.lane`), "the first row")
	browser.Eval[bool](s.Tab, `select(run.rows.findLast((row) => hasLane(row) && laneName(row.lane) === "far13")), true`)
	assert.True(s, browser.Eval[bool](s.Tab, inView, `sequence.selected.lane`), "the selected row")
}

func followPauseAndEnd(s *student) {
	const atEnd = `sequence.view.scrollTop + sequence.view.clientHeight >= sequence.view.scrollHeight - 4`
	notes := func(text string) {
		for i := range 30 {
			s.recorder.Note(fmt.Sprint(text, " ", i))
		}
	}
	notes("first")
	s.has("first 29")
	s.holds(atEnd)
	require.Equal(s, 1, s.Count("#follow[hidden]"))

	browser.Eval[bool](s.Tab, `sequence.view.scrollBy(0, -300), true`)
	s.holds(`!sequence.following`)
	top := browser.Eval[float64](s.Tab, `sequence.view.scrollTop`)
	notes("second")
	s.holds(`live.unseen >= 30 && byId("follow").textContent.includes(live.unseen)`)
	require.InDelta(s, top, browser.Eval[float64](s.Tab, `sequence.view.scrollTop`), 1, "the view stays")
	s.Click("#follow", "")
	s.has("second 29")
	s.holds(atEnd)

	s.Click("#pause", "")
	require.Contains(s, s.Text("#notices"), "the network runs on")
	frozen := s.Text("#facts, #count")
	notes("third")
	require.NoError(s, s.Lab.Do(s.Context(), lab.Action{Verb: lab.Ping, Node: "laptop", Target: "nas", Count: 2}))
	s.await("the pings to end", func() bool { return strings.Contains(ask(s.T, s.server, "/changes", "", nil).body, "ping 2 of 2") })
	require.Equal(s, frozen, s.Text("#facts, #count"))
	s.Press("p")
	s.follows("third 29", "ping 2 of 2")
	s.holds(atEnd)

	s.Tab.Do(chromedp.Reload())
	s.follows("first 0", "ping 2 of 2")
	s.sees("#picture", "laptop")

	require.NoError(s, s.server.Close())
	s.sees("#status", "Ended")
	require.Equal(s, 1, s.Count(".controls:disabled"))
	s.Press(kb.Home)
	require.NotEmpty(s, s.Text("#summary"), "what was shown can still be read")
}

func markupStaysText(s *student) {
	const markup = `</script><img src=x onerror=alert(1)><b>{{data}}`
	s.Click("#add", "")
	s.Press(markup + "\r")
	s.choose(markup)
	s.sees(".lane", markup)
	s.sees("#table-addresses", "preferred, SLAAC")
	s.fill("ping", "count", "1\r")
	s.has("answered")
	s.Press(kb.Escape + kb.Escape + "k[")
	s.sees(".caption", markup)
	s.choose("nas")
	s.sees("#table-neighbors", markup)
	s.sees("[name=target]", markup)
	s.Click("#add", "")
	s.Press(markup + "\r")
	s.sees(".error", markup)
	s.sees("#tab-timeline:not([hidden])", "Addresses")
	s.Click("#tab-timeline", "")
	s.sees("#chart", markup[:24])
	require.Zero(s, s.Count("img"))
	s.Screenshot("-live")

	var narration bytes.Buffer
	require.NoError(s, trace.Explain(strings.NewReader(s.saved("#save-capture")), trace.Config{Narration: &narration}))
	require.Contains(s, narration.String(), "Echo Request")

	path := filepath.Join(s.TempDir(), "lab.html")
	require.NoError(s, os.WriteFile(path, []byte(s.saved("#save-page")), 0o600))
	s.Tab.Do(chromedp.Navigate("file://" + path))
	s.sees(".lane", markup)
	s.Press("]")
	s.sees("#summary", markup)
	require.Zero(s, s.Count("img, #lab, .live-only:not([hidden])"))
}

// saved returns the file that a link downloads.
func (s *student) saved(link string) string {
	href := browser.Eval[string](s.Tab, `document.querySelector("%s[download]").href`, link)
	path, query, _ := strings.Cut(href[strings.LastIndex(href, "/"):], "?")
	require.True(s, strings.HasSuffix(s.server.URL, "?"+query), "it has the token")
	return ask(s.T, s.server, path, "", nil).body
}

// floodStaysBounded sends more than the recorder keeps, with times that are far
// enough apart for none of it to be left out.
func floodStaysBounded(s *student) {
	s.recorder.Note("before the flood")
	loud, from, to := s.recorder.Node("loud"), wiretest.NewNode(1), wiretest.NewNode(2)
	flood := func(count int, to netip.Addr, apart time.Duration) {
		frame, start := from.UDP(wiretest.Node{MAC: from.MAC, Addr: to}, 1, 2, "x").Frame(), time.Now()
		for i := range count {
			loud.Frame(stack.Captured{Time: start.Add(time.Duration(i) * apart), Outbound: true, Data: frame})
		}
	}
	flood(2500, to.Addr, 0)
	s.has("Too many to show")
	browser.Eval[bool](s.Tab, `select(sequence.rows.find((row) => row.kind === "gap")), true`)
	s.sees(".omitted", "500 rows are left out")
	s.Press(kb.End)
	s.sees("#notices", "500 packets")

	flood(5000, to.Addr.Next(), 25*time.Millisecond)
	s.sees("#notices", "Only the recent past is kept")
	s.holds(`run.total("udp") > 4000 && run.total("udp") <= 6000 && run.total("udp") === run.rows.filter((row) => row.protocol === "udp").length`)
	s.holds(`sequence.following && ["before the flood", "Router Solicitation"].every((title) => run.rows.some((row) => row.title === title))`)
	s.sees("#under", "before the flood")
	require.Less(s, s.Count("*"), 1500, "only what is on the screen is in the document")

	s.Settle()
	browser.Eval[bool](s.Tab, `window.laidOut = sequence.tops, true`)
	s.recorder.Note("after the flood")
	s.has("after the flood")
	s.holds(`laidOut === sequence.tops`)
}
