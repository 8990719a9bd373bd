package labpage_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/lab"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/labpage"
	"github.com/sixstack/sixstack/trace"
)

// ledger is a network that only notes what is done to it.
type ledger chan lab.Action

func (ledger) State() lab.State { return lab.State{Lifetime: 77} }

func (l ledger) Do(_ context.Context, a lab.Action) error {
	if a.Node == "nobody" {
		return errors.New("there is no node <nobody>")
	}
	l <- a
	return nil
}

func serve(t *testing.T, recorder *trace.Recorder, network labpage.Network) *labpage.Server {
	listener, err := labpage.Listen("")
	require.NoError(t, err)
	server, err := labpage.Serve(listener, recorder, network)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, server.Close()) })
	return server
}

func liveRecorder(t *testing.T) *trace.Recorder {
	recorder, err := trace.New(trace.Config{Live: true, Title: "sixstack lab"})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, recorder.Close()) })
	return recorder
}

type answer struct {
	status int
	header http.Header
	body   string
}

// ask posts a body, or without one, gets a path. change may spoil the request.
func ask(t *testing.T, server *labpage.Server, path, body string, change func(*http.Request)) answer {
	method := http.MethodPost
	if body == "" {
		method = http.MethodGet
	}
	request, err := http.NewRequestWithContext(t.Context(), method, strings.Replace(server.URL, "/?", path+"?", 1), strings.NewReader(body))
	require.NoError(t, err)
	if change != nil {
		change(request)
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	require.NoError(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return answer{response.StatusCode, response.Header, string(text)}
}

func TestEveryPathIsGuarded(t *testing.T) {
	done, recorder := make(ledger, 100), liveRecorder(t)
	recorder.Note("a secret")
	server := serve(t, recorder, done)
	other, err := url.Parse(serve(t, recorder, done).URL)
	require.NoError(t, err)
	refused := map[string]func(*http.Request){
		"no token":            func(r *http.Request) { r.URL.RawQuery = "" },
		"an empty token":      func(r *http.Request) { r.URL.RawQuery = "token=" },
		"most of the token":   func(r *http.Request) { r.URL.RawQuery = r.URL.RawQuery[:len(r.URL.RawQuery)-1] },
		"another lab's token": func(r *http.Request) { r.URL.RawQuery = other.RawQuery },
		"another host name":   func(r *http.Request) { r.Host = "localhost.example:" + r.URL.Port() },
		"another site":        func(r *http.Request) { r.Header.Set("Origin", "http://site.example") },
		"another port's site": func(r *http.Request) { r.Header.Set("Origin", "http://"+other.Host) },
		"an opaque origin":    func(r *http.Request) { r.Header.Set("Origin", "null") },
	}
	forwarded := func(r *http.Request) {
		r.Host = "localhost:8080"
		r.Header.Set("Origin", "http://localhost:8080")
	}
	for path, body := range map[string]string{"/": "", "/changes": "", "/state": "", "/page.html": "", "/capture.pcapng": "", "/do": `{"verb":"pull"}`} {
		for name, change := range refused {
			got := ask(t, server, path, body, change)
			assert.Equal(t, http.StatusForbidden, got.status, "%s with %s", path, name)
			assert.Regexp(t, `^[^\n]+; open the whole address that sixstack lab printed\n$`, got.body)
		}
		for _, change := range []func(*http.Request){nil, forwarded} {
			got := ask(t, server, path, body, change)
			assert.Less(t, got.status, 300, path)
			assert.Equal(t, "frame-ancestors 'none'", got.header.Get("Content-Security-Policy"))
			assert.Equal(t, "no-referrer", got.header.Get("Referrer-Policy"))
			assert.Equal(t, "no-store", got.header.Get("Cache-Control"))
		}
	}
	everything := func(r *http.Request) { r.Method, r.URL.Opaque, r.URL.RawQuery = http.MethodOptions, "*", "" }
	assert.Equal(t, http.StatusForbidden, ask(t, server, "/", "", everything).status, "OPTIONS *")
	for _, method := range []string{http.MethodGet, http.MethodHead, http.MethodPut, http.MethodOptions} {
		got := ask(t, server, "/do", `{"verb":"pull"}`, func(r *http.Request) { r.Method = method })
		assert.GreaterOrEqual(t, got.status, 400, method)
	}
	require.Len(t, done, 2, "no refused request did anything")
}

func TestOnlyTheLivePageMayConnect(t *testing.T) {
	server := serve(t, liveRecorder(t), make(ledger))
	live, saved := ask(t, server, "/", "", nil).body, ask(t, server, "/page.html", "", nil).body
	require.Regexp(t, `content="default-src 'none';[^"]* script-src 'sha256-[^' ]+'; connect-src 'self'"`, live)
	require.Regexp(t, `content="default-src 'none';[^"]* script-src 'sha256-[^' ]+'"`, saved)
	_, token, _ := strings.Cut(server.URL, "token=")
	require.NotContains(t, saved, token)
}

func TestBadActionsAreExplained(t *testing.T) {
	done := make(ledger, 1)
	server := serve(t, liveRecorder(t), done)
	for body, want := range map[string]string{
		`{"verb":"pull","node":"nobody"}`:              "there is no node <nobody>",
		`{"verb":"pull","nod":"nas"}`:                  `unknown field "nod"`,
		`{"verb":"renumber","prefix":"soon"}`:          "2001:db8:1::/48",
		`pull`:                                         "that is not an action",
		`{"name":"` + strings.Repeat("x", 5000) + `"}`: "too large",
	} {
		got := ask(t, server, "/do", body, nil)
		assert.Equal(t, http.StatusBadRequest, got.status)
		assert.Contains(t, got.body, want)
		assert.Contains(t, got.header.Get("Content-Type"), "text/plain")
	}
	require.Empty(t, done)
}

// elsewhere is a listener that claims an address which is not loopback.
type elsewhere struct{ net.Listener }

func (elsewhere) Addr() net.Addr { return &net.TCPAddr{IP: net.ParseIP("2001:db8::1"), Port: 80} }

func TestThePageStaysOnLoopback(t *testing.T) {
	for _, addr := range []string{":0", "0.0.0.0:0", "[::]:0", "[2001:db8::1]:0", "lab.example:0", "127.0.0.1", "8080", "127.0.0.1:99999"} {
		_, err := labpage.Listen(addr)
		assert.ErrorContains(t, err, "use 127.0.0.1:8080", addr)
	}
	listener, err := labpage.Listen("localhost:0")
	require.NoError(t, err)
	defer listener.Close()
	_, err = labpage.Listen(listener.Addr().String())
	require.ErrorContains(t, err, "choose another port")
	_, err = labpage.Serve(elsewhere{listener}, liveRecorder(t), make(ledger))
	require.ErrorContains(t, err, "only on loopback")
}
